"""DOLFINx's box of tetrahedra, written down block by block. DOLFINx would search for its topology, which is slow."""

from collections.abc import Sequence

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem, mesh

from rbl_fenicsx.arrays import Indices

# The corners of a brick's six cells, whose bits are x, y and z.
_CELLS = np.array([[0, 1, 3, 7], [0, 1, 7, 5], [0, 5, 7, 4], [0, 3, 2, 7], [0, 6, 4, 7], [0, 2, 6, 7]])


def block_counts(cells: Sequence[int], ranks: int) -> Indices:
    """Return into how many blocks to cut each axis."""
    blocks = np.empty(len(cells), dtype=int)
    blocks[np.argsort(cells, kind="stable")[::-1]] = MPI.Compute_dims(ranks, len(cells))
    return blocks


def _lattice(first: Indices, last: Indices) -> Indices:
    """Return the places between two corners as [axis, place], with x fastest."""
    return np.indices(tuple((last - first)[::-1]))[::-1].reshape(3, -1) + first[:, None]


def _numbers(places: Indices, widths: Indices) -> Indices:
    return places[0] + widths[0] * (places[1] + widths[1] * places[2])


def box_of_tetrahedra(comm: MPI.Comm, cells: Sequence[int], size: Sequence[float]) -> mesh.Mesh:
    """No axis may have more blocks than cells. Collective."""
    counts, blocks = np.array(cells)[:, None], block_counts(cells, comm.size)[:, None]
    of_rank = np.array(np.unravel_index(np.arange(comm.size), tuple(blocks[:, 0])))
    firsts, lasts = (-(-(of_rank + end) * counts // blocks) for end in (0, 1))
    # A vertex belongs to the brick above it, or at the top to the last one.
    widths = lasts - firsts + (lasts == counts)
    starts, first, last = np.cumsum([0, *widths.prod(axis=0)]), firsts[:, comm.rank], lasts[:, comm.rank]
    places = _lattice(first, last + 1)
    owners = np.ravel_multi_index(tuple(np.minimum(places, counts - 1) * blocks // counts), tuple(blocks[:, 0]))
    order, owned = np.argsort(owners != comm.rank, kind="stable"), int(widths[:, comm.rank].prod())
    places, others = places[:, order], owners[order[owned:]]
    ghosts = starts[others] + _numbers(places[:, owned:] - firsts[:, others], widths[:, others])
    vertices = common.IndexMap(comm, owned, ghosts.astype(np.int64), others.astype(np.int32), 7012)
    bricks, reach = _lattice(first, last), last + 1 - first
    corners = _numbers(np.array([_CELLS & 1, _CELLS >> 1 & 1, _CELLS >> 2]), reach).astype(np.int32)
    lowest = _numbers(bricks - first[:, None], reach).astype(np.int32)
    nodes = np.argsort(order).astype(np.int32)[lowest[:, None, None] + corners].reshape(-1, 4)
    keys = (6 * _numbers(bricks, counts)[:, None] + np.arange(6)).ravel()
    kind, links = mesh.CellType.tetrahedron, cpp.graph.AdjacencyList_int32(nodes)
    topology = cpp.mesh.Topology(kind, vertices, common.IndexMap(comm, len(nodes)), links, keys)
    element = basix.ufl.element("Lagrange", kind.name, 1, lagrange_variant=basix.LagrangeVariant.unset, shape=(3,))
    points = np.ascontiguousarray((places * (np.array(size)[:, None] / counts)).T)
    geometry = mesh.create_geometry(
        vertices, nodes, fem.coordinate_element(kind, 1), points, _numbers(places, counts + 1)
    )
    return mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))
