"""A survey's readings and electrodes, from a file of any supported kind. All of it runs on one rank."""

from collections.abc import Sequence
from contextlib import suppress
from contextvars import Context
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, used
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.data_file import read_measurements
from rbl_fenicsx.io.measurements.numerals import is_plain
from rbl_fenicsx.io.measurements.rows import Choice
from rbl_fenicsx.io.measurements.series import Frame, table_frames
from rbl_fenicsx.io.measurements.table import NoTableError, Table
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.checks.identity import all_places, counts_from_zero, same_electrodes
from rbl_fenicsx.surveys.readers import instruments
from rbl_fenicsx.surveys.readers.columns import OWN_TABLE, SURVEY_FORM, electrode_keys, has_places, tidied
from rbl_fenicsx.surveys.readers.electrode_table import read_electrode_table
from rbl_fenicsx.surveys.readers.listing import (
    Listing,
    Placing,
    Request,
    SurveyReadings,
    are_numbers,
    cells,
    read_lines,
)
from rbl_fenicsx.surveys.readers.matrices import named_matrix, note_arrays_left, read_arrays, read_matrices
from rbl_fenicsx.surveys.readers.positions import ElectrodeList, distinct_places, rows_in_table
from rbl_fenicsx.surveys.readers.res2dinv import is_res2dinv, read_res2dinv
from rbl_fenicsx.surveys.readers.table import named_places, read_survey_table
from rbl_fenicsx.surveys.readers.unified_format import is_unified, read_positions, read_unified
from rbl_fenicsx.surveys.readers.vectors import Vectors, bare_numbers, in_protocol, one_frame

_ARRAYS = (".mat", ".npz", ".npy")
_FORMATS = (
    (instruments.is_sciospec, instruments.read_sciospec),
    (instruments.is_spaced_syscal, instruments.read_spaced_syscal),
    (instruments.is_sting, instruments.read_sting),
    (instruments.is_protocol_dat, instruments.read_protocol_dat),
    (is_res2dinv, read_res2dinv),
    (is_unified, read_unified),
)
_EXPORT = f"Have the instrument's program export it in Res2DInv's format, or write {OWN_TABLE}."


class Layout(NamedTuple):
    """What a file of readings says of its electrodes.

    Attributes:
        listed: Their positions, in the order of their numbers.
        named: The positions that stand in place of numbers.
        abmn: Their numbers in each reading, or with `named` ones; NaN for none.
    """

    listed: Array | None = None
    named: Array | None = None
    surface: Array | None = None
    abmn: Array = np.ones((1, 4))
    placing: Placing = np.asarray


def _open(path: Path, sheet: str | None) -> Listing:
    if path.suffix.lower() in XLSX_SUFFIXES:
        found = Listing("", read_xlsx(path, SURVEY_FORM, sheet))
    else:
        found = _open_text(path)
    if any(heading.key == "spa1" for heading in found.table.headings):
        found = found._replace(kind="Syscal")
        instruments.require_whole_rows(found.table)
    if found.positions is None:
        found.table.headings = tidied(found.table.headings)
    return found


def _open_text(path: Path) -> Listing:
    try:
        lines = read_lines(path)
    except InputError as error:
        if "not a text file" in str(error):
            raise InputError(f"it is a binary file, which is not read. {_EXPORT}") from None
        raise
    is_table = path.suffix.lower() in (".csv", ".tsv")
    for is_format, read in _FORMATS if lines else ():
        if is_format(lines) and not (is_table and read is read_unified):
            return read(path, lines)
    try:
        return Listing("", read_csv(path, SURVEY_FORM))
    except NoTableError as error:
        if any("first station coordinate" in line or "Terrameter" in line for _, line in lines[:20]):
            raise InputError(f"it is a file of an ABEM Terrameter, which is not read. {_EXPORT}") from None
        if all(are_numbers(cells(line)) for _, line in lines) and (
            len(lines) == 1 or len(cells(lines[0][1])) not in range(4, 9)
        ):
            raise InputError(
                'it has bare numbers. If they are voltages, name their order in data, as in protocol = "adjacent". If '
                f"not, write {OWN_TABLE}."
            ) from None
        raise InputError(f"it is in no format that is read: {error} {_EXPORT}") from None


def _kind(path: Path) -> str:
    return f"a {path.suffix.lower().lstrip('.') or 'text'} file"


@lru_cache(maxsize=4)
def _layout(path: Path, sheet: str | None, content: bytes) -> Layout:
    """`content` tells the cache when the file has changed."""
    found = _open(path, sheet)
    table = found.table.data_rows([*electrode_keys(found.table.headings).values()], [])
    if has_places(table.headings):
        places = named_places(table)
        return Layout(None, distinct_places(places), None, 1 + 0 * places[:, :, 0], found.placing)
    columns = [table.labels(column) for column in electrode_keys(table.headings).values()]
    # A cell that is no number is reported with its own frame.
    abmn = [c if c.dtype == float else [float(x) if is_plain(x) else bool(x) for x in c.tolist()] for c in columns]
    return Layout(found.positions, None, found.surface, np.array(abmn, dtype=float).T)


def layout_of(path: Path, sheet: str | None = None) -> Layout:
    def look() -> Layout:
        with reading(path, _kind(path)):
            return Layout() if path.suffix.lower() in _ARRAYS else _layout(path, sheet, path.read_bytes())

    return Context().run(look)  # its account is given when its readings are read


