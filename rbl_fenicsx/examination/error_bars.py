"""Standard deviations of ln σ and of the unknown numbers, from the linearised model. All functions are collective."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.information import Information, definite_inverse
from rbl_fenicsx.examination.lattice import MOST_SUBDOMAINS
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.penalty import Penalty
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.protocol import Model, Point

FEW_SUBDOMAINS = 16  # their deviations come from the data alone
VAGUE = 1e3  # the prior deviation of what has no penalty
UNDETERMINED = 10.0  # a deviation of ln σ that only that prior can have bounded
SAMPLES = 48


class ErrorBars(NamedTuple):
    """Deviations for noise of δ = 1, infinite for what the data do not determine.

    Attributes:
        sigma: Of ln σ, for all subdomains.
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


def _smooth_variance(model: Model, placement: Placement) -> float:
    """Return the variance of the noise along a smooth direction of the data's space, for δ = 1.

    The norm of a field gives rough directions less weight, so there it is more than 1/n.
    """
    system = model.system
    areas, total, plain = system.weight @ np.ones(len(system.data)), 0.0, 0
    for readings in placement.readings:
        own = areas[readings.rows] if readings.places is not None else placement.total(areas[readings.rows])
        total += readings.count * system.ranks.sum(float(own**2 @ (readings.variance * readings.counted)))
        plain += readings.count
    return (total + 1 - plain / model.reading_count) / model.reading_count


def _penalty_curvature(run: Run, placement: Placement, point: Point) -> sparse.csr_matrix:
    """Return α R″, with total variation as the quadratic that touches it at the fit."""
    system, graph = run.model.system, placement.graph
    penalty = Penalty(run.settings.penalty, graph, 0, run.model.has_reference, run.emphasis)
    x = Variables(system, run.state.origin).of(point.sigma, point.factors)[: len(graph.sizes)]
    entries = run.state.newton.weight * penalty.linearise(x, np.zeros(len(x))).entries
    return sparse.csr_matrix((entries, (penalty.rows, penalty.columns)), (len(x),) * 2)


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


def _sampled(model: Model, rows: Array, prior: sparse.csr_matrix, unknowns: int) -> tuple[Array, float]:
    """Return the diagonal of (rowsᵀrows + prior)⁻¹, and the readings used up.

    The prior is a graph Laplacian, so noise on its edges gives samples of that covariance. Each
    subdomain's variance is that given all others, which is known, plus that of its mean given them.
    """
    size, entries, random = prior.shape[0], prior.tocoo(), np.random.default_rng(0)
    edges = sparse.triu(prior, 1, format="csr").tocoo()
    pulls, places = np.maximum(-edges.data, 0) ** 0.5, np.arange(edges.nnz)
    ends = (np.append(edges.row, edges.col), np.tile(places, 2))
    root = sparse.csr_matrix((np.append(pulls, -pulls), ends), (size, edges.nnz))
    own = np.maximum(prior @ np.ones(size), 0) ** 0.5
    signs = (2.0 * random.integers(2, size=edges.nnz + size) - 1 for _ in range(SAMPLES))
    forces = np.transpose([root @ sign[size:] + own * sign[:size] for sign in signs])
    solver = model.local_solver(size, entries.row, entries.col)
    solver.set_values(entries.data)
    images, draws = np.split(solver.solve(np.column_stack([rows.T, forces])), [len(rows)], axis=1)
    kernel = rows @ images
    strengths, modes = np.linalg.eigh((kernel + kernel.T) / 2)
    strengths, gain = np.maximum(strengths, 0), images @ modes
    misses = modes.T @ (rows @ draws) + random.normal(size=(len(rows), SAMPLES))
    draws -= gain @ (misses / (1 + strengths[:, None]))
    diagonal = prior.diagonal() + np.einsum("ij,ij->j", rows, rows)
    means = draws - (prior @ draws + rows.T @ (rows @ draws)) / diagonal[:, None]
    shared, links = np.mean(means**2, axis=1), abs(prior)
    for _ in range(4):  # neighbours that the penalty ties together share that part
        shared = links @ shared / (links @ np.ones(size))
    variances, last = shared + 1 / diagonal, slice(size - unknowns, size)
    variances[last] = np.maximum(1 / prior.diagonal()[last] - gain[last] ** 2 @ (1 / (1 + strengths)), 0)
    return variances, float(np.sum(strengths / (1 + strengths)))


def error_bars(run: Run, placement: Placement, point: Point, found: Information, level: float) -> ErrorBars:
    """`level` is about the noise level, against which the vague priors are set."""
    model, graph, unknowns = run.model, placement.graph, len(point.factors)
    variance, few = _smooth_variance(model, placement), graph.free.sum() <= FEW_SUBDOMAINS
    # An image's algebra would lose too many digits to a very vague prior.
    widths = (VAGUE if few else UNDETERMINED) * np.maximum(np.abs(point.factors), 1)
    vague = level**2 * variance * np.append(np.full(len(graph.sizes), few / VAGUE**2), widths**-2)
    prior = sparse.diags(vague, format="csr")
    if not few:
        prior += sparse.block_diag([_penalty_curvature(run, placement, point), sparse.csr_matrix((unknowns,) * 2)])
    free = np.flatnonzero(np.append(graph.free, np.ones(unknowns)))
    prior = prior.tocsr()[free][:, free]
    if few or found.scatter is not None:
        gram = found.gram()[np.ix_(free, free)]
        scatter = variance * gram if found.scatter is None else found.scatter[np.ix_(free, free)]
        variances, used, freedom = _dense(gram, scatter, prior.toarray(), variance)
    else:
        if found.rows is None or len(free) <= MOST_SUBDOMAINS // 2:
            variances, freedom = _inverted(found.gram()[np.ix_(free, free)], prior)
        else:
            variances, freedom = _sampled(model, found.rows[:, free], prior, unknowns)
        variances, used = variance * variances, variance * freedom
    deviations = np.zeros(len(vague))
    deviations[free] = (
        np.where(variances >= 0, variances, np.inf) ** 0.5
    )  # below zero only by round-off in an open mode
    if scale_is_open(model.system, point):
        deviations[free] = np.inf
    sigma, factors = np.split(deviations, [len(graph.sizes)])
    sigma[few & (level * sigma > UNDETERMINED)] = np.inf
    signed = np.array([not term.positive for term in model.system.unknowns], dtype=bool)
    factors[level * factors > np.maximum(np.abs(point.factors), signed)] = np.inf
    levels = len(model.system.floating)
    return model.system.ranks.first(ErrorBars(sigma, factors, used + levels * variance, freedom + levels))


def _inverted(gram: Array, prior: sparse.csr_matrix) -> tuple[Array, float]:
    inverse = definite_inverse(gram + prior.toarray())
    return inverse.diagonal(), max(len(gram) - float(prior.multiply(inverse).sum()), 0.0)
