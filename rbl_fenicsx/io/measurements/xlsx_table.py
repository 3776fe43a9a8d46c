"""Tables in spreadsheets."""

import warnings
from pathlib import Path

import numpy as np

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.io.measurements.table import HEADER_WITHIN, Form, Row, Table

XLSX_SUFFIXES = (".xlsx", ".xlsm")


def read_xlsx(path: Path, form: Form, sheet: str | None) -> Table:
    import openpyxl

    tables = {}
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise InputError(f'there is no sheet "{sheet}". The sheets are {", ".join(book.sheetnames)}.')
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()  # some programs record a wrong extent
            rows: list[Row] = list(page.iter_rows(values_only=True))
            top = next((i for i, row in enumerate(rows[:HEADER_WITHIN]) if form.is_header(row)), None)
            if top is not None:
                width = max(map(len, rows))
                headings = [Heading.of(cell) for cell in (*rows[top], *[None] * (width - len(rows[top])))]
                tables[page.title] = Table(
                    path, headings, rows[top + 1 :], np.arange(top + 1, len(rows)) + 1, form=form
                )
    if len(tables) > 1:
        raise InputError(f'the sheets {", ".join(tables)} all hold tables. Choose one with sheet = "..." in data.')
    if not tables:
        raise InputError(form.no_header)
    return next(iter(tables.values()))
