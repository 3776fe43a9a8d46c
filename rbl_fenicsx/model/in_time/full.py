"""The full model in time: a basis that is extended, by solves with A + sM, until its prediction stands still."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import numpy as np

from rbl_fenicsx.affine.terms import UnknownTerm
from rbl_fenicsx.affine.transient import TransientSystem, mapped
from rbl_fenicsx.arrays import Array, Mask, keyed_uniform
from rbl_fenicsx.fem.solvers.operator import AffineOperator
from rbl_fenicsx.fem.solvers.petsc_options import Options, users_options
from rbl_fenicsx.model.in_time.discretisation import InTime
from rbl_fenicsx.model.tolerances import SNAPSHOT
from rbl_fenicsx.reduced.transient.modal import Modal
from rbl_fenicsx.reduced.transient.model import TransientPrediction, TransientSurrogate

BANDS = 3  # of the rates, each with a shift in every sweep and a preconditioner of its own
GOLDEN = (5**0.5 - 1) / 2  # a step around a circle that leaves the smallest gaps
LESSER = 0.03  # of an experiment's largest defect, below which another drive's waits for a later sweep
MOST_SWEEPS = 16
ROUGHLY = 0.1  # of the misfit
_SHIFT = " shift"


class TransientPoint:
    """The part of `methods.protocol.Point` that the reduced Newton method needs of a surrogate that stands alone."""

    def __init__(self, system: TransientSystem, prediction: TransientPrediction) -> None:
        self.prediction, self.sigma, self.factors = prediction, prediction.sigma, prediction.factors
        self.state, self.misfit = prediction.state(), prediction.misfit
        self.residual = system.data - self.state

    def dual(self, guess: Array | None = None, of_correction: bool = False) -> Array:
        return np.zeros(0)


class ShiftedSolver:
    """Finds what a reduced solution lacks. All methods are collective.

    Attributes:
        groups: The experiments that share each operator.
    """

    def __init__(self, discretisation: InTime, petsc: Options, cleanup: ExitStack) -> None:
        self._layout, self.system, self.solves, self.seconds = discretisation.layout, discretisation.system, 0, 0.0
        equations, system, ranks = discretisation.equations, self.system, self.system.ranks
        twins = [
            next(i for i, other in enumerate(equations) if not ranks.any(not own.has_operator_of(other)))
            for own in equations
        ]
        self.groups = [[e for e, twin in enumerate(twins) if twin == first] for first in dict.fromkeys(twins)]
        self._bands: list[list[AffineOperator]] = []
        self._rate = min(each.slowest for each in discretisation.shapes)  # so that M has about the size of A
        for group in self.groups:
            own, mass = equations[group[0]], self._rate * system.mass
            shift = UnknownTerm(_SHIFT, 1.0, mass, own.load, True)
            equation = replace(own, transfer=own.transfer + mass, unknowns=(*own.unknowns, shift))
            self._bands.append(
                [AffineOperator(self._layout, system.stiffness, equation, users_options(petsc)) for _ in range(BANDS)]
            )
        self.operators = [operator for bands in self._bands for operator in bands]
        for operator in self.operators:
            cleanup.callback(operator.solver.destroy)

    def switch_to(self, system: TransientSystem) -> None:
        for operator in self.operators if system.stiffness is not self.system.stiffness else ():
            operator.repartition(system.stiffness)
        self.system = system

    def _shifts(self, group: list[int], turn: int) -> Iterator[tuple[int, float]]:
        shapes = [self.system.experiments[e].shapes for e in group]
        slowest, fastest = min(each.slowest for each in shapes), max(each.fastest for each in shapes)
        yield from [(0, 0.0)] * any(each.is_static.any() for each in shapes)
        for band in range(BANDS):
            yield band, slowest * (fastest / slowest) ** ((band + (0.5 + turn * GOLDEN) % 1) / BANDS)

    def _largest(self, defects: Array, free: Mask) -> list[Array]:
        """Return the combinations of some columns that are worth a solve."""
        counted = free & self._layout.owned
        whole = np.array([self._layout.total(column) * counted for column in defects.T]).reshape(-1, len(free))
        squares, vectors = np.linalg.eigh(self.system.ranks.sum(whole @ whole.T))
        return list(self.system.ranks.first(vectors[:, squares > LESSER**2 * squares.max(initial=0.0)]).T @ whole)

    def _defects(
        self, modal: Modal, e: int, shift: float, matrices: Any, residual: Array | None, primal: bool
    ) -> list[Array]:
        experiment, run, (stiffness, mass) = self.system.experiments[e], modal.runs[e], matrices
        shapes, found = experiment.shapes, []
        if primal:
            states, loads = modal.columns @ run.at_shift(shift), np.array([drive.load for drive in experiment.drives]).T
            resting = np.array([drive.lift for drive in experiment.drives]).T * ~shapes.is_switched
            defects = (loads - stiffness @ states - shift * (mass @ (states - resting))) * run.strengths
            found += self._largest(defects[:, shapes.is_static == (shift == 0)], experiment.free)
        if residual is not None and len(modal.rates) and (shift or shapes.is_static.any()):
            matrix, weight, _, maps, *_ = experiment.readings
            load = matrix.T @ (
                weight @ mapped(residual, None if maps is None else maps.swapaxes(1, 2)) @ run.felt_at(shift)
            )
            on_modes = self.system.ranks.sum(load @ modal.columns) @ modal.modes
            dual = modal.columns @ (modal.modes @ (on_modes / (modal.rates + shift)))
            found.append(load - stiffness @ dual - shift * (mass @ dual))
        return found

    def corrections(
        self, prediction: TransientPrediction, turn: int, residual: Array | None, primal: bool
    ) -> list[Array]:
        """Return new rows for each basis, at the shifts of this turn. With a residual, dual ones too."""
        system, sigma, began, found = self.system, prediction.sigma, time.perf_counter(), []
        named: Any = system.named(prediction.factors)
        residuals = system.by_experiment(residual) if residual is not None else [None] * len(system.experiments)
        of_sigma = system.stiffness.assembled(sigma * ~system.in_mass)
        mass = named[system.capacity] * system.mass + system.stiffness.assembled(sigma * system.in_mass)
        for group, bands, modal in zip(self.groups, self._bands, prediction.modals, strict=True):
            first, rows = system.experiments[group[0]], []
            stiffness = sum(
                ((named[name] - 1) * part for name, part in first.matrices.items()), of_sigma + first.transfer
            )
            for band, shift in self._shifts(group, turn):
                of_mass = {_SHIFT: shift / self._rate * named[system.capacity]}
                bands[band].set_conductivity(sigma * np.where(system.in_mass, shift, 1.0), named | of_mass)
                for e in group:
                    defects = self._defects(modal, e, shift, (stiffness, mass), residuals[e], primal)
                    rows += [bands[band].solve(defect, SNAPSHOT) for defect in defects]
            found.append(np.reshape(rows, (len(rows), len(first.free))))
            self.solves += len(rows)
        self.seconds += time.perf_counter() - began
        return found


class TransientModel:
    """What the reduced Newton method asks of a `Model`. It destroys its PETSc objects when its `with` block ends.

    Attributes:
        last_change: How far the prediction moved in the last sweep that confirmed it.
    """

    has_reference = is_anchored = False

    def __init__(self, discretisation: InTime, petsc: Options | None = None) -> None:
        self._cleanup, self._turn, self.last_change = ExitStack(), 0, 0.0
        self.solver = ShiftedSolver(discretisation, petsc or {}, self._cleanup)
        self.reduced = TransientSurrogate(discretisation.system, self.solver.groups)
        self._lately: list[tuple[Array, Array]] = []
        self.switch_to(discretisation)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.reduced.switch_to(self.system)  # which lets go of its predictions
        self._cleanup.close()

    def switch_to(self, discretisation: Any) -> None:
        self.discretisation, self.system, self._lately = discretisation, discretisation.system, []
        self.solver.switch_to(self.system)
        self.reduced.switch_to(self.system)
        self.length = discretisation.domain.length
        if discretisation.observed:
            self.delta, self.reading_count = discretisation.delta, discretisation.reading_count
            self.noise_is_known, self.given_delta = discretisation.noise_is_known, discretisation.given_delta

    @property
    def solves(self) -> int:
        return self.solver.solves

    @solves.setter
    def solves(self, count: int) -> None:
        self.solver.solves = count

    def surrogate(self, limit: int, megabytes: float) -> TransientSurrogate:
        return self.reduced

    def point_at(self, sigma: Array, factors: Array) -> TransientPoint:
        return TransientPoint(self.system, self.reduced.evaluate(sigma, factors))

    def restated(self, point: Any, sigma: Array) -> TransientPoint:
        return self.point_at(sigma, point.factors)

    def sweep(self, point: TransientPoint, residual: Array | None = None, primal: bool = True) -> TransientPoint:
        self.reduced.extend(self.solver.corrections(point.prediction, self._turn, residual, primal))
        self._turn += 1
        return self.point_at(point.sigma, point.factors)

    def _until_still(self, point: TransientPoint, share: float) -> TransientPoint:
        """Sweep until the prediction moves by less than a share of the misfit."""
        least = 1e-6 * self.system.variation()
        for _ in range(MOST_SWEEPS):
            before, point = point, self.sweep(point)
            self.last_change = self.system.data_norm(point.state - before.state)
            if self._turn > 1 and self.system.ranks.any(self.last_change <= max(share * point.misfit, least)):
                break
        return point

    def evaluate(self, sigma: Array, guess: Array | None = None, factors: Array | None = None) -> TransientPoint:
        return self._until_still(
            self.point_at(sigma, np.ones(len(self.system.unknowns)) if factors is None else factors), ROUGHLY
        )

    def confirm(self, point: Any) -> TransientPoint:
        """Sweep until the prediction moves by less than the deviation of one reading."""
        return self._until_still(self.point_at(point.sigma, point.factors), self.reading_count**-0.5)

    def snapshot(self, sigma: Array, factors: Array, guess: Array) -> TransientPoint:
        self._lately = [*self._lately[-1:], (sigma, factors)]
        self.reduced.shrink(self._lately)
        point = self.point_at(sigma, factors)
        point = self.sweep(point, point.residual)
        # A lone experiment brings too few dual solutions for what a step costs.
        return point if self.system.experiments[1:] else self.sweep(point, point.residual, primal=False)

    def with_level(self, point: TransientPoint, bounds: Any, target: float) -> tuple[TransientPoint, float]:
        """Scale the free conductivities, while that helps a start that was guessed, or halves the misfit.

        A wrong level can leave the sensors with no signal at all, so the search spans many decades.
        """
        scaled, total = self.system.parameters.free & ~self.system.in_mass, 1.0
        share_left = 0.99 if self.discretisation.start_is_guessed else 0.5

        def best(factors: Array) -> tuple[float, float]:
            sigmas = (np.clip(point.sigma * np.where(scaled, factor, 1.0), *bounds) for factor in factors)
            misfits = [self.reduced.evaluate(sigma, point.factors).misfit for sigma in sigmas]
            return float(factors[np.argmin(misfits)]), min(misfits)

        if self.system.ranks.any(
            point.misfit > self.system.variation() / 2
        ):  # then its basis may not reach them either
            for factor in (1e2, 1e4):
                self.sweep(self.point_at(point.sigma * np.where(scaled, factor, 1.0), point.factors))
            point = self.point_at(point.sigma, point.factors)
        for decades in (5, 2, 2, 2):
            factor, misfit = best(
                best(10 ** np.arange(-decades, decades + 0.1, 0.5))[0] * 2 ** np.arange(-1.5, 1.6, 0.5)
            )
            if misfit >= share_left * point.misfit or abs(np.log(factor)) < 0.1:
                break
            trial = self.evaluate(np.clip(point.sigma * np.where(scaled, factor, 1.0), *bounds), factors=point.factors)
            point, total = (trial, total * factor) if trial.misfit < point.misfit else (point, total)
        point = self.point_at(point.sigma, point.factors)
        return self.sweep(point, point.residual, primal=False), total

    def noise_sample(self, seed: int) -> Array:
        observed, experiments = self.discretisation.observed, self.system.experiments
        keys = (
            seen.moment.keys[:, None] + np.arange(each.shapes.shapes.shape[1]) * 2**40
            for seen, each in zip(observed, experiments, strict=True)
        )
        return np.concatenate([*(keyed_uniform(own.ravel(), seed, e) for e, own in enumerate(keys)), [0.0]])
