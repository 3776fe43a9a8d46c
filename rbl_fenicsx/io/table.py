"""Tables of points and values in CSV and xlsx files, as people save them."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.headings import Heading
from rbl_fenicsx.io.numerals import Numerals, is_number
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.notices import log

Row = Sequence[object]
SEPARATORS = ("\t", ";", "|", ",", " ")
HEADER_WITHIN = 200  # lines
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|std|stdev):?", re.I
)
_COMMENT = re.compile(r"\s*(#(?!\d|N/A|[A-Z/0]+[!?])|%|//)")  # but not sensor #3, nor a spreadsheet's #DIV/0!
_NO_HEADER = 'no header with columns "x" and "y" was found. Add a first line such as x,y,u.'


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
        totals = [
            any(isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip()) for cell in row[:1]) for row in self.rows
        ]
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
            elif _is_header(self.rows[number]) and _keys(self.rows[number]) != _keys([h.text for h in self.headings]):
                raise InputError(f"line {line}: a second table begins, with other columns. Keep one table in a file.")
        return np.array(values), np.array(lines)

    def _number(self, numerals: Numerals, cell: object, line: int, column: int) -> float:
        with at(f'line {line}, column "{self.headings[column].text}"'):
            return numerals(cell)

    def _check_width(self, row: Row, line: int) -> None:
        if any(map(is_number, row[len(self.headings) :])):
            raise InputError(
                f"line {line} has {len(row)} cells under {len(self.headings)} headings. If commas mark both columns "
                "and decimals, save it with semicolons; otherwise give every column a heading."
            )


def _keys(row: Row) -> list[str]:
    return [key for cell in row if (key := Heading.of(cell).key)]


def _is_header(row: Row) -> bool:
    return {"x", "y"} <= set(_keys(row))


def _split(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the index of its first line."""
    if separator == " ":  # a unit in brackets stays with its name
        for index, line in enumerate(lines):
            yield (
                index,
                re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]*[)\]])?', re.sub(r"^\s*[#%]\s+(?=\w+\s)", "#", line)),
            )
        return
    reader, first = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    for record in reader:
        yield first, record
        first = reader.line_num


def _is_prose(row: list[str]) -> bool:
    """Tell a title such as "x and y in mm" from a header that is separated by spaces."""
    return any(word.lower() in ("and", "in", "of", "the", "are", "is", "at", "=") for word in row)


def _layout(lines: list[str]) -> tuple[str, int, list[str] | None]:
    """Return the separator, the index of the first line below the header, and the header."""
    head = lines[:HEADER_WITHIN]
    for separator in SEPARATORS:
        header, below = None, 0
        records = [*_split(head, separator), (len(head), [])]
        for (_, row), (following, _) in zip(records, records[1:], strict=False):
            if _is_header(row) and not (separator == " " and _is_prose(row)):
                header, below = row, following
            elif header and sum(map(is_number, row)) > 1:
                break
        if header:
            return separator, below, header
    first = next((i for i, line in enumerate(head) if line.strip() and line.lstrip()[0] not in "#%"), 0)
    for separator in SEPARATORS:
        row = next(_split([head[first].strip()], separator), (0, []))[1]
        if len(row) > 1 and all(map(is_number, row)):
            return separator, first, None
    raise InputError(_NO_HEADER)


def _check_complete(lines: list[str], rows: list[Row]) -> None:
    """Look at the last rows of a file that does not end with a newline."""
    *earlier, last = rows
    if not earlier or not last or (not is_number(last[0]) and not any(map(is_number, last))):
        return
    length = len(str(last[-1]))
    short = len(last) < min(map(len, earlier))
    clipped = len(earlier) >= 5 and all(len(str(row[-1])) > length + 2 for row in earlier if row and is_number(row[-1]))
    if short or (
        clipped and str(last[-1]) not in {str(row[-1]) for row in earlier if row} and is_number(earlier[-1][-1])
    ):
        raise InputError(
            f"line {len(lines)}: the file seems to be cut off there ({lines[-1][-40:]!r}). Copy it again or, if the "
            "line is whole, end it with a newline."
        )


def unnamed_columns(width: int, dimension: int) -> list[str]:
    if width not in (dimension, dimension + 1):
        raise InputError(
            f"it has {width} columns without names. Give {dimension} coordinates and one value, or name them."
        )
    return [*"xyz"[:dimension], "u"][:width]


def read_csv(path: Path, dimension: int, fast: bool = True) -> Table:
    text = read_text(path)
    lines = text.rstrip("\n").split("\n")
    separator, first, header = _layout(lines)
    body = lines[first:]
    if not body:
        raise InputError("there are no rows below the header. Save it again with its data.")
    header = header or unnamed_columns(len(next(_split([body[0].strip()], separator))[1]), dimension)
    while not header[-1].strip():
        header.pop()
    headings = [Heading.of(cell) for cell in header]
    if not text.endswith("\n"):
        _check_complete(lines, [row for _, row in _split(body[-200:], separator) if row])
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        plain = np.loadtxt(body if fast else ["slow"], delimiter=separator.strip(" ") or None, ndmin=2, comments=None)
        if (
            plain.shape == (len(body), len(headings))
            and not np.isinf(plain).any()
            and np.isfinite(plain).any(axis=1).all()
        ):
            return Table(path, headings, plain, first + 1 + np.arange(len(body)))
    records = []
    for index, row in _split(body, separator):
        if not _COMMENT.match(body[index]):
            records.append((index, row))
        elif sum(map(is_number, row)) >= dimension:
            log.warning(f"{path}: line {first + 1 + index} was left out as a comment.")
    numbers = first + 1 + np.array([i for i, _ in records], dtype=int)
    if separator == " ":
        for line, (_, row) in zip(numbers, records, strict=True):
            if len(row) < len(headings) and sum(map(is_number, row)) > 1 and len(headings) > dimension + 1:
                raise InputError(f"line {line} lacks a cell, and spaces do not show which. Write nan in its place.")
    return Table(path, headings, [row for _, row in records], numbers, "." if separator == "," else ".,")


def read_xlsx(path: Path, sheet: str | None) -> Table:
    import openpyxl

    tables = {}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f'there is no sheet "{sheet}". The sheets are {", ".join(book.sheetnames)}.')
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()  # some programs record a wrong extent
            rows: list[Row] = list(page.iter_rows(values_only=True))
            top = next((i for i, row in enumerate(rows[:HEADER_WITHIN]) if _is_header(row)), None)
            if top is not None:
                width = max(map(len, rows))
                headings = [Heading.of(cell) for cell in (*rows[top], *[None] * (width - len(rows[top])))]
                tables[page.title] = Table(path, headings, rows[top + 1 :], np.arange(top + 1, len(rows)) + 1)
    if len(tables) > 1:
        raise InputError(f'the sheets {", ".join(tables)} all hold tables. Choose one with sheet = "..." in data.')
    if not tables:
        raise InputError(_NO_HEADER)
    return next(iter(tables.values()))
