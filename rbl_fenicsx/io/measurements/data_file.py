"""Points with values, from a file of any supported kind."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, listed, used
from rbl_fenicsx.io.measurements.axes import axis_columns, points_form, unnamed_columns
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.headings import (
    DEVIATION,
    NO_READING,
    READING,
    Heading,
    check_same_unit,
    find,
    named_column,
    rivals,
    value_column,
)
from rbl_fenicsx.io.measurements.images.image_file import (
    GIVE_EXTENT,
    TIFF_SUFFIXES,
    pixel_centres,
    pixel_frames,
    read_pixels,
)
from rbl_fenicsx.io.measurements.images.spikes import without_spikes
from rbl_fenicsx.io.measurements.no_data import may_have_markers, without_markers
from rbl_fenicsx.io.measurements.repeats import warn_of_drift
from rbl_fenicsx.io.measurements.rows import Choice, columns_about_rows, note_columns_left, take_rows
from rbl_fenicsx.io.measurements.series import Frame, table_frames
from rbl_fenicsx.io.measurements.table import NoTableError, Table
from rbl_fenicsx.io.measurements.times import at_time, clock_columns, times_in_headings
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.io.meshes.fields import FIELD_SUFFIXES, field_series, read_fields
from rbl_fenicsx.io.meshes.snapshots import Fields
from rbl_fenicsx.io.meshes.xdmf import Share
from rbl_fenicsx.io.meshes.xdmf_fields import share_of_fields
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.notices import log

_ARRAY_SUFFIXES = (".npy", ".npz", *FIELD_SUFFIXES)
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", *XLSX_SUFFIXES, *_ARRAY_SUFFIXES)


class Measurements(NamedTuple):
    """Points with values.

    Attributes:
        lines: The line of the file for each, if it has lines.
        rows: The file's data row for each, from 0, if they are only some of its rows.
        width: The number of pixels in a row, if they are an image.
        weights: In proportion to one over each deviation, if the file weighs its rows unevenly.
    """

    points: Array
    values: Array
    std: Array | None
    lines: Indices | None
    rows: Indices | None = None
    width: int | None = None
    weights: Array | None = None


@dataclass(frozen=True)
class _Request:
    """The arguments of `read_measurements`."""

    dimension: int
    names: Sequence[str]
    column: str | None
    axisymmetric: bool
    missing: Sequence[float] | None

    def axes(self, table: Table) -> list[int]:
        return axis_columns(table.headings, self.dimension, self.axisymmetric)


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
    if others := [name for name, array in arrays.items() if size not in (None, array.size)]:
        left(f"{listed(others)} of another size")
    return {name: array.ravel() for name, array in arrays.items() if name not in others}


def read_numpy(path: Path, dimension: int) -> Table:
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


def _of_fields(path: Path, at_nodes: Fields, at_cells: Fields, request: _Request) -> Table:
    takes_cells = _takes_cells(at_nodes[1], at_cells[1], request.names, request.column)
    (points, arrays), (_, others) = (at_cells, at_nodes) if takes_cells else (at_nodes, at_cells)
    used("at the cells' centres" if takes_cells else "at the nodes")
    if others:
        left(f"{listed(list(others))} at the {'nodes' if takes_cells else 'cells'}")
    return _of_columns(path, {**dict(zip("xyz", points.T, strict=False)), **arrays})


def _read_table(path: Path, request: _Request, sheet: str | None, time: float | str | None) -> Table:
    suffix, dimension = path.suffix.lower(), request.dimension
    if suffix in FIELD_SUFFIXES:
        if isinstance(time, str):
            raise InputError("its times are numbers. Give time without quotes.")
        return _of_fields(path, *read_fields(path, time), request)
    if suffix in TIFF_SUFFIXES:
        raise InputError(f"an image has no coordinates. {GIVE_EXTENT}")
    if suffix in (".npy", ".npz"):
        return read_numpy(path, dimension)
    form = points_form(dimension)
    try:
        return (read_xlsx(path, form, sheet) if suffix in XLSX_SUFFIXES else read_csv(path, form)).without_copies()
    except NoTableError as error:
        try:
            height, width = pixel_frames(path, sheet)[0]().shape
        except InputError:
            height = width = 0
        if width <= 4:
            raise InputError(f"{error} Or is it a matrix of pixels? {GIVE_EXTENT}") from None
        raise InputError(
            f"it looks like an image of {width} × {height} pixels, with no coordinates. {GIVE_EXTENT} If it is a "
            f"table: {error}"
        ) from None


def check_suffix(path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix in (".png", ".jpg", ".jpeg", ".bmp", ".gif"):
        raise InputError("a picture holds colours, not readings. Export the readings as CSV or as a 32-bit TIFF.")
    with path.open("rb") as file:  # Ansys and many loggers call their text files .xls
        is_workbook = suffix == ".xls" and file.read(4).startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"<"))
    if is_workbook or suffix in (".ods", ".mat", ".h5", ".bp"):
        raise InputError(f"{suffix} files are not read. Save the data as CSV, xlsx, NPY, NPZ, VTU or XDMF.")


def _candidates(table: Table, axes: list[int], choice: Choice) -> tuple[list[Heading], list[int]]:
    """Return the headings, blank where they tell times or marks, and the columns that could hold the readings."""
    spare = [i for i in range(len(table.headings)) if i not in axes]
    numeric = [i for i in spare if table.headings[i].key not in NO_READING and table.is_numeric(i)]
    clocks = clock_columns(table.data_rows(axes, numeric), axes, spare, choice.time is not None)
    marks = columns_about_rows(table, choice)
    taken = clocks + (marks if set(numeric) - {*clocks, *marks} else [])
    headings = [heading._replace(key="") if i in taken else heading for i, heading in enumerate(table.headings)]
    return headings, [i for i in numeric if i not in taken]


def _reading_column(table: Table, axes: list[int], request: _Request, choice: Choice) -> int:
    if request.column is not None:
        return named_column(table.headings, request.column)
    headings, candidates = _candidates(table, axes, choice)
    column = value_column(headings, request.names, candidates)
    for other in (headings[i].text for i in rivals(headings, column, candidates)):
        log.warning(f'{table.path}: "{headings[column].text}" was read, and not "{other}". Give column to choose.')
    return column


def deviation_column(headings: list[Heading], values: int, choice: Choice) -> list[int]:
    ignored = {Heading.of(name).key for name in choice.ignore or ()}
    headings = [heading._replace(key="") if heading.key in ignored else heading for heading in headings]
    name = headings[values].key
    own = find(headings, f"std{name}", f"{name}std", f"std{name.lstrip('ut')}")
    deviation = find(headings, *DEVIATION) if own is None else own
    if deviation is None or deviation == values:
        return []
    check_same_unit([headings[values], headings[deviation]])
    return [deviation]


def _readings(request: _Request, table: Table, choice: Choice) -> Measurements:
    axes = request.axes(table)
    headings, timed = at_time(table, choice.time, named=request.column is not None)
    table, choice = replace(table, headings=headings), replace(choice, time=None) if timed else choice
    column = _reading_column(table, axes, request, choice)
    deviation = deviation_column(headings, column, choice)
    numbers, lines, rows, weights = take_rows(table, axes, [column, *deviation], choice)
    points, values = numbers[:, : len(axes)], without_markers(numbers[:, len(axes)], request.missing, table.path)
    std = numbers[:, -1] if deviation and not np.isnan(numbers[:, -1]).all() else None
    if std is not None:
        used(f'deviations from "{headings[deviation[0]].text}"')
    warn_of_drift(points, values, table.path)
    has_lines = table.path.suffix.lower() not in _ARRAY_SUFFIXES
    some = None if rows[-1] == len(rows) - 1 else rows
    return Measurements(points, values, std, lines if has_lines else None, some, weights=weights)


def kind_of(path: Path) -> str:
    return f"a {path.suffix.lower().lstrip('.') or 'text'} file"


def read_measurements(
    path: Path,
    dimension: int,
    usual_names: Sequence[str] | None = ("u",),
    column: str | None = None,
    sheet: str | None = None,
    *,
    axisymmetric: bool = False,
    missing: Sequence[float] | None = None,
    **chosen: Any,
) -> Measurements:
    """Read points and values on this rank.

    Args:
        usual_names: The columns to look for, in order, unless `column` names one. None reads points only.
        axisymmetric: Whether r and z may stand for x and y.
        missing: Markers for no reading, beside the usual ones. With None there are no markers at all.
        chosen: The attributes of a `Choice`.
    """
    request, choice = _Request(dimension, usual_names or (), column, axisymmetric, missing), Choice(**chosen)
    suffix = path.suffix.lower()
    with reading(path, kind_of(path)):
        check_suffix(path)
        table = _read_table(path, request, sheet, choice.time)
        if usual_names is not None:
            return _readings(request, table, replace(choice, time=None) if suffix in FIELD_SUFFIXES else choice)
        points, lines = table.numbers(request.axes(table), [])
        used(counted(len(points), "point"), first=True)
        note_columns_left(table.headings, request.axes(table))
    return Measurements(points, np.zeros(0), None, None if suffix in _ARRAY_SUFFIXES else lines)


def read_share(
    path: Path,
    dimension: int,
    names: Sequence[str],
    column: str | None,
    axisymmetric: bool,
    missing: Sequence[float] | None,
    time: float | None,
    share: Share,
) -> tuple[Array, Indices | None, Array] | None:
    """Return a share of an XDMF file's nodes, of its cells if the readings are theirs, and of the readings.

    It is None if the file may mark rows or have no-data values, which only all of it can tell.
    """
    request = _Request(dimension, names, column, axisymmetric, missing)
    with reading(path, kind_of(path)):
        at_nodes, at_cells, cells = share_of_fields(path, time, share)
        table = _of_fields(path, at_nodes, at_cells, request)
        chosen = _reading_column(table, axes := request.axes(table), request, Choice())
        values = table.cells_of(chosen)
        if columns_about_rows(table, Choice()) or (missing is not None and may_have_markers(values, missing)):
            return None
        used(f'readings from "{table.headings[chosen].text}" in shares', first=True)
        note_columns_left(table.headings, [*axes, chosen])
    return at_nodes[0], cells if _takes_cells(at_nodes[1], at_cells[1], names, column) else None, values


def _within(path: Path, read: Callable[..., Measurements], *arguments: object) -> Measurements:
    with reading(path, kind_of(path)):
        return read(*arguments)


def measurement_frames(
    path: Path,
    dimension: int,
    usual_names: Sequence[str] = ("u",),
    column: str | None = None,
    sheet: str | None = None,
    *,
    axisymmetric: bool = False,
    missing: Sequence[float] | None = None,
    **chosen: Any,
) -> list[Frame[Measurements]]:
    """List the times of one file. The arguments are those of `read_measurements`."""
    request = _Request(dimension, usual_names, column, axisymmetric, missing)
    choice = replace(Choice(**chosen), time=None)
    with reading(path, kind_of(path)):
        check_suffix(path)
        if path.suffix.lower() in FIELD_SUFFIXES:
            times, fields_at = field_series(path)

            def read(time: float) -> Measurements:
                return _readings(request, _of_fields(path, *fields_at(time), request), choice)

            return [Frame(time, partial(_within, path, read, time)) for time in times]
        table, read_part = _read_table(path, request, sheet, None), partial(_readings, request)
        if times := times_in_headings(table):
            return [Frame(t, partial(_within, path, read_part, table, replace(choice, time=t))) for t in times]
        return table_frames(table, request.axes(table), choice, read_part)


def _placed(
    path: Path, read: Callable[[], Array], extent: Sequence[float], missing: Sequence[float] | None
) -> Measurements:
    pixels = read()
    used(f"{pixels.shape[1]} × {pixels.shape[0]} pixels", first=True)
    values = without_markers(pixels.ravel(), missing, path)
    if missing is not None:
        marked = np.isnan(values)
        values = without_spikes(values.reshape(pixels.shape), path).ravel()
        if spikes := np.sum(np.isnan(values) & ~marked):
            left(counted(spikes, "faulty pixel"))
    return Measurements(pixel_centres(pixels.shape, extent, path), values, None, None, width=pixels.shape[1])


def _check_is_image(path: Path) -> None:
    check_suffix(path)
    if path.suffix.lower() in (".npz", *FIELD_SUFFIXES):
        raise InputError("extent places a matrix in a CSV, xlsx, TIFF or NPY file. Remove it, or save one of those.")


def read_image(
    path: Path,
    extent: Sequence[float],
    sheet: str | None = None,
    missing: Sequence[float] | None = (),
    time: float | str | None = None,
) -> Measurements:
    """Read a matrix of pixels whose outer edges are at `extent`: left, right, bottom, top. `time` counts frames."""
    with reading(path, "a matrix of pixels"):
        _check_is_image(path)
        return _placed(path, partial(read_pixels, path, sheet, time=time), extent, missing)


def image_frames(
    path: Path, extent: Sequence[float], sheet: str | None = None, missing: Sequence[float] | None = ()
) -> list[Frame[Measurements]]:
    with reading(path, "a matrix of pixels"):
        _check_is_image(path)
        frames = enumerate(pixel_frames(path, sheet), start=1)
        return [Frame(number, partial(_within, path, _placed, path, read, extent, missing)) for number, read in frames]
