"""Rows of cells below a header, whatever file they came from."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.account import counted, left
from rbl_fenicsx.io.measurements.headings import Heading, rejoined
from rbl_fenicsx.io.measurements.numerals import Numerals, is_missing, is_number, is_plain
from rbl_fenicsx.notices import log

Row = Sequence[object]
HEADER_WITHIN = 200  # lines
_WORD = re.compile(r"(?<!\d)[^\W\d]")  # spares the search for a header the rows of an image
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|std|stdev):?", re.I
)


class NoTableError(InputError):
    """The file has no columns that could be named."""


class Form(NamedTuple):
    """What a kind of table looks like.

    Attributes:
        has_keys: Whether headings with these keys make its header.
        unnamed: The names of so many columns without a header.
        places: The number of cells that place a row.
        no_header: What to say if there is no such table.
    """

    has_keys: Callable[[list[str]], bool]
    unnamed: Callable[[int], list[str]]
    places: int
    no_header: str

    def is_header(self, row: Row) -> bool:
        words = [cell for cell in row if isinstance(cell, str) and len(cell) < 500 and _WORD.search(cell)]
        return self.has_keys(_keys(list(dict.fromkeys(words))))


@dataclass
class Table:
    """Rows below a header.

    Attributes:
        rows: Cells of text or numbers; an array if the file had nothing but plain numbers.
        lines: The line, or spreadsheet row, of each.
        no_data: The numbers that the file declares to mean no reading.
        numbering: Each row's number among the file's data rows, from 0. `data_rows` sets it.
        blocks: The block of each row, from 1, where empty lines, titles or comments part them. Likewise.
    """

    path: Path
    headings: list[Heading]
    rows: list[Row] | Array
    lines: Indices
    usual_marks: str = "."
    form: Form | None = None
    no_data: tuple[float, ...] = ()
    numbering: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    blocks: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def of_array(cls, path: Path, names: Sequence[str], rows: Array) -> "Table":
        return cls(path, [Heading.of(name) for name in names], rows, np.arange(len(rows)) + 1)

    def is_numeric(self, column: int) -> bool:
        return isinstance(self.rows, np.ndarray) or any(
            column < len(row) and is_number(row[column]) for row in self.rows
        )

    def part(self, taken: Mask | Indices) -> "Table":
        """Return some of the data rows."""
        picked = np.flatnonzero(taken) if taken.dtype == bool else taken
        rows = self.rows[picked] if isinstance(self.rows, np.ndarray) else [self.rows[row] for row in picked]
        marks = {name: getattr(self, name)[picked] for name in ("lines", "numbering", "blocks")}
        return replace(self, rows=rows, **marks)

    def as_one_block(self) -> "Table":
        return replace(self, blocks=np.ones_like(self.blocks))

    def without_copies(self) -> "Table":
        """Blank the heading of each column that repeats an earlier one, name and cells."""
        headings = list(self.headings)
        for column, heading in enumerate(self.headings):
            first = self.headings.index(heading)
            if first < column and heading.key and self._cells(first) == self._cells(column):
                headings[column] = Heading.of("")
        return replace(self, headings=headings)

    def data_rows(self, coordinates: list[int], others: list[int]) -> "Table":
        """Return the table without its notes and summary rows."""
        if len(self.numbering):
            return self
        rows, lines = self.rows, self.lines
        if not isinstance(rows, np.ndarray):
            taken = self._with_data(coordinates, others)
            rows, lines = [rows[row] for row in taken], lines[taken]
        steps = np.diff(lines)
        # Some files have an empty line under every row.
        blocks = np.cumsum(np.append(1, steps > steps.min(initial=2 if len(steps) > 1 else 1)))
        return replace(self, rows=rows, lines=lines, numbering=np.arange(len(lines)), blocks=blocks)

    def _with_data(self, coordinates: list[int], others: list[int]) -> list[int]:
        def has_number(row: Row, columns: list[int]) -> bool:
            return any(i < len(row) and is_number(row[i]) for i in columns)

        located = [not is_summary(row) and has_number(row, coordinates) for row in self.rows]
        if not any(located):
            raise InputError("there are no rows of numbers below the header. Check the separator and the columns.")
        last = len(located) - 1 - located[::-1].index(True)
        taken, notes = [], 0
        for number, (row, line) in enumerate(zip(self.rows, self.lines, strict=True)):
            if located[number] or (number < last and not is_summary(row) and has_number(row, others)):
                self._check_width(row, line)
                taken.append(number)
            elif has_number(row, coordinates + others):
                log.warning(f"{self.path}: line {line} was left out as a summary row.")
                left(f"the summary in line {line}")
            elif self._is_other_header(row):
                raise InputError(f"line {line}: a second table begins, with other columns. Keep one table in a file.")
            else:
                notes += bool(filled_length(row))
        if notes:
            left(f"{counted(notes, 'line')} of text")
        return taken

    def numbers(self, coordinates: list[int], others: list[int]) -> tuple[Array, Indices]:
        """Return the given columns and the lines of their rows. Readings need `rows.take_rows` instead."""
        table = self.data_rows(coordinates, others)
        return table.columns(coordinates + others), table.lines

    def columns(self, columns: list[int]) -> Array:
        """Return these columns' numbers in every row."""
        if isinstance(self.rows, np.ndarray):
            return self.rows[:, columns]
        cells = list(zip(*map(self._cells, columns), strict=True))
        if all(is_plain(cell) for row in cells for cell in row):
            plain = np.array(cells, dtype=float).reshape(-1, len(columns))
            if np.isfinite(plain).all():
                return plain
        numerals = Numerals((cell for row in cells for cell in row), self.usual_marks)
        return np.array(
            [
                [self._number(numerals, cell, line, column) for cell, column in zip(row, columns, strict=True)]
                for row, line in zip(cells, self.lines, strict=True)
            ]
        ).reshape(-1, len(columns))

    def cells_of(self, column: int) -> Array:
        return self.columns([column])[:, 0]

    def labels(self, column: int) -> Array:
        """Return a column as numbers if it has nothing else, and otherwise as text."""
        if isinstance(self.rows, np.ndarray):
            return self.rows[:, column]
        cells = self._cells(column)
        distinct = set(cells)
        if all(map(is_plain, distinct)):
            return np.array(cells, dtype=float)
        if all(is_number(cell) or is_missing(cell) for cell in distinct):
            with suppress(InputError):
                numerals = Numerals(distinct, self.usual_marks)
                numbers = {cell: numerals(cell) for cell in distinct}
                return np.array([numbers[cell] for cell in cells])
        return np.array(["" if cell is None else str(cell).strip().strip('"') for cell in cells])

    def _cells(self, column: int) -> list[object]:
        return [row[column] if column < len(row) else None for row in self.rows]

    def _is_other_header(self, row: Row) -> bool:
        return bool(self.form and self.form.is_header(row)) and _keys(row) != _keys([h.text for h in self.headings])

    def _number(self, numerals: Numerals, cell: object, line: int, column: int) -> float:
        with at(f'line {line}, column "{self.headings[column].text}"'):
            return numerals(cell)

    def _check_width(self, row: Row, line: int) -> None:
        if any(map(is_number, row[len(self.headings) :])):
            raise InputError(
                f"line {line} has {len(row)} cells under {len(self.headings)} headings. If commas mark both columns "
                "and decimals, save it with semicolons; otherwise put one heading above each column."
            )


def filled_length(row: Row) -> int:
    return next((end for end in range(len(row), 0, -1) if row[end - 1] is not None and str(row[end - 1]).strip()), 0)


def lined_up(header: Row, other_cuts: Sequence[Row], rows: Sequence[Row]) -> Row:
    """Return the header, cut so that it has a heading for each column with cells. Failing that, mend what is plain."""
    numeric = [row for row in rows[:HEADER_WITHIN] if sum(map(is_number, row)) > 1]
    count = len({column for row in numeric for column, cell in enumerate(row) if filled_length([cell])})
    cuts = [header, rejoined(header), *other_cuts]
    return next((cut for cut in cuts if sum(filled_length([cell]) for cell in cut) == count), cuts[1])


def _keys(row: Row) -> list[str]:
    return [key for cell in row if (key := Heading.of(cell).key)]


def is_summary(row: Row) -> bool:
    return bool(row and isinstance(row[0], str) and _SUMMARY.fullmatch(row[0].strip()))