def read_electrodes(path: Path, plane: bool = False, axisymmetric: bool = False) -> ElectrodeList:
    """Read a table of points, or the positions in a file of readings."""
    with reading(path, "a table of points"):
        if path.suffix.lower() in (".npy", ".npz", ".vtu", ".vtk", ".xdmf"):
            points = read_measurements(path, 2 if plane else 3, None, axisymmetric=axisymmetric).points
            if not (filled := np.isfinite(points).all(axis=1)).all():
                raise InputError(f"electrode {np.argmin(filled) + 1}: a coordinate is missing. Fill it in.")
            return ElectrodeList(len(points), np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
        if path.suffix.lower() not in XLSX_SUFFIXES:
            lines = read_lines(path)
            if is_unified(lines) and not is_res2dinv(lines):
                points = read_positions(path, lines)
                used(f"{len(points)} electrodes")
                return ElectrodeList(len(points), points)
        try:
            return read_electrode_table(path, plane, axisymmetric)
        except NoTableError:
            with suppress(InputError):
                if (layout := layout_of(path)).named is not None:
                    used(f"{len(layout.named)} electrodes")
                    return ElectrodeList(len(layout.named), layout.placing(layout.named))
            raise


def completed(given: ElectrodeList | None, layouts: Sequence[Layout]) -> ElectrodeList:
    """Return the electrodes that all these files of readings share. Those that are `given` count over theirs."""
    first, named = layouts[0] if layouts else Layout(), [layout for layout in layouts if layout.named is not None]
    points, nominal = first.listed, first.listed
    if named:
        places = distinct_places(all_places([cast(Array, layout.named) for layout in named]))
        placed = np.round(named[0].placing(places), 6) + 0.0
        points = placed if points is None else points
    if given is None and points is None:
        raise InputError("electrodes is missing, and the readings have no positions. Give a table of their x, y, z.")
    given = given or ElectrodeList(len(cast(Array, points)), points)
    if named and given.positions is not None:
        nominal = np.full(given.positions.shape, np.nan)
        nominal[slice(None) if given.positions is placed else rows_in_table(given.positions, placed)] = places
        if any(not np.allclose(layout.placing(places), placed, atol=1e-5) for layout in named[1:]):
            log.warning("the files differ in their topography, and the first one's is taken for all.")
    abmn = np.vstack([layout.abmn for layout in layouts or [first]])
    from_zero = bool(np.nanmax(abmn) < given.size) and not named and (given.from_zero or counts_from_zero(abmn))
    has_poles = not (abmn + from_zero > 0).all()
    return given._replace(nominal=nominal, surface=first.surface, from_zero=from_zero, has_poles=has_poles)


def _vectors(path: Path, count: int, request: Request) -> Vectors | None:
    """Return the readings of a file that has no labels."""
    has_arrays = path.suffix.lower() in _ARRAYS
    if not has_arrays and request.protocol is None:
        if request.pairs or request.patterns:
            raise InputError("it holds no matrices. Remove pairs and patterns, or give a MAT file.")
        return None
    replace(request.choice, time=None).refuse("a matrix")
    if request.protocol is None:
        if request.current is not None:
            raise InputError("the patterns have the currents. Remove current from data.")
        return read_matrices(path, count, request)
    if request.currents or request.pairs or request.patterns:
        raise InputError("protocol gives the patterns. Remove it, or currents, pairs and patterns.")
    if has_arrays:
        arrays = read_arrays(path)
        name = request.voltages or (next(iter(arrays)) if len(arrays) == 1 else "voltages")
        voltages = named_matrix(arrays, "voltages", name)
        note_arrays_left(arrays, [name])
    else:
        voltages = bare_numbers(path, read_lines(path), request.voltages)
    return in_protocol(voltages, count, request.protocol, request.current or 1.0)


def _of_listing(found: Listing, electrodes: ElectrodeList, request: Request) -> SurveyReadings:
    table = found.table
    if found.kind:
        used(found.kind)
    if found.kind == "Sciospec":
        table = instruments.connected_channels(table, electrodes.size)
        instruments.require_one_frequency(table, request.choice)
    if (own := found.positions) is not None:
        if (nominal := electrodes.nominal) is not electrodes.positions or nominal is None:  # a table counts over it
            left("its own positions of the electrodes")
            if nominal is None or len(nominal) != electrodes.size or same_electrodes(nominal, own).min() < 0:
                nominal = None
            if nominal is None and len(own) != electrodes.size:
                raise InputError(
                    f"it lists {len(own)} electrodes, and the survey has {electrodes.size}. Give the same ones."
                )
        electrodes = electrodes._replace(positions=own, labels=None, nominal=nominal)
    return read_survey_table(table, electrodes, request, own_form=not found.kind and not has_places(table.headings))


def read_survey(path: Path, electrodes: ElectrodeList, request: Request) -> SurveyReadings:
    """Read a table, an instrument's or a program's format, matrices or a bare vector."""
    with reading(path, _kind(path)):
        if vectors := _vectors(path, electrodes.size, request):
            return one_frame(path, vectors, request)
        return _of_listing(_open(path, request.sheet), electrodes, request)


def frames_in_file(path: Path, electrodes: ElectrodeList, request: Request) -> list[Frame[SurveyReadings]]:
    """List the times of one file, which is parsed once."""

    def of_vectors(vectors: Vectors, time: int) -> SurveyReadings:
        with reading(path, _kind(path)):
            return one_frame(path, vectors, replace(request, choice=Choice(time)))

    def of_part(table: Table, choice: Choice) -> SurveyReadings:
        return _of_listing(found._replace(table=table), electrodes, replace(request, choice=choice))

    with reading(path, _kind(path)):
        if vectors := _vectors(path, electrodes.size, request):
            count = 1 if vectors.frames is None else len(vectors.frames)
            return [Frame(float(time), partial(of_vectors, vectors, time)) for time in range(1, count + 1)]
        found = _open(path, request.sheet)
        return table_frames(found.table, [*electrode_keys(found.table.headings).values()], request.choice, of_part)
