"""Points with values, from a file of any supported kind."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.axes import axis_columns, points_form, unnamed_columns
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.headings import (
    DEVIATION,
    NO_READING,
    READING,
    VALID,
    Heading,
    check_same_unit,
    find,
    listing,
    named_column,
    value_column,
)
from rbl_fenicsx.io.measurements.images.image_file import GIVE_EXTENT, TIFF_SUFFIXES, pixel_centres, read_pixels
from rbl_fenicsx.io.measurements.images.spikes import without_spikes
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.table import NoTableError, Table
from rbl_fenicsx.io.measurements.times import at_time, clock_columns, rows_at_time, warn_of_drift
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.io.meshes.fields import FIELD_SUFFIXES, read_fields
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.notices import log

_ARRAY_SUFFIXES = (".npy", ".npz", *FIELD_SUFFIXES)
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *XLSX_SUFFIXES, *_ARRAY_SUFFIXES)


class Measurements(NamedTuple):
    """Points with values.

    Attributes:
        lines: The line of the file for each, if it has lines.
        rows: The file's data row for each, from 0, if they are only some of its rows.
        width: The number of pixels in a row, if they are an image.
    """

    points: Array
    values: Array
    std: Array | None
    lines: Indices | None
    rows: Indices | None = None
    width: int | None = None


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
            f"an image with its axes: numpy.savez(file, x=x, y=y, u=image). Or is it a matrix of pixels? {GIVE_EXTENT}"
        )
    flat_in_space = dimension == 2 and loaded.shape[1] == 4 and np.ptp(loaded[:, 2]) == 0
    return Table.of_array(path, unnamed_columns(loaded.shape[1], dimension + flat_in_space), loaded.astype(float))


def _of_columns(path: Path, columns: dict[str, Array]) -> Table:
    return Table.of_array(path, list(columns), np.column_stack(list(columns.values())).astype(float))


def _takes_cells(
    at_nodes: Collection[str], at_cells: Collection[str], names: Sequence[str], column: str | None
) -> bool:
    """Arrays at nodes are preferred, unless only one at cells is named like the readings."""
    if not at_nodes or not at_cells or column in at_cells:
        return bool(at_cells)
    wanted = {*names, *READING} if column is None else {Heading.of(column).key}
    in_nodes, in_cells = (any(Heading.of(name).key in wanted for name in arrays) for arrays in (at_nodes, at_cells))
    return in_cells and not in_nodes


def _read_table(
    path: Path, dimension: int, names: Sequence[str], column: str | None, sheet: str | None, time: float | str | None
) -> Table:
    suffix = path.suffix.lower()
    if suffix in FIELD_SUFFIXES:
        if isinstance(time, str):
            raise InputError("its times are numbers. Give time without quotes.")
        at_nodes, at_cells = read_fields(path, time)
        chosen = at_cells if _takes_cells(at_nodes[1], at_cells[1], names, column) else at_nodes
        return _of_columns(path, {**dict(zip("xyz", chosen[0].T, strict=False)), **chosen[1]})
    if suffix in TIFF_SUFFIXES:
        raise InputError(f"an image has no coordinates. {GIVE_EXTENT}")
    if suffix in (".npy", ".npz"):
        return _read_numpy(path, dimension)
    form = points_form(dimension)
    try:
        return read_xlsx(path, form, sheet) if suffix in XLSX_SUFFIXES else read_csv(path, form)
    except NoTableError as error:
        try:
            height, width = read_pixels(path, sheet).shape
        except InputError:
            height = width = 0
        if width <= 4:
            raise InputError(f"{error} Or is it a matrix of pixels? {GIVE_EXTENT}") from None
        raise InputError(
            f"it looks like an image of {width} × {height} pixels, with no coordinates. {GIVE_EXTENT} If it is a "
            f"table: {error}"
        ) from None


def _check_suffix(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in (".png", ".jpg", ".jpeg", ".bmp", ".gif"):
        raise InputError("a picture holds colours, not readings. Export the readings as CSV or as a 32-bit TIFF.")
    if suffix in (".xls", ".ods", ".mat", ".h5", ".bp", ".pvd") and suffix not in FIELD_SUFFIXES:
        raise InputError(f"{suffix} files are not read. Save the data as CSV, xlsx, NPY, NPZ, VTU or XDMF.")


def _value_columns(
    headings: list[Heading], names: Sequence[str], column: str | None, candidates: list[int]
) -> list[int]:
    """Return the column of the readings, and that of their deviations if there is one."""
    values = value_column(headings, names, candidates) if column is None else named_column(headings, column)
    name = headings[values].key
    own = find(headings, f"std{name}", f"{name}std", f"std{name.lstrip('ut')}")
    deviation = find(headings, *DEVIATION) if own is None else own
    columns = [values] if deviation is None else [values, deviation]
    check_same_unit([headings[i] for i in columns])
    return columns


def _masked(values: Array, valid: Array, path: Path) -> Array:
    if (valid == 0).any():
        log.warning(f"{path}: vtkValidPointMask is 0 at {np.sum(valid == 0)} points, which have no reading.")
    return np.where(valid == 0, np.nan, values)


def _readings(
    table: Table, axes: list[int], names: Sequence[str], column: str | None, time: float | str | None
) -> Measurements:
    headings, timed = at_time(table, time, named=column is not None)
    candidates = [
        i for i, h in enumerate(headings) if i not in axes and h.key not in NO_READING and table.is_numeric(i)
    ]
    clocks = [i for i in clock_columns(table, axes, candidates, time is not None) if headings[i].text != column]
    if time is not None and not timed and not clocks:
        raise InputError(f"it has no column of times. {listing(headings)} Name one time, or remove time from data.")
    headings = [heading._replace(key="") if i in clocks else heading for i, heading in enumerate(headings)]
    columns, mask = _value_columns(headings, names, column, candidates), find(headings, VALID)
    numbers, lines = table.numbers(axes, columns if mask is None else [*columns, mask])
    rows = None
    if clocks:
        rows = np.flatnonzero(rows_at_time(table, clocks, numbers[:, : len(axes)], lines, time))
        numbers, lines = numbers[rows], lines[rows]
    values, std = numbers[:, len(axes)], numbers[:, len(axes) + len(columns) - 1]
    values = values if mask is None else _masked(values, numbers[:, -1], table.path)
    return Measurements(
        numbers[:, : len(axes)], values, std if columns[1:] and not np.isnan(std).all() else None, lines, rows
    )


def read_measurements(
    path: Path,
    dimension: int,
    usual_names: Sequence[str] | None = ("u",),
    column: str | None = None,
    sheet: str | None = None,
    *,
    axisymmetric: bool = False,
    time: float | str | None = None,
    missing: Sequence[float] | None = None,
) -> Measurements:
    """Read points and values on this rank.

    Args:
        usual_names: The columns to look for, in order, unless `column` names one. None reads points only.
        axisymmetric: Whether r and z may stand for x and y.
        missing: Markers for no reading, beside the usual ones. With None there are no markers at all.
    """
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix.lstrip('.') or 'text'} file"):
        _check_suffix(path)
        table = _read_table(path, dimension, usual_names or (), column, sheet, time)
        axes = axis_columns(table.headings, dimension, axisymmetric)
        if usual_names is None:
            points, lines = table.numbers(axes, [])
            read = Measurements(points, np.zeros(0), None, lines)
        else:
            read = _readings(table, axes, usual_names, column, None if suffix in FIELD_SUFFIXES else time)
    values = without_markers(read.values, missing, path)
    if len(values):
        warn_of_drift(read.points, values, path)
    return read._replace(values=values, lines=None if suffix in _ARRAY_SUFFIXES else read.lines)


def read_image(
    path: Path, extent: Sequence[float], sheet: str | None = None, missing: Sequence[float] | None = ()
) -> Measurements:
    """Read a matrix of pixels whose outer edges are at `extent`: left, right, bottom, top."""
    suffix = path.suffix.lower()
    with reading(path, "a matrix of pixels"):
        _check_suffix(path)
        if suffix in (".npz", *FIELD_SUFFIXES):
            raise InputError(
                "extent places a matrix in a CSV, xlsx, TIFF or NPY file. Remove it, or save one of those."
            )
        pixels = read_pixels(path, sheet)
    values = without_markers(pixels.ravel(), missing, path)
    if missing is not None:
        values = without_spikes(values.reshape(pixels.shape), path).ravel()
    return Measurements(pixel_centres(pixels.shape, extent, path), values, None, None, width=pixels.shape[1])
