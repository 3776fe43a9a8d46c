"""The constants of the error estimators, each bounded from above."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.discretisation import Discretisation
from rbl_fenicsx.fem.solvers.operator import MassOperator
from rbl_fenicsx.fem.solvers.stack_solver import StackSolver
from rbl_fenicsx.reduced.spectrum import largest_eigenvalue
from rbl_fenicsx.reduced.stability import Stability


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
        self._has_transfer = self._system.ranks.any(self._system.transfer.nnz)
        # With u prescribed all round, the bounding box's Poincaré constant holds for the domain too.
        enclosed = all(equation.enclosed for equation in discretisation.equations)
        plain = discretisation.anisotropy is None and not (self._domain.axisymmetric or self._has_transfer)
        self._enclosed_fields = (
            plain and enclosed and all(seen.cells is not None for seen in discretisation.observations)
        )

    def _stability(self, constant: float, reference: Array) -> Stability:
        return Stability(constant, reference, self._has_transfer, self._system.ranks)

    def _norm(self, reference: Array, weight: Callable[[Array], Array], slack: float) -> float:
        """Bound sup ‖v‖_weight / ‖v‖_energy, the root of the largest eigenvalue of A⁻¹ weight.

        By the maximum principle the top eigenfunction has one sign, so the constant function
        holds a share of it that is no less than the share of the lightest node or sensor.
        """
        ranks, discretisation = self._system.ranks, self._discretisation
        lightest = ranks.smallest(self._domain.cell_sizes) / self._domain.size / self._space.element.dim
        for seen, measure in zip(discretisation.observations, discretisation.measures, strict=True):
            if seen.points is not None:
                lightest = min(lightest, ranks.smallest(seen.weight.data) / measure)
        tolerance = slack / 200
        enclosure = largest_eigenvalue(
            lambda v: self._solver.solve(reference, weight(v), tolerance),
            lambda u, v: ranks.sum(float(u @ weight(v))),
            np.ones(len(self._system.load)),
            0.1 * lightest / len(discretisation.equations),
            slack,
        )
        return ((1 + 10 * tolerance) * enclosure.upper) ** 0.5  # the margin covers the inexact solves

    def observation(self, reference: Array) -> Stability:
        ranks, extent = self._system.ranks, self._domain.extent
        least, observed = ranks.smallest(reference), self._discretisation.measures.min()
        # Where it is sharp to a factor of about 1.5, the box's own constant saves the solves.
        if self._enclosed_fields and observed > 0.45 * extent.prod() and ranks.largest(reference) <= 1.01 * least:
            return self._stability((observed * least * np.pi**2 * np.sum(extent**-2.0)) ** -0.5, reference)
        return self._stability(self._norm(reference, self._system.data_functional, 0.2), reference)

    def imbalance(self, reference: Array) -> Callable[[Array], float]:
        system, space, split = self._system, self._space, self._discretisation.split
        parts = space.mass.diagonal()
        constant = self._norm(reference, lambda v: (split(v) * parts).ravel(), 5.0)
        inverse = (split((system.free & system.owned).astype(float)) / space.total(parts)).ravel()

        def bound(functional: Array) -> float:
            assembled = np.concatenate([space.total(part) for part in split(functional)])
            return constant * system.ranks.sum(float(inverse @ assembled**2)) ** 0.5

        return bound

    def _mass(self, state: Array) -> Array:
        return np.concatenate([self._space.mass @ part for part in self._discretisation.split(state)])

    def residual(self, reference: Array) -> Stability:
        if self._enclosed_fields:
            # The paper's α = 2 min σ / L², where L is the width of a slab that holds the domain.
            constant = self._domain.extent.min() ** 2 / 2 / self._discretisation.measures.min() ** 0.5
            return self._stability(constant, np.ones_like(reference))
        return self._stability(self.observation(reference).constant * self._norm(reference, self._mass, 0.2), reference)

    def l2_product(self) -> MassProduct:
        inverses: dict[int, MassOperator] = {}
        for operator, equation in zip(self._solver.of_experiment, self._discretisation.equations, strict=True):
            if id(operator) not in inverses:
                inverses[id(operator)] = MassOperator(self._space, equation.free)
                self._cleanup.callback(inverses[id(operator)].solver.destroy)

        def riesz(functional: Array) -> Array:
            parts = zip(self._solver.of_experiment, self._discretisation.split(functional), strict=True)
            return np.concatenate([inverses[id(operator)].solve(part, 1e-7) for operator, part in parts])

        return MassProduct(self._mass, riesz)
