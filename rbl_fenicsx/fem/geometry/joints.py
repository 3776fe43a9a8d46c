"""Where a mesh touches or covers itself, and how many pieces it has."""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import geometry, la
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbl_fenicsx.arrays import Array, Indices, Mask, keyed_uniform
from rbl_fenicsx.fem.geometry.domain import Domain, format_point, three_rows
from rbl_fenicsx.fem.geometry.locate import _pull_back
from rbl_fenicsx.parallel import rows_before

SAMPLED_CELLS = 2000


class Finding(NamedTuple):
    """How many facets or cells were found, and where one of them is."""

    number: int
    place: str | None


class Contacts(NamedTuple):
    """Boundary facets that lie against another cell, and cells whose centre lies in another."""

    seams: Finding
    overlaps: Finding


def rounding_gap(spacing: Array, reach: float) -> Array:
    """Return how far apart two copies of a point may be: single precision, but far less than a cell.

    Args:
        reach: The largest magnitude of a coordinate.
    """
    return np.minimum(1e-3 * spacing, 2e-6 * reach)


def linked(first: Indices, second: Indices, count: int) -> tuple[int, Indices]:
    """Return the number of sets that the pairs join, and the set of each of `count` items."""
    graph = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)


def count_pieces(domain: Domain) -> int:
    """Count the parts that share no node. Collective."""
    cells, comm = domain.cell_nodes, domain.comm
    count, piece = linked(cells[:, :1].repeat(cells.shape[1]), cells.ravel(), len(domain.nodes))
    own = rows_before(comm, count) + piece.astype(np.int64)
    owners = la.vector(domain.mesh.geometry.index_map(), dtype=np.int64)
    owners.array[:] = own
    owners.scatter_forward()
    pairs = np.unique(np.column_stack([own, owners.array])[own != owners.array], axis=0)
    first, second = np.concatenate(comm.allgather(pairs)).T
    return linked(first, second, comm.allreduce(count))[0]


def _in_other_cell(domain: Domain, points: Array, cells: Indices) -> Mask:
    """Tell for each point whether a cell other than its entry of `cells` holds it. Collective."""
    comm, slack = domain.comm, 1e-12 * domain.extent.max()
    # A curved cell bulges beyond its nodes.
    bulge = 0.1 * np.ptp(domain.nodes[domain.cell_nodes], axis=1).max(initial=0) if _is_curved(domain) else 0
    box = domain.nodes.min(axis=0, initial=np.inf) - bulge, domain.nodes.max(axis=0, initial=-np.inf) + bulge
    sent = [np.flatnonzero(((points >= low) & (points <= high)).all(axis=1)) for low, high in comm.allgather(box)]
    asked = comm.alltoall([(points[rows], domain.cell_keys[cells[rows]]) for rows in sent])
    owned = np.arange(domain.cell_count, dtype=np.int32)
    tree = geometry.bb_tree(domain.mesh, domain.dimension, padding=slack, entities=owned)
    answers = []
    for places, keys in asked:
        held = np.zeros(len(places), dtype=bool)
        for first in range(0, len(places), 5000):
            hits = geometry.compute_collisions_points(tree, three_rows(places[first : first + 5000]).T.copy())
            rows = first + np.repeat(np.arange(hits.num_nodes), np.diff(hits.offsets))
            other = domain.cell_keys[hits.array] != keys[rows]
            if other.any():
                held[rows[other][_pull_back(domain, places[rows[other]], hits.array[other])[1] < 1e-10]] = True
        answers.append(held)
    found = np.zeros(len(points), dtype=bool)
    for rows, held in zip(sent, comm.alltoall(answers), strict=True):
        found[rows[held]] = True
    return found


def _is_curved(domain: Domain) -> bool:
    return domain.geometry_element.degree > 1


def _images(domain: Domain, reference: Array, cells: Indices) -> Array:
    return domain.geometry_element.tabulate(0, reference)[0, :, :, 0] @ domain.nodes[domain.cell_nodes[cells]]


def _beyond_boundary(domain: Domain) -> tuple[Indices, Array]:
    """Return each boundary facet's cell, and points just outside the facet as [facet, point, axis].

    They lie off its middle and near its corners, which are all that touches where a seam is curved.
    """
    topology, dimension = domain.mesh.topology, domain.dimension
    vertices, sides = basix.geometry(domain.cell_type), basix.topology(domain.cell_type)[dimension - 1]
    exterior = domain.exterior_facets
    topology.create_connectivity(dimension, dimension - 1)
    of_cell = topology.connectivity(dimension, dimension - 1).array.reshape(-1, len(sides))[: domain.cell_count]
    outer, reach = np.isin(of_cell, exterior), np.abs([domain.low, domain.high]).max()
    cells, points = [], []
    for side, corners in enumerate(sides):
        cells.append(np.flatnonzero(outer[:, side]))
        middle = vertices[corners].mean(axis=0)
        reference = np.vstack([middle, 0.9 * vertices[corners] + 0.1 * middle])
        on = _images(domain, reference, cells[-1])
        outward = (_images(domain, reference + 0.01 * (middle - vertices.mean(axis=0)), cells[-1]) - on) / 0.01
        depth = np.linalg.norm(outward, axis=-1, keepdims=True)
        points.append(on + outward / depth * rounding_gap(4 * depth, 2 * reach))
    return np.concatenate(cells), np.concatenate(points)


def _finding(domain: Domain, points: Array) -> Finding:
    lowest = min(np.round(points / domain.extent.max(), 5).tolist(), default=None)
    places = [place for place in domain.comm.allgather(lowest) if place]
    place = format_point(np.array(min(places)) * domain.extent.max() + 0.0) if places else None
    return Finding(domain.comm.allreduce(len(points)), place)


def find_contacts(domain: Domain) -> Contacts:
    """Look at all boundary facets, their cells, and a sample of the other cells. Collective."""
    outer_cells, beyond = _beyond_boundary(domain)
    sampled = (keyed_uniform(domain.cell_keys) + 1) / 2 < SAMPLED_CELLS / domain.global_cell_count
    cells = np.union1d(outer_cells, np.flatnonzero(sampled))
    centres = _images(domain, basix.geometry(domain.cell_type).mean(axis=0, keepdims=True), cells)[:, 0]
    points = np.concatenate([centres, beyond.reshape(-1, domain.dimension)])
    held = _in_other_cell(domain, points, np.concatenate([cells, outer_cells.repeat(beyond.shape[1])]))
    covered, touching = held[: len(cells)], held[len(cells) :].reshape(beyond.shape[:2]).any(axis=1)
    seam = touching & ~np.isin(outer_cells, cells[covered])
    return Contacts(_finding(domain, beyond[seam, 0]), _finding(domain, centres[covered]))
