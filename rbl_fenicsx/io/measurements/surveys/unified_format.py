"""The unified data format of pyGIMLi and BERT: a count and rows of electrodes, then a count and rows of readings.

Tokens and units are those of pyGIMLi's core/src/datacontainer.cpp and core/src/bert/bertDataContainer.cpp.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import Heading, find
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.surveys.table import (
    APPARENT,
    ELECTRODES,
    NO_FACTOR,
    SurveyReadings,
    is_ratio,
    names_electrodes,
    patterns,
    with_currents,
)
from rbl_fenicsx.io.measurements.table import Row, Table
from rbl_fenicsx.io.text import read_text

Lines = Iterator[tuple[int, str]]
_SUFFIXES = (".ohm", ".shm", ".dat", ".data", ".udf", ".txt")
_COUNT = re.compile(r"\s*(\d{1,9})\s*(#.*)?")
_FACTORS: dict[str, dict[str, float]] = {
    "length": {"": 1, "m": 1, "mm": 1e-3},
    "current": {"": 1, "a": 1, "ma": 1e-3},
    "voltage": {"": 1, "v": 1, "mv": 1e-3},
    "resistance": {"": 1, "ohm": 1, "ohmm": 1},
    "error": {"": 1, "%": 1e-2, "ohm": 1},
}


def _lines(path: Path) -> Lines:
    return ((number, line.strip()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip())


def is_unified(path: Path) -> bool:
    if path.suffix.lower() not in _SUFFIXES:
        return False
    return bool(_COUNT.fullmatch(next((line for _, line in _lines(path) if line[0] != "#"), "")))


def _block(path: Path, lines: Lines, what: str, are_tokens: Callable[[list[str]], bool]) -> Table:
    """Read a count, the comment that names the columns, and so many rows."""
    start, line = next(((number, line) for number, line in lines if line[0] != "#"), (0, ""))
    if not (match := _COUNT.fullmatch(line)) or not int(match[1]):
        place = f"line {start} should be the number of {what}" if start else f"it ends before the number of {what}"
        raise InputError(f"{place}. Check the counts, or copy the file again.")
    headings, rows, numbers = list[Heading](), list[Row](), []
    for number, line in lines:
        cells = line.partition("#")[0].split()
        if not cells and not rows:
            tokens = [Heading.of(token) for token in line.lstrip("#").split()]
            headings = tokens if are_tokens([token.key for token in tokens]) else headings
        elif cells:
            if headings and len(cells) != len(headings):
                raise InputError(
                    f"line {number} has {len(cells)} cells under {len(headings)} headings. Correct it, or the number "
                    f"of {what} in line {start}."
                )
            rows.append(cells)
            numbers.append(number)
            if len(rows) == int(match[1]):
                return Table(path, headings, rows, np.array(numbers), ".,")
    raise InputError(f"line {start} announces {match[1]} {what}, and {len(rows)} follow. Copy the file again.")


def _column(table: Table, quantity: str | None, *keys: str) -> Array | None:
    """Return a column in SI units."""
    column = find(table.headings, *keys)
    if column is None:
        return None
    heading = table.headings[column]
    factor = _FACTORS[quantity].get(heading.unit.lower()) if quantity else 1
    if factor is None:
        raise InputError(f'the format has no column "{heading.text}". Convert it to SI units.')
    return factor * table.cells_of(column)


def _positions(path: Path, lines: Lines) -> Array:
    table = _block(path, lines, "electrodes", lambda keys: bool(keys) and keys[0] in ("x", "y", "z"))
    table.headings = table.headings or [Heading.of(axis) for axis in "xyz"[: len(table.rows[0])]]
    return np.column_stack([axis for key in "xyz" if (axis := _column(table, "length", key)) is not None])


def read_positions(path: Path) -> Array:
    return _positions(path, _lines(path))


def _filled(column: Array | None) -> Array | None:
    """pyGIMLi writes zeros for what it does not have."""
    return np.where(column == 0, np.nan, column) if column is not None and np.nan_to_num(column).any() else None


def _current_and_voltage(table: Table, missing: Sequence[float] | None) -> tuple[Array, Array | None]:
    def readings(quantity: str, *keys: str) -> Array | None:
        column = _filled(_column(table, quantity, *keys))
        return None if column is None else without_markers(column, missing, table.path)

    current, ones = _filled(_column(table, "current", "i")), np.ones(len(table.lines))
    if current is not None and (voltage := readings("voltage", "u", "v")) is not None:
        return current, voltage
    if (resistance := readings("resistance", "r", "rho", "imp", "z")) is not None:
        return ones, resistance
    if (apparent := readings("resistance", *APPARENT)) is not None:
        if (factor := _filled(_column(table, None, "k"))) is None:
            raise InputError(NO_FACTOR)
        return ones, apparent / factor
    if readings("voltage", "u", "v") is not None:
        raise InputError("it has voltages but no currents. Add a column i.")
    return ones if current is None else current, None


def read_unified(path: Path, count: int, missing: Sequence[float] | None) -> SurveyReadings:
    lines = _lines(path)
    positions = _positions(path, lines)
    if len(positions) != count:
        raise InputError(f"it lists {len(positions)} electrodes, and the survey has {count}. Give the same ones.")
    table = _block(path, lines, "readings", names_electrodes)
    if not table.headings:
        raise InputError(f'line {table.lines[0]}: the columns have no names. Put a line such as "# a b m n r" above.')
    number, line = next(((number, line) for number, line in lines if line[0] != "#"), (0, "0"))
    if not _COUNT.fullmatch(line):  # which would begin the topography
        raise InputError(
            f"line {number}: more than the {len(table.lines)} announced readings follow. Correct the count."
        )
    table.headings = [Heading(h.text, "r", "") if is_ratio(h) else h for h in table.headings]
    electrodes = np.array([_column(table, None, *names) for names in ELECTRODES.values()]).T
    marks = _column(table, None, "valid")
    valid = np.ones(len(electrodes), dtype=bool) if marks is None else marks != 0
    unit_currents, pairs = patterns(electrodes, table.lines, count, valid)
    current, voltages = _current_and_voltage(table, missing)
    currents, voltages = with_currents(unit_currents, current, voltages)
    std = _filled(_column(table, "error", "err", "error", "std"))
    if voltages is None:
        return SurveyReadings(currents, pairs, None, None, table.lines, positions)
    if std is not None:
        in_ohms = any(h.key in ("err", "error", "std") and h.unit.lower() == "ohm" for h in table.headings)
        std = std * np.abs(current if in_ohms else voltages)
    return SurveyReadings(currents, pairs, np.where(valid, voltages, np.nan), std, table.lines, positions)
