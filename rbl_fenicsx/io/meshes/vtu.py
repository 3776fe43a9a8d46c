"""Meshes and fields from the grids of the VTK family."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.joints import rounding_gap
from rbl_fenicsx.io.account import used
from rbl_fenicsx.io.meshes.raw_mesh import OFFERED, Block, RawMesh
from rbl_fenicsx.io.meshes.seams import first_alike
from rbl_fenicsx.io.meshes.snapshots import ABSENT_CELL, GHOSTS, Fields, as_fields, choose_time
from rbl_fenicsx.io.meshes.tag_arrays import choose_tags
from rbl_fenicsx.io.meshes.vtk_parts import read_parts
from rbl_fenicsx.io.vtu_grid import CELL_CODES

_KINDS = {code: kind for kind, codes in CELL_CODES.items() for code in codes}
_EMPTY, _POLYGON = 0, 7
_CHAINS = {2: ("point", 1), 4: ("interval", 2), 6: ("triangle", 3)}  # each run of so many nodes is a cell
_ANY_WIDTH = (36, *range(60, 90))  # quadratic polygons, and Lagrange and Bézier cells
_BRICKS = {8: "quadrilateral", 11: "hexahedron"}  # pixels and voxels, whose order is that of Basix
_NODE_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalNodeIds", "GlobalPointIds")


def _scalars(data: Any) -> dict[str, Array]:
    arrays = {name: np.asarray(data[name]) for name in data}
    return {
        name: array.ravel() for name, array in arrays.items() if array.size == len(array) and array.dtype.kind in "fiub"
    }


def _offsets(grid: Any) -> Indices:
    return np.array(grid.GetCells().GetOffsetsArray())  # PyVista's name for these depends on its version


def _check_widths(grid: Any) -> None:
    import pyvista
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    widths, model = np.diff(_offsets(grid)), vtkGenericCell()
    for code in np.unique(grid.celltypes).tolist():
        model.SetCellType(pyvista.CellType(code))
        fixed = model.GetNumberOfPoints() if code not in _ANY_WIDTH else 0
        if fixed and (widths[grid.celltypes == code] != fixed).any():
            raise ValueError(f"a cell of type {code} does not have {fixed} nodes")


def _unstructured(grid: Any) -> Any:
    """Return the grid with its cells listed. VTK reads past its arrays if these do not fit together."""
    for data, count in ((grid.point_data, grid.n_points), (grid.cell_data, grid.n_cells)):
        if any(len(data[name]) != count for name in data):
            raise ValueError("an array has another length than the grid")
    lists = {"vtkUnstructuredGrid": ["Cells"], "vtkPolyData": ["Verts", "Lines", "Polys", "Strips"]}
    for name in lists.get(grid.GetClassName(), ()):
        if (cells := getattr(grid, f"Get{name}")()) is not None and cells.GetNumberOfCells():
            low, high = cells.GetConnectivityArray().GetRange()
            if not cells.IsValid() or low < 0 or high >= grid.n_points:
                raise ValueError("a cell refers to a node that is not there")
    grid = grid if grid.IsA("vtkUnstructuredGrid") else grid.cast_to_unstructured_grid()
    if grid.n_cells:
        _check_widths(grid)
    return grid


def _present(grid: Any) -> Mask:
    """Mark the cells that are neither ghosts nor hidden."""
    flags = np.asarray(grid.cell_data[GHOSTS]).astype(int) if GHOSTS in grid.cell_data else 0
    return (grid.celltypes != _EMPTY) & (flags & ABSENT_CELL == 0)


def _stacked(parts: list[Fields]) -> Fields:
    """An array that some part lacks is missing there."""
    names = dict.fromkeys(name for _, arrays in parts for name in arrays)
    return np.concatenate([points for points, _ in parts]), {
        name: np.concatenate([arrays.get(name, np.full(len(points), np.nan)) for points, arrays in parts])
        for name in names
    }


def _dimension(grid: Any) -> int:
    firsts = np.unique(grid.celltypes, return_index=True)[1] if grid.n_cells else ()
    return max((grid.GetCell(first).GetCellDimension() for first in firsts), default=0)


def read_fields(path: Path, time: float | None = None) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres. Blocks of the boundary are left out."""
    grids = [_unstructured(part.grid) for part in read_parts(path, lambda times: choose_time(times, time, path))]
    top = max(map(_dimension, grids))
    at_nodes, at_cells = [], []
    for grid in (grid for grid in grids if _dimension(grid) == top):
        at_nodes.append(as_fields(np.array(grid.points), _scalars(grid.point_data), "Node"))
        # VTK gives no centre to an empty cell.
        filled = grid.celltypes != _EMPTY if grid.n_cells else slice(None)
        arrays = {name: array[filled] for name, array in _scalars(grid.cell_data).items()}
        centres = np.array(grid.cell_centers().points) if arrays else np.zeros((0, 3))
        at_cells.append(as_fields(centres, arrays, "Cell"))
    return _stacked(at_nodes), _stacked(at_cells)


