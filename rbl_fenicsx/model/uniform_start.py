"""The uniform conductivity that fits best: start = "auto"."""

import numpy as np

from rbl_fenicsx.affine.common_factor import fit_common_factor
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.model.discretisation import Discretisation, SolvedStart
from rbl_fenicsx.model.full import FullModel, FullPoint
from rbl_fenicsx.model.tolerances import AT_START, Tolerances

CLOSE = 1e-3  # a factor this near to 1, or a gain this small, is not worth another solve


def _factor_for_surveys(discretisation: Discretisation, state: Array) -> float:
    """Return the median of predicted over measured, which signs, decades and bad readings do not upset."""
    predicted, measured = np.abs(
        np.hstack(
            [
                [survey.voltages(state), table.voltages if table.reference is None else table.reference]
                for survey in discretisation.surveys
                for table in [survey.table]
            ]
        )
    )
    counts = (measured > 0) & (predicted > 1e-6 * predicted.max())
    return float(np.median(predicted[counts] / measured[counts])) if counts.any() else 1.0


def _fit_surveys(model: FullModel, point: FullPoint, bounds: tuple[float, float]) -> FullPoint:
    system = model.system
    for _ in range(12):
        sigma = np.clip(
            system.ranks.first(_factor_for_surveys(model.discretisation, point.state)) * point.sigma, *bounds
        )
        factor = system.ranks.largest(sigma / point.sigma)
        if not system.ranks.any(system.transfer.nnz or system.prescribed.any()):
            return FullPoint(model, sigma, point.state / factor, point.factors)
        if abs(factor - 1) < CLOSE:
            break
        point = model.evaluate(sigma)
    return point


def uniform_start(discretisation: Discretisation, guess: Array, bounds: tuple[float, float] | None) -> SolvedStart:
    """Scale a uniform guess. With a reference, it is that which is fitted. Collective."""
    limits = bounds or (0.0, np.inf)
    with FullModel(discretisation) as model:
        model.tolerances = Tolerances(state=AT_START, derivative=CLOSE)
        point = model.evaluate(guess)
        if discretisation.needs_calibration:
            discretisation.calibrate(model.system.ranks.largest(guess), point.state)
        if discretisation.surveys:
            point = _fit_surveys(model, point, limits)
        else:
            point, factor = fit_common_factor(model.system, model.evaluate, point, limits, 0.0, 1 - CLOSE)
            point.sigma = np.clip(factor * guess, *limits)  # also where nothing flows
        return SolvedStart(point.sigma, point.state, sum(each.solver.setups for each in model.solver.operators))
