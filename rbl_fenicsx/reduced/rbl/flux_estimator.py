"""A bound on the reduced model's error from the snapshots' balanced fluxes."""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.rbl.model import ReducedModel, ReducedPoint
from rbl_fenicsx.reduced.stability import Stability


class FluxEstimator:
    """Bounds ‖C(u − u_N)‖ with reduced quantities only. docs/estimators.md has the proof.

    The bound holds for any weights c that sum to 1, so the accuracy of the minimisation over c
    affects its sharpness alone. It also holds for inexact snapshots, whose imbalance is added.
    It is as sure as the two constants that it is given.

    Args:
        stability: γ, the norm of the observation from the energy norm at a reference σ̄.
        imbalance: Bounds a functional's dual norm in the energy norm at the same σ̄.
    """

    def __init__(self, model: ReducedModel, stability: Stability, imbalance: Callable[[Array], float]) -> None:
        self._model, self._stability, self._imbalance = model, stability, imbalance
        self._imbalances: list[float] = []
        self._seen = self._restarts = 0

    def _catch_up(self) -> None:
        model, system = self._model, self._model.system
        if self._seen == model.enrichments:
            return
        if self._restarts != model.restarts:
            self._imbalances = []
        self._seen, self._restarts = model.enrichments, model.restarts
        for j in range(len(self._imbalances), len(model)):
            state = model.primal.expand(model.coordinates[j])
            self._imbalances.append(self._imbalance(system.load - system.apply(model.sigmas[j], state)))
        transfer_moments = model.coordinates @ model.primal_transfer
        self._moments = system.ranks.sum(model.forms.flux_moments()) + transfer_moments
        self._transfer_gram = transfer_moments @ model.coordinates.T

    def _weights(self, point: ReducedPoint, imbalances: Array) -> Array:
        gram = self._model.system.ranks.sum(self._model.forms.flux_gram(point.sigma)) + self._transfer_gram
        round_off = 1e-15 * len(gram) * gram[-1, -1] + np.finfo(float).tiny
        gram[np.diag_indices_from(gram)] += len(gram) * imbalances**2
        slope = self._moments @ point.coordinates - gram[-1]
        # Solving for the differences from the newest flux removes the constraint.
        differences = gram[:-1, :-1] - gram[:-1, -1:] - gram[-1:, :-1] + gram[-1, -1]
        differences[np.diag_indices_from(differences)] += round_off
        older = np.linalg.lstsq(differences, slope[:-1] - slope[-1], rcond=0)[0]
        return np.append(older, 1 - older.sum())

    def __call__(self, point: ReducedPoint) -> float:
        self._catch_up()
        model = self._model
        root = self._stability.coercivity(point.sigma) ** 0.5
        imbalances = np.array(self._imbalances) / root
        c = self._weights(point, imbalances)
        on_boundary = c @ model.coordinates - point.coordinates
        squared = model.system.ranks.sum(model.forms.flux_defect(point.sigma, c, point.coordinates))
        squared += on_boundary @ model.primal_transfer @ on_boundary
        energy_error = abs(squared) ** 0.5 + np.abs(c) @ imbalances
        return float(self._stability.constant * energy_error / root)
