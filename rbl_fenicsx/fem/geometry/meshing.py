"""Making a distributed mesh: a box, or the arrays that a file reader returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
from dolfinx import cpp, graph, io, mesh

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.compat import TAKES_TOPOLOGY, create_mesh
from rbl_fenicsx.fem.geometry.bricks import block_counts, box_of_tetrahedra
from rbl_fenicsx.fem.geometry.domain import Domain, groups_of

CELL_DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}


class UnusedNodes(Exception):
    """DOLFINx can only distribute tags over nodes that are numbered without gaps."""


class GroupName(str):
    """A group's name, with another that finds it if no group has that one as its own."""

    alias = ""

    @classmethod
    def of(cls, name: str, alias: str) -> "GroupName":
        made = cls(name)
        made.alias = alias
        return made


class TagLayer(NamedTuple):
    """Entities by their vertices, each at most once, and a group number for each."""

    dimension: int
    entities: Indices
    numbers: Indices


@dataclass
class MeshArrays:
    """One rank's share of a mesh. Nodes are numbered through the ranks' shares in turn.

    Attributes:
        cells: Rows of node numbers, in the order of Basix.
        names: The groups' names by dimension and number.
    """

    cell_type: str
    degree: int
    points: Array
    cells: Indices
    layers: list[TagLayer] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)

    def without_rows(self) -> "MeshArrays":
        """Return the share of a rank that has read nothing."""
        layers = [TagLayer(layer.dimension, layer.entities[:0], layer.numbers[:0]) for layer in self.layers]
        return MeshArrays(self.cell_type, self.degree, self.points[:0], self.cells[:0], layers, self.names)


def distribute(comm: MPI.Comm, arrays: MeshArrays) -> Domain:
    """Partition a mesh and carry its groups along. Collective.

    Raises:
        UnusedNodes: If there are groups and some node belongs to no cell.
    """
    element = basix.ufl.element(
        "Lagrange",
        arrays.cell_type,
        arrays.degree,
        basix.LagrangeVariant.equispaced,
        shape=(arrays.points.shape[1],),
    )
    msh = create_mesh(comm, arrays.cells, element, arrays.points)
    if arrays.layers and msh.geometry.index_map().size_global != comm.allreduce(len(arrays.points)):
        raise UnusedNodes
    tags = []
    for layer in arrays.layers:
        msh.topology.create_entities(layer.dimension)
        msh.topology.create_connectivity(layer.dimension, msh.topology.dim)
        entities, numbers = io.distribute_entity_data(
            msh,
            layer.dimension,
            np.ascontiguousarray(layer.entities, np.int64),
            layer.numbers.astype(np.int32),
        )
        adjacency = graph.adjacencylist(entities.astype(np.int32))
        tags.append(mesh.meshtags_from_entities(msh, layer.dimension, adjacency, numbers))
    return Domain(msh, groups_of(msh, tags, arrays.names))


def _block_partitioner(cells: Sequence[int]) -> Callable[..., Any]:
    """Cut a box into blocks, which is far quicker than partitioning its graph and as good."""

    def partition(comm: MPI.Comm, count: int, cell_types: Any, vertices: list[Indices]) -> Any:
        blocks = block_counts(cells, count)
        # DOLFINx numbers a box's vertices with x fastest; a cell's lowest is a corner of its brick.
        lowest = np.reshape(vertices[0], (-1, cpp.mesh.cell_num_vertices(cell_types[0]))).min(axis=1)
        places = np.array(np.unravel_index(lowest, np.add(cells, 1), order="F")).T
        ranks = np.ravel_multi_index(tuple((places * blocks // cells).T), tuple(blocks), mode="clip")
        return cpp.graph.AdjacencyList_int32(ranks.astype(np.int32)[:, None])

    return partition


def box(comm: MPI.Comm, cells: Sequence[int], size: Sequence[float], cell_type: str) -> Domain:
    """Mesh the box from the origin to `size`. Collective."""
    if cell_type == "tetrahedron" and TAKES_TOPOLOGY and (block_counts(cells, comm.size) <= cells).all():
        return Domain(box_of_tetrahedra(comm, cells, size))
    partitioner = _block_partitioner(cells) if comm.size > 1 else None
    if len(cells) == 1:
        return Domain(mesh.create_interval(comm, cells[0], [0.0, size[0]], partitioner=partitioner))
    create = mesh.create_rectangle if len(cells) == 2 else mesh.create_box
    corners = [np.zeros(len(cells)), np.array(size, dtype=float)]
    return Domain(create(comm, corners, list(cells), mesh.CellType[cell_type], partitioner=partitioner))
