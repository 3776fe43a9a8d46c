"""The full model: F, its derivative, and the adjoint by the dual problem."""

from contextlib import ExitStack
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.fem.constants import Constants
from rbl_fenicsx.fem.discretisation import Discretisation
from rbl_fenicsx.fem.neighbours import Neighbours
from rbl_fenicsx.fem.petsc_options import Options
from rbl_fenicsx.fem.stack_solver import StackSolver

EXACT = 1e-11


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
        self.discretisation, self.system = discretisation, discretisation.system
        self.delta, self.reading_count = discretisation.delta, discretisation.reading_count
        domain = discretisation.domain
        self.length = domain.size ** (1 / domain.dimension)
        densest = max(1, *(seen.count for seen in discretisation.observations))
        self.reading_spacing = self.length / densest ** (1 / domain.dimension)
        self._cleanup = ExitStack()
        self.solver = StackSolver(discretisation, petsc or {}, self._cleanup)
        self.constants = Constants(discretisation, self.solver, self._cleanup)
        self._target = target
        self.state_tolerance = self.derivative_tolerance = EXACT
        if target is not None:
            relative_noise = self.delta / max(self.system.data_norm(self.system.data), self.delta)
            # The flux estimator sees a snapshot's imbalance magnified by the cells across the domain.
            cells_across = discretisation.space.global_count ** (1 / domain.dimension)
            self.state_tolerance = float(np.clip(1e-2 * relative_noise / cells_across, EXACT, 1e-6))
            self.derivative_tolerance = float(np.clip(1e-2 * relative_noise, EXACT, 1e-4))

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

    def evaluate(self, sigma: Array, guess: Array | None = None) -> "FullPoint":
        """Solve the forward problem, starting from `guess` if there is one."""
        system = self.system
        if guess is None:
            # The boundary values alone have a steep edge, whose energy would loosen the tolerance.
            load = system.load - system.apply(sigma, system.prescribed)
            tolerance = self.state_tolerance * (0.03 if system.reduce.any(system.prescribed.any()) else 1)
            state = system.prescribed + self.solver.solve(sigma, load, tolerance)
        else:
            state = self.solver.solve(sigma, system.load, self.state_tolerance, guess)
        point = FullPoint(self, sigma, state)
        if self._target is not None and abs(point.misfit / self._target - 1) < 1e-3:
            point = FullPoint(self, sigma, self.solver.refine(sigma, system.load, EXACT, state))
        return point

    def neighbours(self) -> Neighbours:
        return Neighbours(self.discretisation.subdomains, self._cleanup)

    def noise_sample(self, seed: int) -> Array:
        observations = enumerate(self.discretisation.observations)
        parts = []
        for number, seen in observations:
            signs = np.sign(keyed_uniform(seen.keys, seed, number)) * seen.spread
            norm = self.system.reduce.sum(float(signs @ (seen.weight @ signs))) ** 0.5
            parts.append(signs * self.discretisation.scales[number] * seen.delta / norm)
        return np.concatenate(parts)


class FullPoint:
    """F(σ), with the derivative and its adjoint at σ.

    F′(σ)κ = −C A⁻¹ Σ κ_k B^k u. With the dual solution z = −A⁻¹ CᵀW r, entry k of F′(σ)* r is
    uᵀ B^k z over the subdomain's weight, and one sweep gives it for all k.
    """

    def __init__(self, model: FullModel, sigma: Array, state: Array) -> None:
        self._model, self._system = model, model.system
        self.sigma, self.state = sigma, state
        self.residual = self._system.residual(state)
        self.misfit = self._system.data_norm(self.residual)
        self._gradient: Array | None = None

    @cached_property
    def _components(self) -> sparse.csr_matrix:
        return self._system.stiffness.functionals(self.state)

    def _solve(self, functional: Array, guess: Array | None = None) -> Array:
        return self._model.solver.solve(self.sigma, functional, self._model.derivative_tolerance, guess)

    def derivative(self, direction: Array) -> Array:
        return -(self._system.observation @ self._solve(self._components.T @ direction))

    def adjoint(self, values: Array) -> Array:
        dual = self._solve(-self._system.pull_back(values))
        return self._system.parameters.representer(self._components @ dual)

    def dual(self, guess: Array | None = None) -> Array:
        return self._solve(-self._system.pull_back(self.residual), guess)

    def gradient(self) -> Array:
        if self._gradient is None:
            self._gradient = self.adjoint(self.residual)
        return self._gradient
