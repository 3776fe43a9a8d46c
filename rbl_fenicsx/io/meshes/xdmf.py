"""XDMF files as DOLFINx and meshio write them, whole or a share for each rank.

DOLFINx's own reader needs the grid's name, and often an HDF5 without compression.
"""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.meshing import CELL_DIMENSION
from rbl_fenicsx.io.meshes.raw_mesh import OFFERED, Block, RawMesh
from rbl_fenicsx.io.meshes.tag_arrays import choose_tags
from rbl_fenicsx.io.text import reading, require_file

Share = Callable[[int], slice]

_KINDS = {
    "polyv": "point",
    "polyl": "interval",
    "edge": "interval",
    "tri": "triangle",
    "quad": "quadrilateral",
}
_KINDS |= {"tet": "tetrahedron", "hex": "hexahedron"}
_MIXED = {
    1: ("point", 1),
    2: ("interval", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
}
_MIXED |= {9: ("hexahedron", 8), 34: ("interval", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)}
_MIXED |= {38: ("tetrahedron", 10), 50: ("hexahedron", 27)}
SUFFIXES = (".xdmf", ".xmf")


def load_h5py() -> Any:
    """Import h5py bound to its own HDF5: dolfinx.fem.petsc makes another one's symbols global."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        import h5py
    finally:
        sys.setdlopenflags(flags)
    return h5py


def _everything(count: int) -> slice:
    return slice(0, count)


class XdmfFile:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, ElementTree.parse(path).getroot()
        self.grids = [grid for grid in self.root.iter("Grid") if grid.find("Grid") is None]
        self.with_cells = [grid for grid in self.grids if grid.find("Topology") is not None]
        whole = [grid for grid in self.with_cells if grid.find("Geometry") is not None]
        self.main = max(whole, key=lambda grid: CELL_DIMENSION.get(self.kind(grid), 4), default=None)
        for group in self.root.iterfind(".//Grid[@CollectionType='Spatial']"):
            if self.main in list(group) and sum(self.kind(g) == self.kind(self.main) for g in group if g in whole) > 1:
                raise InputError("it is a spatial collection of several grids. Merge them into one, or save it as VTM.")

    def kind(self, grid: Element) -> str:
        topology = _child(grid, "Topology")
        name = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        return next((kind for start, kind in _KINDS.items() if name.startswith(start)), name)

    def row_count(self, grid: Element) -> int:
        return int(_child(_child(grid, "Topology"), "DataItem").attrib["Dimensions"].split()[0])

    def array(self, parent: Element, share: Share = _everything) -> NDArray[Any]:
        return self.values(_child(parent, "DataItem"), share)

    def values(self, item: Element, share: Share = _everything) -> NDArray[Any]:
        shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
        if item.get("Format", "XML") == "XML":
            values = np.array(text.split(), dtype=float).reshape(shape)[share(shape[0])]
            kind = item.get("DataType") or item.get("NumberType") or ("Float" if set(text) & set(".eEnN") else "Int")
            return values.astype(np.int64) if "Int" in kind else values
        if item.get("Format") != "HDF":
            raise InputError(f"its data have the format {item.get('Format')}. Save them as HDF5 or XML.")
        name, _, inside = text.rpartition(":")
        require_file(self.path.parent / name)
        with load_h5py().File(self.path.parent / name, "r", locking=False) as file:
            if file[inside].size != np.prod(shape):
                raise InputError(f"{text} does not have the size given for it. Save both files again.")
            return file[inside][share(shape[0])].reshape(-1, *shape[1:])

    def points(self, share: Share = _everything, grid: Element | None = None) -> Array:
        if self.main is None:
            raise InputError("it has no grid with a topology and a geometry. Write the mesh into it first.")
        return self.array(_child(self.main if grid is None else grid, "Geometry"), share).astype(float)

    def attributes(self, grid: Element, centre: str, share: Share = _everything) -> dict[str, NDArray[Any]]:
        found = (item for item in grid.findall("Attribute") if item.get("Center", "Node") == centre)
        arrays = {item.get("Name", ""): self.array(item, share) for item in found}
        return {name: array.ravel() for name, array in arrays.items() if array.size == len(array)}

    def blocks(self, grid: Element, share: Share = _everything) -> list[Block]:
        return self.blocks_and_rows(grid, share, tagged=True)[0]

    def blocks_and_rows(
        self, grid: Element, share: Share = _everything, tagged: bool = False
    ) -> tuple[list[Block], Indices]:
        """Return the cells by kind, and the row of each in the grid's arrays."""
        nodes, kind = self.array(_child(grid, "Topology"), share).astype(np.int64), self.kind(grid)
        tags = choose_tags(self.attributes(grid, "Cell", share), self.path) if tagged else None
        if kind != "mixed":
            return [Block.of(kind, nodes[:, None] if nodes.ndim == 1 else nodes, tags, "vtk")], np.arange(len(nodes))
        return _mixed_blocks(nodes.ravel(), tags)


def _child(parent: Element, name: str) -> Element:
    child = parent.find(name)
    if child is None:
        raise InputError(f"a <{parent.tag}> lacks its <{name}>. Save the file again.")
    return child


def _mixed_blocks(stream: Indices, tags: Indices | None) -> tuple[list[Block], Indices]:
    places: dict[int, list[tuple[int, int]]] = {}
    numbers, at, row = stream.tolist(), 0, 0
    while at < len(numbers):
        code = numbers[at]
        if code not in _MIXED:
            raise InputError(f"it has cells of XDMF's type {code}. {OFFERED}")
        at += 2 if code < 3 else 1  # points and lines state their length
        places.setdefault(code, []).append((row, at))
        at, row = at + _MIXED[code][1], row + 1
    blocks = []
    for code, pairs in places.items():
        (kind, width), (rows, starts) = _MIXED[code], np.array(pairs).T
        blocks.append(
            Block.of(kind, stream[starts[:, None] + np.arange(width)], None if tags is None else tags[rows], "vtk")
        )
    return blocks, np.array([row for pairs in places.values() for row, _ in pairs])


def read_xdmf(path: Path, tag_files: Sequence[Path], share: Share = _everything) -> RawMesh:
    """Read the mesh as the first block, then its tags. With `share`, read only those rows of each array."""
    file = XdmfFile(path)
    points = file.points(share)
    assert file.main is not None
    blocks = file.blocks(file.main, share)
    for grid in file.with_cells:
        if grid is not file.main:
            blocks += [block for block in file.blocks(grid, share) if block.tags is not None]
    for side_path in tag_files:
        with reading(side_path, "an XDMF file"):
            side = XdmfFile(side_path)
            found = [block for grid in side.with_cells for block in side.blocks(grid, share) if block.tags is not None]
            if not found:
                raise InputError("it has no cell array of whole numbers. Write the tags as integers.")
            same = side.main is None or np.array_equal(side.points(share)[:, :2], points[:, :2])
            blocks += found if same else _renumbered(found, side.points(), file.points())
    return RawMesh(points, blocks)


def _renumbered(blocks: list[Block], own_points: Array, mesh_points: Array) -> list[Block]:
    width = min(own_points.shape[1], mesh_points.shape[1])
    gap, nearest = KDTree(mesh_points[:, :width]).query(own_points[:, :width])
    if any((gap[block.nodes] > 1e-6 * np.ptp(mesh_points, axis=0).max()).any() for block in blocks):
        raise InputError("its nodes are not the mesh's. Write the tags again, or leave the file out with tags = [].")
    return [block._replace(nodes=nearest[block.nodes]) for block in blocks]
