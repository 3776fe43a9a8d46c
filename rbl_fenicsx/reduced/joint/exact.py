"""The surrogate where a solve costs less than a basis would.

A survey has as many solutions as electrodes. To project the operator on those of two snapshots takes as
long as to factorise it and solve for them all.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.joint.surrogate import Prediction, Solution, Surrogate
from rbl_fenicsx.reduced.joint.surveys import SurveyRows
from rbl_fenicsx.reduced.snapshots import Snapshot


class ExactModel(Surrogate):
    """For surveys alone. It keeps the newest snapshot only, and needs none.

    Args:
        solve: Returns the state at a conductivity and the unknowns' factors.
    """

    inner_steps = 1

    def __init__(self, system: AffineSystem, solve: Callable[[Array, Array], Array]) -> None:
        super().__init__(system, capacity=1)
        self._solve, self._surveys = solve, SurveyRows(system)

    def _add(self, snapshot: Snapshot) -> None:
        self._newest, self.sigmas = snapshot, snapshot.sigma[None]

    def enrich(self, snapshot: Snapshot) -> None:
        self._add(snapshot)
        self.enrichments += 1

    def snapshot(self, index: int) -> Snapshot:
        return self._newest

    def learn(self, prediction: Prediction, solution: Solution) -> None:
        self.enrich(Snapshot(solution.sigma, solution.state, prediction.dual()))

    def switch_to(self, system: AffineSystem) -> bool:
        self.system = system
        return self._surveys.switch_to(system)

    def evaluate(self, sigma: Array, factors: Array) -> "ExactPoint":
        return ExactPoint(self._surveys, sigma, factors, self._solve(sigma, factors))


class ExactPoint:
    is_exact = True

    def __init__(self, surveys: SurveyRows, sigma: Array, factors: Array, state: Array) -> None:
        self._surveys, self.sigma, self.factors, self._state = surveys, sigma, factors, state
        residual = surveys.system.residual(state)
        self._own = surveys.own_rows(residual)
        self.residual, self.misfit = np.concatenate(surveys.transformed(self._own)), surveys.system.misfit(residual)
        self.rest = max(self.misfit**2 - float(self.residual @ self.residual), 0.0)

    def state(self) -> Array:
        return self._state

    def dual(self) -> Array:
        return np.zeros(len(self._state))

    def derivative(self) -> Derivative:
        return self._surveys.derivative(self._state, self._own, [], [])

    def renewed(self) -> Self:
        return self
