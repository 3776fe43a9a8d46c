"""JᵀJ of an image's subdomains, with the tangent problems projected on a lattice of hat functions.

A field sees hundreds of modes, far more than a basis of snapshots holds. A lattice finer than the
subdomains holds them all, and costs no solve on the mesh.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.methods.protocol import Model, Point

MOST_SUBDOMAINS = 1800
USUAL_HATS, MOST_HATS = 4000, 10_000
BLOCK = 96
MOST_WORK = 1e7  # experiments times subdomains²


def _boxes(placement: Placement, extent: Array) -> Indices:
    """Return the lattice's boxes along each axis: those of the subdomains, halved or finer where that is cheap."""
    graph = placement.graph
    steps = np.abs(graph.centroids[graph.ends[0]] - graph.centroids[graph.ends[1]])
    along = [steps[steps.argmax(axis=1) == axis, axis] for axis in range(len(extent))]
    pitch = [np.median(gaps) if len(gaps) else whole for gaps, whole in zip(along, extent, strict=True)]
    boxes, parts = np.maximum(np.round(extent / pitch), 1), 1

    def count(parts: int) -> float:
        return float(np.prod(parts * boxes + 1))

    while parts < 4 and count(parts) < placement.node_count and count(parts + 1) <= (USUAL_HATS, MOST_HATS)[parts == 1]:
        parts += 1
    return np.maximum(boxes * parts * min(1.0, (MOST_HATS / count(1)) ** (1 / len(extent))), 1).astype(int)


def suits_lattice(placement: Placement) -> bool:
    count = len(placement.graph.sizes)
    return count <= MOST_SUBDOMAINS and len(placement.readings) * count**2 <= MOST_WORK


def hats(places: Array, boxes: Indices) -> sparse.csr_matrix:
    """Return the multilinear hat functions at `places` in the unit box, a column for each."""
    box = np.clip(np.floor(places * boxes + 1e-9), 0, boxes - 1).astype(int)
    within = np.clip(np.round(places * boxes - box, 9), 0, 1)
    corners = np.array(list(itertools.product((0, 1), repeat=len(boxes))))
    values = np.where(corners, within[:, None], 1 - within[:, None]).prod(axis=2)
    columns = np.ravel_multi_index(tuple(np.moveaxis(box[:, None] + corners, 2, 0)), tuple(boxes + 1))
    starts = len(corners) * np.arange(len(places) + 1)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(places), np.prod(boxes + 1)))


def lattice_gram(model: Model, placement: Placement, point: Point) -> Array:
    """Return JᵀJ for the derivative in σ and in the unknowns' factors. Collective."""
    system = model.system
    ranks, parameters, single = system.ranks, system.parameters, replace(system.stiffness, experiments=1)
    extent = ranks.max(placement.nodes.max(axis=0, initial=0.0))
    lattice = hats(placement.nodes / extent, _boxes(placement, extent))
    stiffness = sparse.diags(np.repeat(point.sigma, np.diff(single.starts))) @ single.matrix
    terms = list(zip(system.unknowns, point.factors, strict=True))
    forces = [term.matrix @ point.state - term.load for term, _ in terms]
    placing = sparse.identity(parameters.count, format="csr")[parameters.ids].T
    gram = np.zeros((parameters.count + len(terms),) * 2)
    for readings in placement.readings:
        own = slice(readings.experiment * single.dof_count, (readings.experiment + 1) * single.dof_count)
        parts = ((factor - 1) * term.matrix.block(readings.experiment) for term, factor in terms)
        transfer, floats = sum(parts, system.transfer.block(readings.experiment)), readings.rows in system.floating
        basis = lattice if floats else (sparse.diags(system.free[own].astype(float)) @ lattice).tocsr()
        broken, seen = basis[single.dofs], system.observation[readings.rows, own] @ basis
        operator = placement.whole(broken.T @ (stiffness @ broken) + basis.T @ transfer @ basis)
        # The shift serves hats that the mesh cannot tell apart, and a constant that nothing fixes.
        diagonal = operator.diagonal()
        operator = (operator + sparse.diags(np.where(diagonal > 0, 1e-10 * diagonal, diagonal.max()))).tocoo()
        solver = model.local_solver(operator.shape[0], operator.row, operator.col)
        solver.set_values(operator.data)
        of_factors = np.reshape([force[own] @ basis for force in forces], (-1, basis.shape[1]))
        of_sigma = placing @ (single.functionals(point.state[own]) @ basis)
        loads = placement.whole(sparse.vstack([of_sigma, sparse.csr_matrix(of_factors)], format="csr"))
        weight = system.weight[readings.rows, readings.rows]
        mass, tangents = placement.whole(seen.T @ weight @ seen), np.empty(loads.shape)
        means = mass @ np.ones(mass.shape[0]) / mass.sum() if floats else None
        for first in range(0, len(gram), BLOCK):  # blocks stay in cache, and spare the lower triangle
            block, done = slice(first, first + BLOCK), slice(first + BLOCK)
            solved = solver.solve(loads[block].toarray().T)
            solved -= 0.0 if means is None else means @ solved
            tangents[block] = solved.T
            gram[done, block] += tangents[done] @ (mass @ solved)
    return np.triu(gram) + np.triu(gram, 1).T
