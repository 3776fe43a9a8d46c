"""Finding the cell of each point, and the matrix that evaluates a state there."""

from dataclasses import dataclass

import numpy as np
from dolfinx import geometry
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, format_point, three_rows
from rbl_fenicsx.fem.geometry.selection import span_of
from rbl_fenicsx.fem.measured import Origin


@dataclass(frozen=True, eq=False)
class Located:
    """The points that this rank evaluates: their rows in the input, their cells, and the matrix."""

    rows: Indices
    cells: Indices
    matrix: sparse.csr_matrix


def _pull_back(domain: Domain, points: Array, cells: Indices) -> tuple[Array, Array]:
    """Return the reference point in each cell nearest to its point, and the gap over the cell's size."""
    element = domain.geometry_element
    nodes = domain.nodes[domain.cell_nodes[cells]]
    points, nodes = points - nodes[:, 0], nodes - nodes[:, :1]
    reference = np.tile(element.points.mean(axis=0), (len(cells), 1))
    for _ in range(1 if domain.is_simplex and element.degree == 1 else 10):
        image, *columns = np.einsum("dpn,pnx->dpx", element.tabulate(1, reference)[..., 0], nodes)
        jacobian = np.stack(columns, axis=-1)
        gaps = (points - image)[..., None]
        if domain.axes > domain.dimension:
            jacobian, gaps = jacobian.swapaxes(1, 2) @ jacobian, jacobian.swapaxes(1, 2) @ gaps
        jacobian[np.linalg.det(jacobian) == 0] = np.eye(domain.dimension)  # a fold, outside the cell
        reference = np.clip(reference + np.linalg.solve(jacobian, gaps)[..., 0], -0.2, 1.2)
    reference = np.clip(reference, 0, 1)
    if domain.is_simplex:
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    image = np.einsum("pn,pnx->px", element.tabulate(0, reference)[0, ..., 0], nodes)
    return reference, np.linalg.norm(points - image, axis=1) / np.linalg.norm(nodes, axis=2).max(axis=1)


def _nearest_cells(domain: Domain, points: Array, padding: float) -> tuple[Indices, Array, Array]:
    cells, gaps = np.zeros(len(points), dtype=np.int32), np.full(len(points), np.inf)
    reference = np.zeros((len(points), domain.dimension))
    owned = np.arange(domain.cell_count, dtype=np.int32)
    tree = geometry.bb_tree(domain.mesh, domain.dimension, padding=padding, entities=owned)
    for first in range(0, len(points) if len(owned) else 0, 20_000):
        hits = geometry.compute_collisions_points(tree, three_rows(points[first : first + 20_000]).T.copy())
        if len(hits.array):
            rows = first + np.repeat(np.arange(hits.num_nodes), np.diff(hits.offsets))
            inside, gap = _pull_back(domain, points[rows], hits.array)
            order = np.lexsort([gap, rows])
            best = order[np.unique(rows[order], return_index=True)[1]]
            cells[rows[best]], reference[rows[best]], gaps[rows[best]] = (
                hits.array[best],
                inside[best],
                gap[best],
            )
    return cells, reference, gaps


def locate(space: Space, points: Array, origin: Origin, numbers: Indices | None = None) -> Located:
    """Give each point to one rank. All ranks pass the same points. Collective.

    A point on a curved boundary lies a little outside the cells that approximate it, and is read
    at the nearest place inside. A mesh that fills its bounding box needs no such allowance.

    Args:
        numbers: The points' rows in `origin`, if some were left out.
    """
    domain, ranks = space.domain, space.domain.ranks
    allowance = 2e-3 if domain.is_box else 0.15 if domain.is_curved else 0.05
    cells, reference, gaps = _nearest_cells(domain, points, 1e-10 * domain.extent.max())
    missed = ranks.max(-gaps) < -1e-8
    if missed.any():
        widest = ranks.largest(np.ptp(domain.nodes[domain.cell_nodes], axis=1))
        cells[missed], reference[missed], gaps[missed] = _nearest_cells(domain, points[missed], 0.2 * widest)
    least = -ranks.max(-gaps)
    outside = np.flatnonzero(least > allowance)
    if len(outside):
        row = origin.row(int(outside[0] if numbers is None else numbers[outside[0]]))
        where = (
            origin.name if len(points) == 1 and numbers is None and origin.lines is None else f"{origin.name}, {row}"
        )
        more = f", and so do {len(outside) - 1} more" if len(outside) > 1 else ""
        raise InputError(
            f"{where}: the point {format_point(points[outside[0]])} lies outside the mesh{more}. "
            f"The mesh spans {span_of(domain.low, domain.high)}. Correct the point or its unit, or remove it."
        )
    rank = float(domain.comm.rank)
    rows = np.flatnonzero(ranks.max(np.where(gaps == least, rank, -1.0)) == rank)
    size = space.element.dim
    values = space.element.tabulate(0, reference[rows])[0].ravel() if len(rows) else np.zeros(0)
    parts = (values, space.cell_dofs[cells[rows]].ravel(), size * np.arange(len(rows) + 1))
    return Located(rows, cells[rows], sparse.csr_matrix(parts, shape=(len(rows), space.length)))
