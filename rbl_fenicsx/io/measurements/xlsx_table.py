"""Tables in spreadsheets."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, listed, used
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.io.measurements.no_data import declared_markers
from rbl_fenicsx.io.measurements.table import HEADER_WITHIN, Form, NoTableError, Row, Table, filled_length, lined_up

XLSX_SUFFIXES = (".xlsx", ".xlsm")


def read_sheets(path: Path, sheet: str | None, check_size: Callable[[int], object] = int) -> dict[str, list[Row]]:
    """Return the rows of one sheet or of all, and let `check_size` see the cells as they mount up."""
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f'there is no sheet "{sheet}". The sheets are {", ".join(book.sheetnames)}.')
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()  # some programs record a wrong extent
            sheets[page.title], cells = [], 0
            for row in page.iter_rows(values_only=True):
                check_size(cells := cells + len(row))
                sheets[page.title].append(row)
    return sheets


def note_sheet(taken: str, sheets: dict[str, list[Row]]) -> None:
    used(f'sheet "{taken}"')
    if others := [title for title, rows in sheets.items() if title != taken and any(map(filled_length, rows))]:
        left(f"the sheet{'s' * (len(others) > 1)} {listed(others)}")


def markers_above(rows: Sequence[Row]) -> tuple[float, ...]:
    return declared_markers(" ".join(str(cell) for cell in row if cell is not None) for row in rows)


def read_xlsx(path: Path, form: Form, sheet: str | None) -> Table:
    tables, sheets = {}, read_sheets(path, sheet)
    for title, rows in sheets.items():
        top = next((i for i, row in enumerate(rows[:HEADER_WITHIN]) if form.is_header(row)), None)
        if top is not None:
            header, body = lined_up(rows[top], [], rows[top + 1 :]), rows[top + 1 :]
            headings = [Heading.of(cell) for cell in (*header, *[None] * (max(map(len, rows)) - len(rows[top])))]
            lines = np.arange(top + 1, len(rows)) + 1
            tables[title] = Table(path, headings, body, lines, form=form, no_data=markers_above(rows[:top]))
    if len(tables) > 1:
        raise InputError(f'the sheets {", ".join(tables)} all hold tables. Choose one with sheet = "..." in data.')
    if not tables:
        raise NoTableError(form.no_header)
    note_sheet(next(iter(tables)), sheets)
    return next(iter(tables.values()))
