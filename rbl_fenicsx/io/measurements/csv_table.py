"""Tables in text files, with any usual separator and whatever stands above the header."""

import csv
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left
from rbl_fenicsx.io.measurements.headings import DEVIATION, Heading, listing
from rbl_fenicsx.io.measurements.no_data import declared_markers
from rbl_fenicsx.io.measurements.numerals import is_number
from rbl_fenicsx.io.measurements.table import HEADER_WITHIN, Form, NoTableError, Row, Table, filled_length, lined_up
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.notices import log

SEPARATORS = ("\t", ";", "|", ",", " ")
_NOTE = re.compile("note|comment|remark|flag|status|descr|info|label|name|quality|kommentar|bemerkung")
_SECTION = re.compile(r'(?:^|[,;\t])\s*"?(\[(?:name|data|faces|lines|edges|cells|elements|connectivity)\])', re.I)
_COMMENT = re.compile(r"\s*(#(?!\d|N/A|[A-Z/0]+[!?])|%|//)")  # but not sensor #3, nor a spreadsheet's #DIV/0!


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


def _layout(lines: list[str], form: Form) -> tuple[str, int, list[str] | None]:
    """Return the separator, the index of the first line below the header, and the header."""
    head = lines[:HEADER_WITHIN]
    for separator in SEPARATORS:
        header, below = None, 0
        records = [*_split(head, separator), (len(head), [])]
        for (_, row), (following, _) in itertools.pairwise(records):
            if form.is_header(row) and not (separator == " " and _is_prose(row)):
                header, below = row, following
            elif header and sum(map(is_number, row)) > 1:
                break
        if header:
            rows = [line.split() for line in head[below:] if line.strip() and not _COMMENT.match(line)]
            # Some put commas between the headings, and spaces between the numbers.
            is_spaced = rows and all(len(row) == len(header) > 1 and all(map(is_number, row)) for row in rows)
            return " " if is_spaced and separator not in "".join(head[below:]) else separator, below, header
    first = next((i for i, line in enumerate(head) if line.strip() and line.lstrip()[0] not in "#%"), 0)
    for separator in SEPARATORS:
        row = next(_split([head[first].strip()], separator), (0, []))[1]
        if len(row) > 1 and all(map(is_number, row)):
            return separator, first, None
    raise NoTableError(form.no_header)


def _other_cuts(line: str, separator: str) -> list[Row]:
    """Return other ways to cut a header whose headings may hold the separator."""
    if separator != " ":
        return [re.split(r",(?! )", line)] if separator == "," and '"' not in line else []
    line = line.strip().lstrip("#% ")
    with_case = r"\S+(?: [(\[][^)\]]*[)\]])?(?: @ (?:\d+: )?\S+=\S+(?:(?<=,) \S+=\S+)*)?"
    return [re.split(r"\s{2,}", line), re.findall(with_case, line)]


def _check_short_rows(table: Table, separator: str, places: int) -> None:
    """Cells that are left off at the end of a row look the same as a cell that is lost before it."""
    headings = table.headings
    rows = [(line, row) for line, row in zip(table.lines, table.rows, strict=True) if sum(map(is_number, row[:9])) > 1]
    short = [(line, row) for line, row in rows if len(row) < len(headings)]
    if short and separator == " " and len(short) < len(rows) and len(headings) > places + 1:
        raise InputError(f"line {short[0][0]} lacks a cell, and spaces do not show which. Write nan in its place.")
    optional = [not h.key or h.key in DEVIATION or _NOTE.search(h.key) for h in headings]
    doubtful = [(line, row) for line, row in short if separator == " " or not all(optional[len(row) :])]
    if not doubtful or (len(headings) <= places + 1 and len(short) < len(rows)):
        return
    problem = f"line {doubtful[0][0]} has {len(doubtful[0][1])} cells under {len(headings)} headings"
    if len(doubtful) == len(rows) or any(heading.case for heading in headings):
        raise InputError(
            f"{problem}, so it is not clear which belongs to which. {listing(headings)} Give each column one heading, "
            "in quotes if it holds the separator."
        )
    log.warning(f"{table.path}: {problem}. The cells that it lacks were taken to be the last.")


def check_complete(lines: list[str], rows: Sequence[Row]) -> None:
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


def _plain_numbers(lines: list[str], separator: str, width: int) -> Array | None:
    """Return the lines as an array, or None if any of them needs the careful reader."""
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = np.loadtxt(lines, delimiter=separator.strip(" ") or None, ndmin=2, comments=None)
    except ValueError:
        return None
    whole = rows.shape == (len(lines), width) and not np.isinf(rows).any() and np.isfinite(rows).any(axis=1).all()
    return rows if whole else None


def _without_sections(body: list[str]) -> list[str]:
    """Blank the sections that CFD-Post writes under its [Data]: names, and node numbers that look like readings."""
    kept, inside = [], ""
    rows: Counter[str] = Counter()
    for line in body:
        if title := _SECTION.search(line):
            inside = "" if title[1].lower() == "[data]" else title[1]
        elif inside and line.strip(' \t,;"'):
            rows[inside] += 1
        kept.append("" if inside else line)
    for name, count in rows.items():
        left(f"{counted(count, 'row')} under {name}")
    return kept


def read_csv(path: Path, form: Form, fast: bool = True) -> Table:
    text = read_text(path)
    lines = text.rstrip("\n").split("\n")
    separator, first, header = _layout(lines, form)
    body = _without_sections(lines[first:]) if "[" in "".join(lines[first:]) else lines[first:]
    no_data = declared_markers(line for i, line in enumerate(lines) if i < first - bool(header) or line[:1] in "#%")
    if not body:
        raise InputError("there are no rows below the header. Save it again with its data.")
    if header is None:
        cells: Row = form.unnamed(len(next(_split([body[0].strip()], separator))[1]))
    else:
        cuts = list(filter(form.is_header, _other_cuts(lines[first - 1], separator)))
        cells = lined_up(
            header, cuts, [row for i, row in _split(body[:HEADER_WITHIN], separator) if not _COMMENT.match(body[i])]
        )
    headings = [Heading.of(cell) for cell in cells[: filled_length(cells)]]
    if not text.endswith("\n"):
        check_complete(lines, [row for _, row in _split(body[-200:], separator) if row])
    if fast and (plain := _plain_numbers(body, separator, len(headings))) is not None:
        return Table(path, headings, plain, first + 1 + np.arange(len(body)), no_data=no_data)
    records = []
    for index, row in _split(body, separator):
        if not _COMMENT.match(body[index]):
            records.append((index, row))
        elif sum(map(is_number, row)) >= form.places:
            log.warning(f"{path}: line {first + 1 + index} was left out as a comment.")
            left(f"the comment in line {first + 1 + index}")
    numbers = first + 1 + np.array([i for i, _ in records], dtype=int)
    marks = "." if separator == "," else ".,"
    table = Table(path, headings, [row for _, row in records], numbers, marks, form, no_data)
    _check_short_rows(table, separator, form.places)
    return table
