"""Reading VTU files, with VTK's own reader."""

from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.meshes.raw_mesh import OFFERED, Block, RawMesh
from rbl_fenicsx.io.meshes.tag_arrays import choose_tags
from rbl_fenicsx.io.vtu_grid import CELL_CODES, read_grid

Fields = tuple[Array, dict[str, Array]]  # points, and scalar arrays by name


def _scalars(data: Any) -> dict[str, Array]:
    arrays = {name: np.asarray(data[name]) for name in data if not name.startswith("vtk")}
    return {
        name: array.ravel() for name, array in arrays.items() if array.size == len(array) and array.dtype.kind in "fiu"
    }


def read_fields(path: Path) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres."""
    grid, _ = read_grid(path)
    return (np.array(grid.points), _scalars(grid.point_data)), (
        np.array(grid.cell_centers().points),
        _scalars(grid.cell_data),
    )


def read_vtu(path: Path) -> RawMesh:
    grid, pieces = read_grid(path)
    points, nodes = np.array(grid.points, dtype=float), np.array(grid.cell_connectivity)
    ends = np.array(grid.GetCells().GetOffsetsArray())  # PyVista's name for these depends on its version
    if pieces > 1:  # each piece has its own copy of the nodes on its border
        points, merged = np.unique(points, axis=0, return_inverse=True)
        nodes = merged.ravel()[nodes]
    whole = {
        name: array
        for name, array in _scalars(grid.cell_data).items()
        if array.dtype.kind != "f" or "tag" in name.lower()
    }
    name = choose_tags(whole, path)
    kinds = {code: kind for kind, codes in CELL_CODES.items() for code in codes}
    blocks = []
    for code, width in np.unique([grid.celltypes, np.diff(ends)], axis=1).T:
        if code not in kinds:
            raise InputError(f"it has cells of VTK's type {code}. {OFFERED}")
        rows = np.flatnonzero((grid.celltypes == code) & (np.diff(ends) == width))
        tags = None if name is None else whole[name][rows].astype(np.int64)
        blocks.append(Block.of(kinds[code], nodes[ends[rows, None] + np.arange(width)], tags, "vtk"))
    return RawMesh(points, blocks)
