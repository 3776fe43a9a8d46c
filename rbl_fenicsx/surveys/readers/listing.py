"""What every format of a survey is turned into, and the numbered lines from which the text formats make it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.csv_table import check_complete
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.io.measurements.rows import Choice
from rbl_fenicsx.io.measurements.table import Row, Table
from rbl_fenicsx.io.text import read_text

Line = tuple[int, str]
Placing = Callable[[Array], Array]
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"


class Listing(NamedTuple):
    """A file as a table of readings.

    Attributes:
        kind: The format's name.
        positions: The x, y and z of the electrodes, if the file lists them apart from the readings.
        surface: Further points of the ground's surface.
        placing: Takes the places that the readings name to where they are. The frames of a series share it.
    """

    kind: str
    table: Table
    positions: Array | None = None
    surface: Array | None = None
    placing: Placing = np.asarray


@dataclass(frozen=True)
class Request:
    """What the user says about a file of readings.

    Attributes:
        currents: The name of an array, or of a table's column; likewise `pairs` and `voltages`.
        missing: Markers for no reading, beside the usual ones. With None there are no markers at all.
        protocol: The order of a bare vector of voltages.
        current: The one current of a file that has none.
        patterns: Whether the "columns" or the "rows" of a square matrix of currents are its patterns.
    """

    currents: str | None = None
    pairs: str | None = None
    voltages: str | None = None
    sheet: str | None = None
    missing: Sequence[float] | None = ()
    protocol: str | None = None
    current: float | None = None
    patterns: str | None = None
    choice: Choice = field(default_factory=Choice)
    needs_voltages: bool = False


class SurveyReadings(NamedTuple):
    """A row for each reading.

    Attributes:
        currents: The current into each electrode.
        pairs: The reading is this row times the electrodes' potentials.
        voltages: NaN where missing. None if the file lists only the layout.
        std: In the voltages' unit.
        lines: The line of the file.
        factors: The geometric factor that the file gives or implies.
    """

    currents: Array
    pairs: Array
    voltages: Array | None
    std: Array | None = None
    lines: Indices | None = None
    factors: Array | None = None


def read_lines(path: Path) -> list[Line]:
    """Return the lines that are not blank. A last number that looks clipped is refused."""
    text = read_text(path)
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and not text.endswith("\n") and (last := lines[-1][1]).strip("0 "):
        rows = [row for _, line in lines[-20:] if len(row := cells(line)) == len(cells(last))]
        check_complete(text.split("\n"), rows)
    return lines


def cells(line: str) -> list[str]:
    """Split at commas, semicolons or blanks, as Fortran does."""
    return line.replace(",", " ").replace(";", " ").split()


def are_numbers(words: Sequence[str]) -> bool:
    return bool(words) and all(re.fullmatch(NUMBER, word) for word in words)


def table_of(path: Path, columns: Mapping[Heading, Array] | Mapping[str, Array], lines: Iterable[int]) -> Table:
    """A format counts its rows, so gaps between their lines begin no new block."""
    headings = [name if isinstance(name, Heading) else Heading.of(name) for name in columns]
    rows, numbered = np.column_stack(list(columns.values())).astype(float), np.array(list(lines))
    return Table(path, headings, rows, numbered, numbering=np.arange(len(rows)), blocks=np.ones(len(rows), dtype=int))


def numbers_of(path: Path, names: Sequence[str], rows: Sequence[tuple[int, Row]]) -> Array:
    """Return rows that have a cell under each name as an array."""
    for number, row in rows:
        if len(row) != len(names):
            shown = " ".join(names) if len(names) < 15 else "all"
            raise InputError(f"line {number} has {len(row)} cells, where {len(names)} are due ({shown}). Correct it.")
    table = Table(path, [*map(Heading.of, names)], [row for _, row in rows], np.array([n for n, _ in rows]), ".,")
    with suppress(ValueError):
        if not np.isinf(plain := np.array(table.rows, dtype=float).reshape(-1, len(names))).any():
            return plain
    return np.column_stack([table.cells_of(column) for column in range(len(names))])


def require_filled(numbers: Array, lines: Iterable[int], what: str) -> None:
    if not (filled := np.isfinite(numbers).reshape(len(numbers), -1).all(axis=1)).all():
        raise InputError(f"line {list(lines)[np.argmin(filled)]}: {what} is missing. Fill it in.")
