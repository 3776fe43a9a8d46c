"""The full model: F, its derivative, and the adjoint by the dual problem."""

from collections import deque
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.common_factor import fit_common_factor
from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.fem.geometry.neighbours import Neighbours
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.model.constants import Constants
from rbl_fenicsx.model.discretisation import Discretisation, SolvedStart
from rbl_fenicsx.model.stack_solver import StackSolver
from rbl_fenicsx.model.tolerances import AT_START, EXACT, SNAPSHOT, Tolerances
from rbl_fenicsx.reduced.joint.exact import ExactModel
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.joint.surrogate import Surrogate

REMEMBERED = 3  # exact states: the present iterate, and two trials


class FullModel:
    """Owns the PETSc objects, and destroys them when its `with` block ends. All calls are collective.

    Args:
        petsc: Options for the KSP.
        target: With τδ given, solves are only as accurate as the noise warrants, except those
            that decide whether it is met. Without it they are exact but for round-off.
    """

    def __init__(
        self, discretisation: Discretisation, petsc: Options | None = None, target: float | None = None
    ) -> None:
        self._cleanup, self._target = ExitStack(), target
        self.solver = StackSolver(discretisation, petsc or {}, self._cleanup)
        self.operator_groups = self.solver.groups
        self._start = discretisation.solved_start
        self._exact_states: deque[tuple[Array, Array]] = deque(maxlen=REMEMBERED)
        self._exact_start: list[tuple[Array, Array]] = []  # each stage of a run comes back to it
        self._take(discretisation)

    def _take(self, discretisation: Discretisation) -> None:
        self.discretisation, self.system = discretisation, discretisation.system
        self.delta, self.reading_count = discretisation.delta, discretisation.reading_count
        domain = discretisation.domain
        self.length = domain.length
        densest = max(
            1, *(seen.count for seen in discretisation.observations), *(p.row_count for p in self.system.ports)
        )
        self.reading_spacing = self.length / densest ** (1 / domain.dimension)
        self.constants = Constants(discretisation, self.solver, self._cleanup)
        self.has_reference = any(survey.has_reference for survey in discretisation.surveys)
        # Under point electrodes the sensitivity falls by orders of magnitude, and would leave deep cells free.
        self.is_anchored = any(each.has_reference and not each.electrodes.are_points for each in discretisation.surveys)
        self.noise_is_known, self.given_delta = discretisation.noise_is_known, discretisation.given_delta
        self.tolerances = Tolerances() if self._target is None else Tolerances.for_noise(discretisation)

    def switch_to(self, discretisation: Discretisation) -> None:
        """Go on with other readings, weights or subdomains, and keep the solvers. Points and joint models lapse."""
        if discretisation.subdomains is not self.discretisation.subdomains:
            self._start = None
        if self._target is not None:
            self._target *= discretisation.delta / self.delta
        self.solver.switch_to(discretisation)
        self._take(discretisation)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    @property
    def solves(self) -> int:
        return self.solver.solves

    @solves.setter
    def solves(self, count: int) -> None:
        self.solver.solves = count

    def evaluate(self, sigma: Array, guess: Array | None = None, factors: Array | None = None) -> "FullPoint":
        """Solve the forward problem, starting from `guess` if there is one. `factors` are the unknowns'."""
        system = self.system
        factors = np.ones(len(system.unknowns)) if factors is None else factors
        start, self._start = self._start, None
        if start is not None and not system.ranks.any(not np.array_equal(start.sigma, sigma) or (factors != 1).any()):
            state = start.state
            self.solves += len(self.solver.of_experiment)
            self.solver.operators[0].solver.setups += start.setups
            if self.solver.is_exact:
                self._exact_start = [(self._setting(sigma, factors), state)]
        elif self.solver.is_exact:
            state = self._exact_state(sigma, factors)
        elif guess is not None:
            state = self.solver.solve(sigma, system.load_at(factors), self.tolerances.state, guess, factors)
        elif system.ranks.any(system.prescribed.any()):
            # The boundary values alone have a steep edge, whose energy would loosen the tolerance.
            load = system.load_at(factors) - system.apply(sigma, system.prescribed, factors)
            state = system.prescribed + self.solver.solve(sigma, load, 0.03 * self.tolerances.state, factors=factors)
        else:
            state = self.solver.solve(sigma, system.load_at(factors), self.tolerances.state, factors=factors)
        point = FullPoint(self, sigma, state, factors)
        if self._target is not None and point.misfit < 1.001 * self._target:
            return self.confirm(point)
        return point

    def _setting(self, sigma: Array, factors: Array) -> Array:
        """What a state depends on, in a form that outlives the subdomains."""
        return np.append(sigma[self.discretisation.subdomains.of_cell], factors)

    def _exact_state(self, sigma: Array, factors: Array) -> Array:
        setting, known = self._setting(sigma, factors), self._exact_states
        for index, (other, state) in enumerate([*known, *self._exact_start]):
            if not self.system.ranks.any((np.abs(setting - other) > 1e-13 * np.abs(other)).any()):
                if index < len(known):
                    del known[index]
                    known.append((other, state))
                return state
        if len(known) == REMEMBERED:
            known.popleft()  # before the new one takes its memory
        known.append((setting, self.solver.solve(sigma, self.system.load, EXACT, factors=factors)))
        return known[-1][1]

    def with_level(self, point: Any, bounds: tuple[Array, Array], target: float) -> tuple["FullPoint", float]:
        return fit_common_factor(self.system, self.evaluate, point, bounds, target, 0.5)

    def restated(self, point: Any, sigma: Array) -> "FullPoint":
        """Return a former point on the present subdomains, with the present readings."""
        return FullPoint(self, sigma, point.state, point.factors)

    def confirm(self, point: Any) -> "FullPoint":
        """Go on with a point's solve until its misfit can decide a run."""
        if self.solver.is_exact:
            return FullPoint(self, point.sigma, point.state, point.factors)
        load = self.system.load_at(point.factors)
        state = self.solver.refine(point.sigma, load, self.tolerances.verdict, point.state, point.factors)
        return FullPoint(self, point.sigma, state, point.factors)

    def snapshot(self, sigma: Array, factors: Array, guess: Array) -> "FullPoint":
        """Solve the forward problem just well enough to show what `guess` lacks."""
        if self.solver.is_exact:
            return FullPoint(self, sigma, self._exact_state(sigma, factors), factors)
        state = self.solver.improve(sigma, self.system.load_at(factors), SNAPSHOT, guess, factors)
        return FullPoint(self, sigma, state, factors)

    def surrogate(self, limit: int, megabytes: float) -> Surrogate:
        """Return an empty model for the reduced Newton method, with at most so many snapshots and so much memory."""
        if self.solver.is_exact:
            return ExactModel(self.system, self._exact_state)
        return JointModel(self.system, self.operator_groups, limit, megabytes)

    def tighten(self, factor: float) -> None:
        if factor > 1:
            self.tolerances = self.tolerances.tightened(factor)

    def neighbours(self) -> Neighbours:
        return Neighbours(self.discretisation.subdomains, self._cleanup)

    def noise_sample(self, seed: int) -> Array:
        discretisation, parts = self.discretisation, []
        for number, seen in enumerate(discretisation.observations):
            signs = np.sign(keyed_uniform(seen.keys, seed, number)) * seen.spread
            norm = self.system.ranks.sum(float(signs @ (seen.weight @ signs))) ** 0.5
            parts.append(signs * discretisation.scales[number] * discretisation.deltas[number] / norm)
        for number, survey in enumerate(discretisation.surveys, start=discretisation.experiment_count):
            parts.append(survey.noise_sample(seed, number) * self.delta / self.reading_count**0.5)
        return np.concatenate(parts)