def _block(code: int, nodes: Indices, tags: Indices | None) -> Block:
    width = nodes.shape[1]
    if code in _BRICKS:
        return Block(_BRICKS[code], nodes, tags)
    if code in _CHAINS:
        kind, run = _CHAINS[code]
        runs = sliding_window_view(nodes, run, axis=1).reshape(-1, run)
        return Block.of(kind, runs, None if tags is None else tags.repeat(width - run + 1), "vtk")
    if code == _POLYGON and width in (3, 4):
        return Block.of("triangle" if width == 3 else "quadrilateral", nodes, tags, "vtk")
    if code not in _KINDS:
        import pyvista

        name = pyvista.CellType(code).name.lower().replace("_", " ")
        raise InputError(f"it has cells of VTK's type {code} ({name}, with {width} nodes). {OFFERED}")
    return Block.of(_KINDS[code], nodes, tags, "vtk")


def _blocks(grid: Any, tags: Indices | None, places: Indices | None) -> Iterator[Block]:
    """Yield the cells by kind. With `places`, a cell comes where its first copy stands, which may be a ghost."""
    if not grid.n_cells:
        return
    nodes = np.array(grid.cell_connectivity, dtype=np.int64)
    ends = _offsets(grid)
    widths, present = np.diff(ends), _present(grid)
    for code, width in np.unique([grid.celltypes[present], widths[present]], axis=1).T:
        rows = np.flatnonzero((grid.celltypes == code) & (widths == width))
        cells = nodes[ends[rows, None] + np.arange(width)]
        order = np.arange(len(rows)) if places is None else np.argsort(first_alike(places[cells]), kind="stable")
        order = order[present[rows[order]]]
        yield _block(code, cells[order], None if tags is None else tags[rows[order]].astype(np.int64))


def _numbered_nodes(grids: list[Any], points: Array) -> Indices | None:
    """Return for each node its first copy, if the pieces number their nodes as one mesh."""
    for name in (name for name in _NODE_NUMBERS if all(name in grid.point_data for grid in grids)):
        numbers = np.concatenate([np.asarray(grid.point_data[name]).ravel() for grid in grids])
        first = first_alike(numbers[:, None])
        gap = rounding_gap(np.ptp(points, axis=0).max() / len(points) ** 0.5, np.abs(points).max())
        if np.abs(points - points[first]).max() <= gap:
            return first
    return None


def read_vtk(path: Path) -> RawMesh:
    """Read a series at its first time. Named blocks without an array of groups are the groups."""

    def first_time(times: Sequence[float]) -> float | None:
        if len(set(times)) > 1:
            used("of its first time")
        return times[0] if times else None

    parts = read_parts(path, first_time)
    grids = [_unstructured(part.grid) for part in parts]
    points = np.concatenate([np.array(grid.points, dtype=float) for grid in grids])
    tags = [choose_tags(_scalars(grid.cell_data), path) for grid in grids]
    names = list(dict.fromkeys(part.name for part in parts if part.name))
    names = names if len(names) > 1 and all(found is None for found in tags) else []
    renumber, places, first = np.arange(len(points)), None, None
    in_pieces = any(part.in_pieces for part in parts) or (len(parts) > 1 and not names)
    if in_pieces:
        # Sorted by place, the nodes' order does not depend on the pieces.
        places = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(places, kind="stable")
        first = _numbered_nodes(grids, points)
        points, renumber = points[order], np.argsort(order)[renumber if first is None else first]
    blocks, start = [], 0
    for part, grid, found in zip(parts, grids, tags, strict=True):
        numbers = np.full(grid.n_cells, names.index(part.name) + 1) if part.name in names else found
        own = _blocks(grid, numbers, None if places is None else places[start:])
        blocks += [block._replace(nodes=renumber[start + block.nodes]) for block in own]
        start += grid.n_points
    by_key = {(dimension, number): name for dimension in range(4) for number, name in enumerate(names, start=1)}
    return RawMesh(points, blocks, by_key, cut_up=in_pieces and first is None)
