"""The deviation of an image, which includes what its penalty has smoothed away.

The penalty's own curvature would take every plateau for certain. Here ln σ is instead a Gaussian field
that is as rough everywhere as the image is on average, and rougher beside its edges. What the data
leave of that field's variance is estimated from samples. All functions are collective.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Indices, scramble
from rbl_fenicsx.examination.information import Information
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.penalty import FAINTEST, LEVEL, Penalty
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.newton.weight import WeightState
from rbl_fenicsx.methods.protocol import Point

SAMPLES = 32  # with the averaging over neighbours, they give a deviation to about a tenth
ROUGHNESS = 1.0  # the variance of a change over one resolution length, for a slope of 1 over that length
GENTLEST = 0.25  # of that, for an image with no edges and little variance
LONG = 0.15  # of the width of what the data see: the length of the smooth changes that an image may lack
AMPLITUDE = 3.0  # their deviation over the image's own; so wide that the data decide, and not this
WITHIN = 0.25  # of its largest jump: the deviation of the cells of a subdomain that an edge runs through


def _signs(keys: Indices) -> NDArray[np.float32]:
    """Return a row of random signs for each key."""
    bits = np.unpackbits(scramble(keys).view(np.uint8).reshape(len(keys), 8), axis=1, count=SAMPLES)
    return 2 * bits.astype(np.float32) - 1


def _forces(graph: SubdomainGraph, ties: sparse.csr_matrix, diagonal: Array) -> Array:
    """Return samples whose covariance is the prior's precision. `ties` has each subdomain's part of its borders'."""
    own = np.repeat(np.arange(graph.count), np.diff(ties.indptr))
    other, links = graph.ends.sum(axis=0)[ties.indices] - own, np.arange(ties.nnz)
    pulls = np.outer([1, -1], ties.data**0.5).astype(np.float32).ravel()
    spread = sparse.csr_matrix((pulls, (np.append(own, other), np.tile(links, 2))), (len(graph.sizes), ties.nnz))
    forces = graph.sharing.collected(spread @ _signs((graph.ids[own] << 32) + graph.ids[other]))
    return forces + diagonal[:, None] ** 0.5 * _signs(-1 - graph.ids[: graph.count])


def _roughness(penalty: Penalty, x: Array) -> float:
    """An image with no edges is a gentle field, or if it varies much, a rough one that has been blurred."""
    return ROUGHNESS * (float(np.clip(penalty.variance(x), GENTLEST, 1)) if penalty.kind == "smooth" else 1)


def _prior(run: Run, x: Array) -> tuple[Array, Array]:
    """Return the precision, as the stiffness of each subdomain's gradient and a diagonal."""
    graph, penalty, length = run.stages.graph, run.penalty, run.state.part(WeightState).resolution
    slopes = graph.blurred(graph.blurred(penalty.slopes(x)))
    strength = 1 / _roughness(penalty, x) / length ** (graph.dimension - 1)
    stiffness = strength * penalty.areas / np.hypot(slopes, penalty.mean(slopes) + FAINTEST / length)
    return stiffness, strength * LEVEL / length * penalty.volumes


def _seen_locally(graph: SubdomainGraph, local: Array, stiffness: Array) -> Array:
    """Return a diagonal for what fields tell of short waves: up to where the prior takes over, or the subdomains'."""
    per_wave = local * graph.own_sizes / graph.dimension
    return np.maximum((per_wave * stiffness) ** 0.5, per_wave * (graph.widths[: graph.count] / np.pi) ** 2)


def _of_long_waves(run: Run, x: Array, columns: Array) -> Array:
    """Return the variance that is left of a smooth field which varies as much as the image does.

    Where σ is not unique, as along the streamlines of a single flow, no precision of the data removes it.
    """
    graph, penalty, solver = run.stages.graph, run.penalty, run.stages.graph_solver
    volumes, ranks = penalty.volumes[:, None], graph.sharing.ranks
    length = LONG * graph.total(volumes) ** (1 / graph.dimension)
    solver.set_values(length**2 * penalty.conductances, penalty.volumes, graph.free[: graph.count])
    noise = _signs(graph.ids[: graph.count] + 2**61)
    usual = penalty.mean(np.mean(solver.solve(volumes**0.5 * noise) ** 2, axis=1))
    scale = AMPLITUDE * _roughness(penalty, x) ** 0.5 * volumes**0.5 * (penalty.variance(x) / usual) ** 0.5
    effects = scale * solver.solve(columns)
    strengths, modes = np.linalg.eigh(ranks.sum(effects.T @ effects))
    misses = ranks.sum(effects.T @ noise) + _signs(np.arange(len(modes)) + 2**62)
    left = noise - effects @ (modes / (1 + np.maximum(strengths, 0)) @ (modes.T @ misses))
    # Smoothed once more, since a basis knows nothing of the short waves, which the data do tell.
    return np.mean(solver.solve(volumes * solver.solve(scale * left)) ** 2, axis=1)


def image_deviations(run: Run, point: Point, found: Information, variance: float, widths: Array) -> tuple[Array, Array]:
    """Return the deviations of ln σ in the owned subdomains, and of the factors, whose prior ones are `widths`."""
    graph, solver = run.stages.graph, run.stages.graph_solver
    variables, free = Variables(run.model.system, graph, run.state.origin), graph.free[: graph.count]
    x, columns = variables.image(variables.of(point.sigma, point.factors)), found.columns / variance**0.5
    of_image, of_factors = variables.image(columns), variables.unknowns(columns) * widths[:, None]
    stiffness, diagonal = _prior(run, x)
    ties = (sparse.diags(stiffness) @ run.penalty.weights).tocsr()

    def conditioned(diagonal: Array) -> tuple[Array, Array]:
        """Return the prior's covariance with the data, and a root of the inverse of their own."""
        solver.set_values(ties.T @ np.ones(graph.count), diagonal, free)
        images = solver.solve(of_image)
        kernel = variables.ranks.sum(of_image.T @ images) + of_factors.T @ of_factors
        strengths, modes = np.linalg.eigh((kernel + kernel.T) / 2)
        return images, modes / (1 + np.maximum(strengths, 0)) ** 0.5

    left, variances = np.ones(len(widths)), np.zeros(graph.count)
    if len(widths):  # they trade against long waves, of which the local formula knows nothing
        images, root = conditioned(diagonal)
        left = np.maximum(1 - np.sum((of_factors @ root) ** 2, axis=1), 1e-14)
        variances += np.max((images @ (root @ (of_factors @ root).T)) ** 2 / left, axis=1)
        of_factors = 0 * of_factors
    if found.local is not None:
        diagonal = diagonal + _seen_locally(graph, found.local / variance, stiffness)
    images, root = conditioned(diagonal)
    draws = solver.solve(_forces(graph, ties, diagonal))
    misses = variables.ranks.sum(of_image.T @ draws) + _signs(np.arange(len(root)) + 2**62)
    draws -= images @ (root @ (root.T @ misses))
    variances += graph.blurred(graph.blurred(np.mean(draws**2, axis=1)))
    variances += _of_long_waves(run, x, of_image * free[:, None])
    variances += (WITHIN * graph.largest_around(np.abs(graph.jumps(x)) * ~graph.interfaces)) ** 2
    return variances**0.5 * free, widths * left**0.5
