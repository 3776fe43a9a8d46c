"""Rows of cells below a header, whatever file they came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.measurements.headings import Heading, rejoined
from rbl_fenicsx.io.measurements.numerals import Numerals, is_number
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
    """

    path: Path
    headings: list[Heading]
    rows: list[Row] | Array
    lines: Indices
    usual_marks: str = "."
    form: Form | None = None

    @classmethod
    def of_array(cls, path: Path, names: Sequence[str], rows: Array) -> "Table":
        return cls(path, [Heading.of(name) for name in names], rows, np.arange(len(rows)) + 1)

    def is_numeric(self, column: int) -> bool:
        return isinstance(self.rows, np.ndarray) or any(
            column < len(row) and is_number(row[column]) for row in self.rows
        )

    def numbers(self, coordinates: list[int], others: list[int]) -> tuple[Array, Indices]:
        """Return the given columns and the lines of their rows. Notes and summary rows are left out."""
        columns = coordinates + others
        if isinstance(self.rows, np.ndarray):
            return self.rows[:, columns], self.lines
        cells = [[row[i] if i < len(row) else None for i in columns] for row in self.rows]
        totals = [is_summary(row) for row in self.rows]
        located = [
            not total and any(map(is_number, row[: len(coordinates)])) for row, total in zip(cells, totals, strict=True)
        ]
        if not any(located):
            raise InputError("there are no rows of numbers below the header. Check the separator and the columns.")
        last = len(located) - 1 - located[::-1].index(True)
        numerals = Numerals(
            (cell for row, keep in zip(cells, located, strict=True) if keep for cell in row), self.usual_marks
        )
        values, lines = [], []
        for number, (row, line) in enumerate(zip(cells, self.lines, strict=True)):
            if located[number] or (number < last and not totals[number] and any(map(is_number, row))):
                self._check_width(self.rows[number], line)
                values.append([self._number(numerals, cell, line, i) for cell, i in zip(row, columns, strict=True)])
                lines.append(line)
            elif any(map(is_number, row)):
                log.warning(f"{self.path}: line {line} was left out as a summary row.")
            elif self._is_other_header(self.rows[number]):
                raise InputError(f"line {line}: a second table begins, with other columns. Keep one table in a file.")
        return np.array(values), np.array(lines)

    def cells_of(self, column: int) -> Array:
        """Return a column's number in every row."""
        cells = [row[column] for row in self.rows]
        numerals = Numerals(cells, self.usual_marks)
        return np.array(
            [self._number(numerals, cell, line, column) for cell, line in zip(cells, self.lines, strict=True)]
        )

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
