"""Standard deviations of ln σ and of the unknown numbers, from the linearised model. All functions are collective."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.image_errors import image_deviations
from rbl_fenicsx.examination.information import Information
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.weight import WeightState
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.model.full import FullModel

THROUGH = 0.01  # of the greater flow across prescribed values; less than this comes from corners of the mesh
VAGUE = 1e3  # the prior deviation of what has no penalty
UNDETERMINED = 10.0  # a deviation of ln σ that only that prior can have bounded


class ErrorBars(NamedTuple):
    """Deviations for noise of δ = 1, infinite for what the data do not determine.

    Attributes:
        sigma: Of ln σ, for the owned subdomains.
        factors: Of the unknowns' factors.
        used: The share of the noise's square that the fit has absorbed.
        freedom: The number of readings that it used up.
    """

    sigma: Array
    factors: Array
    used: float
    freedom: float


def scale_is_open(system: AffineSystem, point: Point) -> bool:
    """Return whether one factor on the free σ and on all unknown numbers leaves u as it is.

    It does if the terms that do not grow with it, the known ones, add up to nothing.
    """
    if system.ports:  # their currents are known
        return False
    state, parameters = point.state, system.parameters
    components = system.stiffness.functionals(state)
    known = system.load - system.transfer @ state - components.T @ (point.sigma * ~parameters.free)
    for term in system.unknowns:
        known -= term.load - term.matrix @ state
    sizes = np.abs(system.load) + np.abs(system.transfer @ state) + np.abs(components.T @ point.sigma)
    tests = (system.free * state**power for power in range(3))
    sums = system.ranks.sum(np.array([[test @ known, np.abs(test) @ sizes] for test in tests]))
    return bool((np.abs(sums[:, 0]) <= 1e-10 * sums[:, 1]).all())


def flow_passes_through(model: FullModel, point: Point) -> bool:
    """Return whether the only flow both enters and leaves where u is prescribed, with no known σ to gauge it by."""
    system = model.system
    is_other = system.ports or model.discretisation.own or system.stiffness.experiments > 1
    if is_other or system.ranks.any(not system.parameters.free.all()):
        return False
    unbalanced = system.apply(point.sigma, point.state, point.factors) - system.load_at(point.factors)
    inflows = model.discretisation.space.total(unbalanced)[system.owned & ~system.free]
    lesser, greater = np.sort(system.ranks.sum(np.array([inflows.clip(0).sum(), (-inflows).clip(0).sum()])))
    return bool(lesser > THROUGH * greater)


def _dense(gram: Array, scatter: Array, prior: Array, variance: float) -> tuple[Array, float, float]:
    """Return the variances by the sandwich formula, the noise that is absorbed, and the readings used up."""
    scale = (gram + prior).diagonal() ** -0.5
    values, vectors = np.linalg.eigh((gram + prior) * np.outer(scale, scale))
    vectors *= scale[:, None]
    # Mode by mode, so that round-off in an open direction stays there.
    of_prior = np.sum(vectors * (prior @ vectors), axis=0)
    values = np.maximum(values, of_prior)
    of_noise = vectors.T @ scatter @ vectors
    middle = of_noise + variance * (vectors.T @ prior @ vectors)
    middle[np.diag_indices_from(middle)] = np.maximum(middle.diagonal(), variance * of_prior)
    spread = vectors / values
    used = np.sum(np.maximum(of_noise.diagonal(), 0) / values)
    return np.sum(spread @ middle * spread, axis=1), float(used), float(np.sum(1 - of_prior / values))


def _of_materials(run: Run, point: Point, found: Information, level: float) -> ErrorBars:
    graph, variance = run.stages.graph, run.stages.variance
    widths = VAGUE * np.append(np.ones(graph.count), np.maximum(np.abs(point.factors), 1))
    free = np.flatnonzero(np.append(graph.free, np.ones(len(point.factors))))
    gram = found.columns[free] @ found.columns[free].T if found.matrix is None else found.matrix[np.ix_(free, free)]
    scatter = variance * gram if found.scatter is None else found.scatter[np.ix_(free, free)]
    variances, used, freedom = _dense(gram, scatter, np.diag(level**2 * variance / widths[free] ** 2), variance)
    deviations = np.zeros(len(widths))
    # A variance is below zero only by round-off in an open mode.
    deviations[free] = np.where(variances >= 0, variances, np.inf) ** 0.5
    sigma, factors = np.split(deviations, [graph.count])
    sigma[level * sigma > UNDETERMINED] = np.inf
    return run.ranks.first(ErrorBars(sigma, factors, used, freedom))


def error_bars(run: Run, point: Point, found: Information, level: float, is_open: bool) -> ErrorBars:
    """`level` is about the noise level, against which the priors are set. `is_open` is `scale_is_open`."""
    system, graph, variance = run.model.system, run.stages.graph, run.stages.variance
    if found.is_image:
        # An image's algebra would lose too many digits to a very vague prior.
        widths, freedom = UNDETERMINED * np.maximum(np.abs(point.factors), 1), run.state.part(WeightState).freedom
        sigma, factors = image_deviations(run, point, found, level**2 * variance, widths)
        bars = ErrorBars(sigma / level, factors / level, variance * freedom, freedom)
    else:
        bars = _of_materials(run, point, found, level)
    if is_open:
        bars.sigma[graph.free[: graph.count]], bars.factors[:] = np.inf, np.inf
    signed = np.array([not term.positive for term in system.unknowns], dtype=bool)
    bars.factors[level * bars.factors > np.maximum(np.abs(point.factors), signed)] = np.inf
    levels = len(system.floating)
    return bars._replace(used=bars.used + levels * variance, freedom=bars.freedom + levels)
