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
from rbl_fenicsx.methods.newton.penalty import LEVEL
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.newton.weight import STRENGTH
from rbl_fenicsx.methods.protocol import Point

SAMPLES = 32  # with the averaging over neighbours, they give a deviation to about a tenth
ROUGHNESS = 1.0  # the field's variance over that of the prior which the weight stands for
WITHIN = 0.25  # of its largest jump: the deviation of the cells of a subdomain that an edge runs through
FAINTEST = 0.01  # a slope, over one resolution length, that even an image with none may have missed
BASE = 1.0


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


def _prior(run: Run, x: Array, found: Information, variance: float) -> tuple[sparse.csr_matrix, Array]:
    """Return the precision as ties across the borders and a diagonal, with what fields tell locally in the latter."""
    graph, penalty, memory = run.stages.graph, run.penalty, run.state.newton
    slopes = graph.blurred(graph.blurred(penalty.slopes(x)))
    usual = BASE * penalty.mean(slopes) + FAINTEST / memory.resolution
    strength = STRENGTH / ROUGHNESS / memory.resolution ** (graph.dimension - 1)
    stiffness = strength * penalty.areas / np.hypot(slopes, usual)
    diagonal = strength * LEVEL / memory.resolution * penalty.volumes
    if found.local is not None:
        # The field sees waves up to where the prior takes over, or up to the subdomains' size.
        local, sizes = found.local / variance / graph.dimension, graph.own_sizes
        diagonal = diagonal + np.maximum(
            (local * stiffness * sizes) ** 0.5, local * sizes * (graph.widths[: graph.count] / np.pi) ** 2
        )
    return (sparse.diags(stiffness) @ penalty.weights).tocsr(), diagonal


def image_deviations(run: Run, point: Point, found: Information, variance: float, widths: Array) -> tuple[Array, Array]:
    """Return the deviations of ln σ in the owned subdomains, and of the factors, whose prior ones are `widths`."""
    graph, solver = run.stages.graph, run.stages.graph_solver
    variables, count, free = (
        Variables(run.model.system, graph, run.state.origin),
        graph.count,
        graph.free[: graph.count],
    )
    x = variables.image(variables.of(point.sigma, point.factors))
    ties, diagonal = _prior(run, x, found, variance)
    solver.set_values(ties.T @ np.ones(count), diagonal, free)
    columns = found.columns / variance**0.5
    of_factors, images = variables.unknowns(columns) * widths[:, None], solver.solve(columns[:count])
    draws = solver.solve(_forces(graph, ties, diagonal))
    kernel = variables.ranks.sum(columns[:count].T @ images) + of_factors.T @ of_factors
    strengths, modes = np.linalg.eigh((kernel + kernel.T) / 2)
    shares, noise = 1 / (1 + np.maximum(strengths, 0)), _signs(np.arange(len(kernel) + len(widths)) + 2**62)
    misses = variables.ranks.sum(columns[:count].T @ draws) + noise[: len(kernel)] + of_factors.T @ noise[len(kernel) :]
    draws -= images @ (modes @ (shares[:, None] * (modes.T @ misses)))
    variances = graph.blurred(graph.blurred(np.mean(draws**2, axis=1)))
    variances += (WITHIN * graph.largest_around(np.abs(graph.jumps(x)))) ** 2
    return variances**0.5 * free, widths * np.maximum(1 - (of_factors @ modes) ** 2 @ shares, 0) ** 0.5
