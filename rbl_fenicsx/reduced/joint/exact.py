"""What stands in for the joint model where a solve costs less than a basis would.

A survey has as many solutions as electrodes. To project the operator on those of two snapshots takes as
long as to factorise it and solve for them all.
"""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.joint.model import JointModel, JointPoint
from rbl_fenicsx.reduced.snapshots import Snapshot, SnapshotModel


class ExactModel(JointModel):
    """For surveys alone. It keeps the newest snapshot only, and needs none.

    Args:
        solve: Returns the state at a conductivity and the unknowns' factors.
    """

    is_exact = True

    def __init__(self, system: AffineSystem, solve: Callable[[Array, Array], Array]) -> None:
        SnapshotModel.__init__(self, system, capacity=1)
        self._solve = solve

    def enrich(self, snapshot: Snapshot) -> None:
        self._newest, self.sigmas = snapshot, snapshot.sigma[None]
        self.enrichments += 1

    def snapshot(self, index: int) -> Snapshot:
        return self._newest

    def evaluate(self, sigma: Array, factors: Array) -> "ExactPoint":
        return ExactPoint(self, sigma, factors, self._solve(sigma, factors))


class ExactPoint(JointPoint):
    def __init__(self, model: JointModel, sigma: Array, factors: Array, state: Array) -> None:
        self._model, self.sigma, self.factors, self._state = model, sigma, factors, state
        system, residual = model.system, model.system.residual(state)
        self._of_surveys = [system.ranks.sum(ports.own_rows(residual)) for ports in system.ports]
        self.residual, self.misfit = np.concatenate(self._bent()), system.misfit(residual)
        self.rest = max(self.misfit**2 - float(self.residual @ self.residual), 0.0)

    def state(self) -> Array:
        return self._state

    def dual(self) -> Array:
        return np.zeros(len(self._state))

    def derivative(self) -> Derivative:
        return self._with_surveys([], [])
