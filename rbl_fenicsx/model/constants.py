"""The constants of the error estimators, each bounded from above: for sure, or but for FAILURE_CHANCE."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rbl_fenicsx.arrays import Array, Indices, keyed_uniform
from rbl_fenicsx.fem.solvers.operator import MassOperator
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.maximum_principle import keeps_signs
from rbl_fenicsx.model.stack_solver import StackSolver
from rbl_fenicsx.model.tolerances import EXACT
from rbl_fenicsx.parallel import rows_before
from rbl_fenicsx.reduced.spectrum import largest_eigenvalue
from rbl_fenicsx.reduced.stability import Stability

FEW = 10  # sensors, up to which a solve for each costs no more than Lanczos
FAILURE_CHANCE = 1e-4
MASS_OVER_DIAGONAL = 1e-2  # at least 1/8 on affine cells of any kind; the rest allows for distorted ones


Solve = Callable[[Array, Array, float], Array]


class _Measure(NamedTuple):
    """An inner product `dot` on what is `read` from a state. `pull_back` is as in `AffineSystem`.

    Attributes:
        keys: For each experiment, names of the entries that do not depend on the ranks.
        diagonal: That of the product's matrix, which is at least `least_over_diagonal` times it.
    """

    read: Callable[[Array], Array]
    pull_back: Callable[[Array], Array]
    dot: Callable[[Array, Array], float]
    keys: list[Indices]
    diagonal: Array
    least_over_diagonal: float


def _keyed_normal(keys: Indices, seed: int) -> Array:
    return special.ndtri((keyed_uniform(keys, seed, 1) + 1) / 2 + 2.0**-55)


class MassProduct(NamedTuple):
    functional: Callable[[Array], Array]
    riesz: Callable[[Array], Array]


class Constants:
    """Implements `methods.protocol.Constants`. docs/estimators.md derives each one."""

    def __init__(self, discretisation: Discretisation, solver: StackSolver, cleanup: ExitStack) -> None:
        self._discretisation, self._solver, self._cleanup = discretisation, solver, cleanup
        self._system, self._space, self._domain = (
            discretisation.system,
            discretisation.space,
            discretisation.domain,
        )
        self._layout = discretisation.layout
        self._signs: tuple[Array, bool] | None = None
        self._has_transfer = self._system.ranks.any(self._system.transfer.nnz)
        # With u prescribed all round, the bounding box's Poincaré constant holds for the domain too.
        enclosed = all(equation.enclosed for equation in discretisation.equations) and not discretisation.surveys
        plain = discretisation.anisotropy is None and not (self._domain.axisymmetric or self._has_transfer)
        plain &= self._domain.axes == self._domain.dimension
        self._enclosed_fields = (
            plain and enclosed and all(seen.cells is not None for seen in discretisation.observations)
        )

    def _stability(self, constant: float, reference: Array) -> Stability:
        return Stability(constant, reference, self._has_transfer, self._system.ranks)

    def _keeps_signs(self, reference: Array) -> bool:
        if self._system.ranks.any(self._signs is None or not np.array_equal(self._signs[0], reference)):
            self._signs = (reference.copy(), keeps_signs(self._discretisation, reference))
        return self._signs is not None and self._signs[1]

    def _lightest_share(self) -> float:
        """Return a share of any function of one sign that the constant function is sure to hold."""
        ranks, discretisation = self._system.ranks, self._discretisation
        lightest = ranks.smallest(self._domain.cell_sizes) / self._domain.size / self._space.element.dim
        for seen, measure in zip(discretisation.observations, discretisation.measures, strict=True):
            if seen.cells is None:
                lightest = min(lightest, ranks.smallest(seen.weight.data) / measure)
        return 0.1 * lightest / len(discretisation.equations)

    def _norm(self, reference: Array, measure: _Measure, slack: float, solve: Solve | None = None) -> float:
        """Bound sup ‖read v‖ / ‖v‖_energy, the root of the largest eigenvalue of read A⁻¹ pull_back.

        Lanczos needs a share of the top eigenvector that its start holds. Where the matrices keep
        signs, the constant has one for sure. Otherwise a random start has one but for a small chance.
        """
        if self._keeps_signs(reference):
            start, overlap = np.ones(len(measure.diagonal)), self._lightest_share()
            amplitude = overlap**0.5
        else:
            normal = np.concatenate([_keyed_normal(keys, number) for number, keys in enumerate(measure.keys)])
            start = normal / np.sqrt(np.where(measure.diagonal > 0, measure.diagonal, np.inf))
            overlap = measure.least_over_diagonal * FAILURE_CHANCE**2 / 4 / measure.dot(start, start)
            amplitude = FAILURE_CHANCE
        # A solve's error must not cancel that share. The margin then covers its effect on the eigenvalue.
        tolerance, margin = max(slack / 200 * amplitude, EXACT), 1 + slack / 20

        def apply(values: Array) -> Array:
            return measure.read((solve or self._solver.solve)(reference, measure.pull_back(values), tolerance))

        return (margin * largest_eigenvalue(apply, measure.dot, start, overlap, slack).upper) ** 0.5

    def _of_data(self) -> _Measure:
        system, observations = self._system, self._discretisation.observations
        diagonals = [
            (seen.weight.diagonal() if seen.cells is None else self._space.total(seen.weight.diagonal())) / measure
            for seen, measure in zip(observations, self._discretisation.measures, strict=True)
        ]
        least = 1.0 if all(seen.cells is None for seen in observations) else MASS_OVER_DIAGONAL
        keys = [seen.keys for seen in observations]
        # A zero diagonal keeps the surveys out; their part is found directly.
        keys.append(np.arange(len(system.data) - sum(map(len, keys))))
        diagonals.append(np.zeros(len(keys[-1])))
        return _Measure(
            system.observation.dot, system.pull_back, system.data_dot, keys, np.concatenate(diagonals), least
        )

    def _of_states(self, weight: Callable[[Array], Array], least_over_diagonal: float) -> _Measure:
        """`weight` is the mass matrix or its diagonal."""
        layout, count = self._layout, len(self._discretisation.stacked)

        def dot(first: Array, second: Array) -> float:
            return self._system.ranks.sum(float(first @ weight(second)))

        diagonal = np.tile(layout.total(layout.mass.diagonal()), count)
        return _Measure(np.asarray, weight, dot, [layout.keys] * count, diagonal, least_over_diagonal)

    def _norm_of_few_sensors(self, reference: Array, data: _Measure) -> float:
        """Return γ from the matrix of all sensors' responses, at a solve for each."""
        count, tolerance = self._discretisation.reading_count, 1e-5
        rows = rows_before(self._domain.comm, len(data.diagonal)) + np.arange(len(data.diagonal))
        units = [(rows == row) / np.sqrt(data.diagonal) for row in range(count)]
        responses = [data.read(self._solver.solve(reference, data.pull_back(unit), tolerance)) for unit in units]
        gram = np.array([[data.dot(unit, response) for unit in units] for response in responses])
        return float(np.linalg.norm(gram, 2) / (1 - count * tolerance)) ** 0.5

    def _norm_with_surveys(self, reference: Array) -> float:
        """Return the largest γ of any survey or experiment, since they do not interact."""
        system, tolerance = self._system, 1e-7
        forward = self._solver.solve(reference, system.load, tolerance)
        norms = [(1 + 1e-3) * ports.observation_norm(forward, system.ranks) for ports in system.ports]
        if self._discretisation.experiment_count:
            norms.append(self._norm(reference, self._of_data(), 0.2, partial(self._solver.solve_beside, forward)))
        return max(norms)

    def observation(self, reference: Array) -> Stability:
        if self._system.ports:
            return self._stability(self._norm_with_surveys(reference), reference)
        ranks, extent = self._system.ranks, self._domain.extent
        least, observed = ranks.smallest(reference), self._discretisation.measures.min()
        # Where it is sharp to a factor of about 1.5, the box's own constant saves the solves.
        if self._enclosed_fields and observed > 0.45 * extent.prod() and ranks.largest(reference) <= 1.01 * least:
            return self._stability((observed * least * np.pi**2 * np.sum(extent**-2.0)) ** -0.5, reference)
        discretisation, data = self._discretisation, self._of_data()
        few = discretisation.reading_count <= FEW and all(seen.cells is None for seen in discretisation.observations)
        if few and not self._keeps_signs(reference):
            return self._stability(self._norm_of_few_sensors(reference, data), reference)
        return self._stability(self._norm(reference, data, 0.2), reference)

    def imbalance(self, reference: Array) -> Callable[[Array], float]:
        system, layout, split = self._system, self._layout, self._discretisation.split
        parts = layout.mass.diagonal()
        constant = self._norm(reference, self._of_states(lambda v: (split(v) * parts).ravel(), 1.0), 5.0)
        inverse = (split((system.free & system.owned).astype(float)) / layout.total(parts)).ravel()

        def bound(functional: Array) -> float:
            assembled = np.concatenate([layout.total(part) for part in split(functional)])
            return constant * system.ranks.sum(float(inverse @ assembled**2)) ** 0.5

        return bound

    def _mass(self, state: Array) -> Array:
        return np.concatenate([self._layout.mass @ part for part in self._discretisation.split(state)])

    def residual(self, reference: Array) -> Stability:
        if not self._system.is_symmetric:  # the energy is that of the symmetric part
            with ExitStack() as cleanup:
                solver = StackSolver(half := self._discretisation.symmetric_part(), {}, cleanup)
                found = Constants(half, solver, cleanup).residual(reference)
            self._solver.solves += solver.solves
            return found
        if self._enclosed_fields:
            # The paper's α = 2 min σ / L², where L is the width of a slab that holds the domain.
            constant = self._domain.extent.min() ** 2 / 2 / self._discretisation.measures.min() ** 0.5
            return self._stability(constant, np.ones_like(reference))
        observed = self.observation(reference).constant
        return self._stability(
            observed * self._norm(reference, self._of_states(self._mass, MASS_OVER_DIAGONAL), 0.2), reference
        )

    def l2_product(self) -> MassProduct:
        inverses: dict[int, MassOperator] = {}
        for operator, equation in zip(self._solver.of_experiment, self._discretisation.stacked, strict=True):
            if id(operator) not in inverses:
                inverses[id(operator)] = MassOperator(self._layout, equation.free)
                self._cleanup.callback(inverses[id(operator)].solver.destroy)

        def riesz(functional: Array) -> Array:
            parts = zip(self._solver.of_experiment, self._discretisation.split(functional), strict=True)
            return np.concatenate([inverses[id(operator)].solve(part, 1e-7) for operator, part in parts])

        return MassProduct(self._mass, riesz)