def solve_start(discretisation: Discretisation, start: Array) -> SolvedStart:
    """Collective."""
    with FullModel(discretisation) as model:
        model.tolerances, ranks = Tolerances(state=AT_START), model.system.ranks
        least, most = ranks.smallest(start), ranks.largest(start)
        if discretisation.needs_calibration and most > (1 + 1e-9) * least:
            level = (least * most) ** 0.5
            discretisation.calibrate(level, model.evaluate(np.full_like(start, level)).state)
        return SolvedStart(start, model.evaluate(start).state, sum(o.solver.setups for o in model.solver.operators))


class FullPoint:
    """F(σ), with the derivative and its adjoint at σ.

    F′(σ)κ = −C A⁻¹ Σ κ_k B^k u. With the dual solution z = −A⁻¹ CᵀW r, entry k of F′(σ)* r is
    uᵀ B^k z over the subdomain's weight, and one sweep gives it for all k.
    """

    def __init__(self, model: FullModel, sigma: Array, state: Array, factors: Array) -> None:
        self._model, self._system = model, model.system
        self.sigma, self.state, self.factors = sigma, state, factors
        self.residual = self._system.residual(state)
        self.misfit = self._system.misfit(self.residual)
        self._gradient: Array | None = None

    @cached_property
    def _components(self) -> sparse.csr_matrix:
        return self._system.stiffness.functionals(self.state)

    def _solve(self, functional: Array, rough: bool = False, guess: Array | None = None) -> Array:
        tolerances = self._model.tolerances
        return self._model.solver.solve_beside(
            self.state,
            self.sigma,
            functional,
            tolerances.rough if rough else tolerances.derivative,
            guess,
            self.factors,
        )

    def derivative(self, direction: Array) -> Array:
        return -(self._system.observation @ self._solve(self._components.T @ direction))

    def tangent(self, direction: Array, of_factors: Array, rough: bool = False) -> Array:
        """Return the derivative of the state along a change of σ and of the unknowns' factors.

        Of a survey's, it is the part that the electrodes read.
        """
        functional = -(self._components.T @ direction)
        for term, change in zip(self._system.unknowns, of_factors, strict=True):
            functional += change * (term.load - term.matrix @ self.state)
        return self._solve(functional, rough)

    def dual_for(self, values: Array, rough: bool = False) -> Array:
        """Return the dual solution for any values like the data."""
        with self._model.solver.transposed():
            return self._solve(-self._system.pull_back(values), rough)

    def partials(self, values: Array) -> tuple[Array, Array]:
        """Return F′ᵀ W values, roughly: this rank's parts for its subdomains, and the entries for the factors."""
        system, dual = self._system, self.dual_for(values, rough=True)
        forces = np.array([dual @ (term.matrix @ self.state - term.load) for term in system.unknowns])
        return self._components @ dual, system.ranks.sum(forces)

    def adjoint(self, values: Array, rough: bool = False) -> Array:
        return self._system.parameters.representer(self._components @ self.dual_for(values, rough))

    def dual(self, guess: Array | None = None, of_correction: bool = False) -> Array:
        """With `of_correction` it is to span a joint basis, in which a survey needs none, and gets zero."""
        model, corrects = self._model, of_correction and guess is not None
        if corrects and not model.discretisation.experiment_count:
            return np.zeros(len(self.state))
        functional = -self._system.pull_back(self.residual)
        with model.solver.transposed():
            if corrects and guess is not None:
                return model.solver.improve(self.sigma, functional, SNAPSHOT, guess, self.factors, with_surveys=False)
            return self._solve(functional, True, guess)

    def scaling_tangent(self) -> Array:
        system = self._system
        # Where u falls as 1/σ, which is common, the guess is the answer.
        guess = None if system.ranks.any(system.prescribed.any()) else -self.state
        return self._solve(-(self._components.T @ (system.parameters.free * self.sigma)), guess=guess)

    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = self.adjoint(self.residual)
        return self._gradient
