"""A mesh as a file holds it, and the tidying that DOLFINx needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import cpp, mesh

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION, MeshArrays, TagLayer
from rbl_fenicsx.io.account import counted, left
from rbl_fenicsx.io.meshes.seams import Merged, check_conforming, first_alike, merge_nodes, nodes_at

_NODE_COUNTS = {
    "point": (1,),
    "interval": (2, 3, 4, 5, 6),
    "triangle": (3, 6, 10, 15, 21),
    "quadrilateral": (4, 9, 16, 25),
    "tetrahedron": (4, 10, 20, 35),
    "hexahedron": (8, 27, 64),
}
_HALVES = {1: [[0, 1, 3], [0, 3, 2]], 2: [[0, 1, 3, 6, 8, 4], [0, 3, 2, 7, 5, 8]]}
OFFERED = (
    "Use triangles, quadrilaterals, tetrahedra or hexahedra with all their nodes "
    "(in Gmsh: Mesh.SecondOrderIncomplete = 0)."
)
SIMPLER = "Use triangles or tetrahedra of first or second order, or quadrilaterals or hexahedra of first order."


class Block(NamedTuple):
    """Elements of one kind, with nodes in the order of Basix.

    Attributes:
        tags: A group's number for each element. An element in two groups appears twice.
    """

    cell_type: str
    nodes: Indices
    tags: Indices | None

    @classmethod
    def of(cls, cell_type: str, nodes: Indices, tags: Indices | None, order: str) -> "Block":
        """Make a block from nodes in the order of "gmsh" or "vtk"."""
        if nodes.shape[1] not in _NODE_COUNTS.get(cell_type, ()):
            raise InputError(f"it has {cell_type} cells with {nodes.shape[1]} nodes. {OFFERED}")
        if CELL_DIMENSION[cell_type] > 1:
            # Both order a triangle's nodes alike, and DOLFINx knows VTK's order to any degree.
            permutation = cpp.io.perm_gmsh if order == "gmsh" and cell_type != "triangle" else cpp.io.perm_vtk
            nodes = nodes[:, permutation(mesh.CellType[cell_type], nodes.shape[1])]
        return cls(cell_type, nodes.astype(np.int64), tags)

    @property
    def dimension(self) -> int:
        return CELL_DIMENSION[self.cell_type]

    @property
    def degree(self) -> int:
        return _NODE_COUNTS[self.cell_type].index(self.nodes.shape[1]) + 1

    @property
    def vertices(self) -> Indices:
        return self.nodes[:, : len(basix.geometry(basix.CellType[self.cell_type])) if self.dimension else 1]


@dataclass
class RawMesh:
    """A file's nodes and elements.

    Attributes:
        cut_up: It was saved in pieces that do not say which of their nodes are the same.
    """

    points: Array
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    cut_up: bool = False


def _occurrence(rows: Indices) -> Indices:
    """Count for each row the earlier rows that have the same entries in any order."""
    first = first_alike(rows)
    order = np.argsort(first, kind="stable")
    new = first[order] == order
    place = np.arange(len(rows))
    occurrence = np.empty_like(place)
    occurrence[order] = place - np.maximum.accumulate(place * new)
    return occurrence


def _as_triangles(block: Block) -> Block:
    if block.cell_type != "quadrilateral":
        return block
    if block.degree not in _HALVES:
        raise InputError("it mixes triangles and quadrilaterals of third or higher order. Mesh it with one kind.")
    halves = _HALVES[block.degree]
    tags = None if block.tags is None else block.tags.repeat(2)
    return Block("triangle", block.nodes[:, halves].reshape(-1, len(halves[0])), tags)


def plane_or_space(points: Array, dimension: int, extent: Array) -> Array:
    """Drop the constant z of a plane mesh."""
    if len(extent) < dimension or not np.isfinite(extent).all():
        raise InputError("some of its coordinates are missing or not finite. Save it again.")
    if dimension < len(extent) and extent[2] > 1e-9 * extent.max():
        raise InputError(
            "it is a surface that does not lie in a plane z = constant. Move it there or, for a solid, mesh the "
            "volume and give it a physical group."
        )
    return points[:, :dimension]


def _evenly_spaced(points: Array, cells: Indices, cell_type: str, degree: int) -> Array:
    """Move nodes that lie at Gauss–Lobatto points, as DOLFINx writes a function of degree 3 or more.

    Taken as evenly spaced, they would warp the inside of every cell.
    """
    kind, family, variants = basix.CellType[cell_type], basix.ElementFamily.P, basix.LagrangeVariant
    even, lobatto = (basix.create_element(family, kind, degree, v) for v in (variants.equispaced, variants.gll_warped))
    linear, nodes = basix.create_element(family, kind, 1), points[cells]
    off_even, off_lobatto = (
        np.abs(linear.tabulate(0, element.points)[0, :, :, 0] @ nodes[:, : linear.dim] - nodes).max(axis=(1, 2))
        for element in (even, lobatto)
    )
    if np.mean(off_lobatto < 0.5 * off_even) < 0.5:
        return points
    moved = points.copy()
    moved[cells] = lobatto.tabulate(0, even.points)[0, :, :, 0] @ nodes
    return moved


def tidy(raw: RawMesh, merge: bool = True) -> tuple[MeshArrays, Merged]:
    """Split mixed cells, merge copies of nodes, and drop repeated cells and unused nodes. The rest keep their order."""
    if raw.cut_up and not merge:
        raise InputError(
            "it was saved in pieces, whose borders cannot be told from cracks. Save it in one piece, or remove "
            'seams = "keep".'
        )
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "it has no surface or volume cells. In Gmsh, mesh in 2D or 3D and give the cells a physical group."
        )
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(raw.points) for block in blocks):
        raise InputError("an element refers to a node that is not there. Save the mesh again.")
    if dimension == 2 and len({block.cell_type for block in blocks if block.dimension == 2}) > 1:
        blocks = [_as_triangles(block) for block in blocks]
    top = [block for block in blocks if block.dimension == dimension]
    # A block of tags may list the cells by their vertices alone.
    degree = max(block.degree for block in top)
    cells = np.concatenate(
        [block.nodes for block in top if (block.cell_type, block.degree) == (top[0].cell_type, degree)]
    )
    if len({block.cell_type for block in top}) > 1:
        raise InputError("it mixes tetrahedra and hexahedra. Mesh it with one kind.")
    cells = cells[_occurrence(cells) == 0]
    if any(block.degree < degree and not np.isin(block.nodes, cells).all() for block in top):
        raise InputError("it mixes cells of different order. Mesh it with one order.")
    used = np.bincount(cells.ravel(), minlength=len(raw.points)) > 0
    points = plane_or_space(raw.points, dimension, np.ptp(raw.points[used], axis=0))
    first, merged = merge_nodes(points, cells, top[0].cell_type) if merge else (np.arange(len(points)), Merged())
    cells = first[cells]
    if merged.cells:
        cells = cells[_occurrence(cells) == 0]
    check_conforming(cells, top[0].cell_type)
    points = _evenly_spaced(points, cells, top[0].cell_type, degree) if degree > 2 else points
    kept = used & (first == np.arange(len(points)))
    # A block of the boundary may have its own copies of the nodes.
    strays = np.flatnonzero(~used & np.isfinite(points).all(axis=1))
    first[strays] = nodes_at(points, np.flatnonzero(kept), strays)
    renumber = (np.cumsum(kept) - 1)[first]
    layers = []
    for kind in sorted({block.cell_type for block in blocks if block.tags is not None}):
        tagged = [
            (block.vertices, block.tags) for block in blocks if block.cell_type == kind and block.tags is not None
        ]
        entities, numbers = (np.concatenate(part) for part in zip(*tagged, strict=True))
        if CELL_DIMENSION[kind] == 2 and (kind == "triangle") != (top[0].cell_type in ("triangle", "tetrahedron")):
            left(f"{counted(len(entities), kind)} that no cell has as a face")
            continue
        on_mesh = kept[first[entities]].all(axis=1)
        if not on_mesh.all():
            left(f"{counted(np.sum(~on_mesh), 'tagged element')} off the cells")
        entities, numbers = renumber[entities[on_mesh]], numbers[on_mesh]
        turn = _occurrence(entities)
        layers += [TagLayer(CELL_DIMENSION[kind], entities[turn == t], numbers[turn == t]) for t in np.unique(turn)]
    return MeshArrays(top[0].cell_type, degree, points[kept], renumber[cells], layers, raw.names), merged
