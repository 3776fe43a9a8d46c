"""Points with values, from a file of any supported kind."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.axes import axis_columns, points_form, unnamed_columns
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.headings import DEVIATION, check_same_unit, find, named_column, value_column
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.io.measurements.xlsx_table import read_xlsx
from rbl_fenicsx.io.meshes import vtu, xdmf
from rbl_fenicsx.io.text import reading

DATA_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".npy",
    ".npz",
    ".vtu",
    ".pvtu",
    ".xdmf",
    ".xmf",
)


class Measurements(NamedTuple):
    points: Array
    values: Array
    std: Array | None
    lines: Indices | None


def _columns_of_npz(arrays: dict[str, Array]) -> dict[str, Array]:
    points = next(
        (arrays.pop(name) for name in list(arrays) if name.lower() in ("points", "coordinates", "coords")),
        None,
    )
    if points is not None:
        arrays = {**dict(zip("xyz", points.T, strict=False)), **arrays}
    axes = [name for axis in "xyz" for name in arrays if name.lower() == axis]
    shape = tuple(arrays[name].size for name in reversed(axes))
    if len(axes) > 1 and any(array.shape in (shape, shape[::-1]) for array in arrays.values()):
        # An image with its axes. A square one is indexed [y, x], as images are.
        grids = np.meshgrid(*(arrays[name] for name in reversed(axes)), indexing="ij")
        images = {name: array if array.shape == shape else array.T for name, array in arrays.items() if array.ndim > 1}
        arrays = {**dict(zip(reversed(axes), grids, strict=True)), **images}
    size = arrays[axes[0]].size if axes else None
    return {name: array.ravel() for name, array in arrays.items() if size in (None, array.size)}


def _read_numpy(path: Path, dimension: int) -> Table:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.lib.npyio.NpzFile):
        with loaded:
            arrays = {name: loaded[name] for name in loaded.files}
        if len(arrays) > 1:
            return _of_columns(path, _columns_of_npz({k: v for k, v in arrays.items() if v.dtype.kind in "fiu"}))
        (loaded,) = arrays.values()
    if loaded.dtype.names:
        return _of_columns(path, {name: loaded[name].ravel() for name in loaded.dtype.names})
    if loaded.ndim != 2 or loaded.shape[1] > 4 or loaded.dtype.kind not in "fiu":
        raise InputError(
            f"an array of shape {loaded.shape} and type {loaded.dtype} has no coordinates. Save rows of x, y, u, or "
            "an image with its axes: numpy.savez(file, x=x, y=y, u=image)."
        )
    flat_in_space = dimension == 2 and loaded.shape[1] == 4 and np.ptp(loaded[:, 2]) == 0
    return Table.of_array(path, unnamed_columns(loaded.shape[1], dimension + flat_in_space), loaded.astype(float))


def _of_columns(path: Path, columns: dict[str, Array]) -> Table:
    return Table.of_array(path, list(columns), np.column_stack(list(columns.values())).astype(float))


def _read_table(path: Path, dimension: int, column: str | None, sheet: str | None) -> Table:
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm"):
        return read_xlsx(path, points_form(dimension), sheet)
    if suffix in (".xls", ".ods", ".mat", ".h5", ".bp", ".pvd"):
        raise InputError(f"{suffix} files are not read. Save the data as CSV, xlsx, NPY, NPZ, VTU or XDMF.")
    if suffix in (".npy", ".npz"):
        return _read_numpy(path, dimension)
    if suffix not in (".vtu", ".pvtu", ".xdmf", ".xmf"):
        return read_csv(path, points_form(dimension))
    at_nodes, at_cells = vtu.read_fields(path) if suffix.endswith("vtu") else xdmf.read_fields(path)
    chosen = at_cells if at_cells[1] and (not at_nodes[1] or column in at_cells[1]) else at_nodes
    return _of_columns(path, {**dict(zip("xyz", chosen[0].T, strict=False)), **chosen[1]})


def read_measurements(
    path: Path,
    dimension: int,
    usual_names: Sequence[str] | None = ("u",),
    column: str | None = None,
    sheet: str | None = None,
    *,
    axisymmetric: bool = False,
) -> Measurements:
    """Read points and values on this rank.

    Args:
        usual_names: The columns to look for, in order, unless `column` names one. None reads points only.
        axisymmetric: Whether r and z may stand for x and y.
    """
    with reading(path, f"a {path.suffix.lstrip('.') or 'text'} file"):
        table = _read_table(path, dimension, column, sheet)
        headings = table.headings
        axes = axis_columns(headings, dimension, axisymmetric)
        others = []
        if column is not None:
            others = [named_column(headings, column)]
        elif usual_names is not None:
            others = [
                value_column(
                    headings, usual_names, [i not in axes and table.is_numeric(i) for i in range(len(headings))]
                )
            ]
        if others:
            name = headings[others[0]].key
            own = find(headings, f"std{name}", f"{name}std", f"std{name.lstrip('ut')}")
            deviation = find(headings, *DEVIATION) if own is None else own
            others += [] if deviation is None else [deviation]
            check_same_unit([headings[i] for i in others])
        numbers, lines = table.numbers(axes, others)
    points, rest = numbers[:, : len(axes)], list(numbers[:, len(axes) :].T)
    std = rest[1] if rest[1:] and not np.isnan(rest[1]).all() else None
    is_text = path.suffix.lower() not in (".npy", ".npz", ".vtu", ".pvtu", ".xdmf", ".xmf")
    return Measurements(points, rest[0] if rest else np.zeros(0), std, lines if is_text else None)
