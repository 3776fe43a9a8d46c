"""Tables of electrodes, and their places on a mesh."""

import re
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, used
from rbl_fenicsx.io.measurements.axes import axis_columns, points_form
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.headings import find
from rbl_fenicsx.io.measurements.table import Form, NoTableError, Table
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.readers.listing import require_filled
from rbl_fenicsx.surveys.readers.positions import STRING, ElectrodeList

_HEIGHT = ("z", "elevation", "elev", "altitude", "height")
_NUMBER = re.compile(r"(electrode|elec|el|well|sensor|channel)s?(no|nr|num|number|id|index)?|no|nr|num|number|label|id")
_NO_HEADER = 'no header with the columns "x" and "y", or "x" and "z", was found. Add a first line such as x,y,z.'


def _unnamed(width: int) -> list[str]:
    if width > 3:
        raise NoTableError(f"it has {width} columns without names. Add a first line such as electrode,x,y,z.")
    return list("xyz"[:width])


def _is_section(keys: list[str]) -> bool:
    return "x" in keys and "y" not in keys and bool(set(keys) & set(_HEIGHT))


_FORM = Form(lambda keys: _is_section(keys) or points_form(2).has_keys(keys), _unnamed, 2, _NO_HEADER)


def _axes(table: Table, plane: bool, axisymmetric: bool) -> dict[int, int]:
    """Return the column of each axis that the table has. On a plane mesh, an elevation beside x and y is none."""
    headings = table.headings
    if _is_section([heading.key for heading in headings]):
        found = [find(headings, "x"), None, find(headings, *_HEIGHT)]
    else:
        found = [*axis_columns(headings, 2, axisymmetric)]
        if len(found) == 2 and not axisymmetric and (not plane or not np.ptp(table.numbers(found[1:], [])[0])):  # type: ignore[arg-type]
            found.append(find(headings, *_HEIGHT))
    return {axis: column for axis, column in enumerate(found) if column is not None}


def _label(cell: object) -> float:
    """Read 7, E7 or R3t's "2 7"."""
    found = re.fullmatch(r"\D*?(?:(\d+) +)?(\d+)(?:\.0*)?", str(cell).strip())
    return int(found[1] or 0) * STRING + int(found[2]) if found else np.nan


def _labels(table: Table, lines: Indices) -> tuple[int, Array] | None:
    """Return the column that numbers the electrodes, and its numbers."""
    rows = [table.rows[row] for row in np.searchsorted(table.lines, lines)]
    columns = [i for i, heading in enumerate(table.headings) if _NUMBER.fullmatch(heading.key)]
    for column in sorted(columns, key=lambda i: not table.headings[i].key.startswith("el")):
        labels = np.array([_label(row[column] if column < len(row) else "") for row in rows])
        if np.isfinite(labels).all() and len(set(labels)) == len(labels):
            return column, labels
        if table.headings[column].key.startswith("el") and np.isfinite(labels).any():
            again = np.setdiff1d(np.arange(len(labels)), np.unique(labels, return_index=True)[1])
            row = np.append(np.flatnonzero(np.isnan(labels)), again)[0]
            raise InputError(f"line {lines[row]}: the electrode's number is missing or was used before. Correct it.")
    return None


def read_electrode_table(path: Path, plane: bool, axisymmetric: bool) -> ElectrodeList:
    table = read_xlsx(path, _FORM, None) if path.suffix.lower() in XLSX_SUFFIXES else read_csv(path, _FORM)
    axes, flag = _axes(table, plane, axisymmetric), find(table.headings, "buried")
    numbers, lines = table.numbers(list(axes.values()), [])
    require_filled(numbers, lines, "a coordinate")
    points = np.zeros((len(lines), 3))
    points[:, list(axes)] = numbers
    taken, buried, labels = list(axes.values()), None, None
    used(f"{len(points)} electrodes at {', '.join(table.headings[column].text for column in taken)}")
    if flag is not None:
        marks = [str(table.rows[row][flag]).strip().lower() for row in np.searchsorted(table.lines, lines)]
        buried, taken = np.isin(marks, ["1", "1.0", "true", "yes"]), [*taken, flag]
    order, from_zero = np.arange(len(points)), False
    if numbered := _labels(table, lines):
        (column, labels), taken = numbered, [*taken, numbered[0]]
        used(f'numbered by column "{table.headings[column].text}"')
        if labels.min() <= 1 and np.ptp(labels) == len(labels) - 1:
            order, from_zero, labels = np.argsort(labels), bool(labels.min() == 0), None
    for column, heading in enumerate(table.headings):
        if column not in taken and heading.text:
            left(f'column "{heading.text}"')
    buried = None if buried is None else buried[order]
    return ElectrodeList(len(points), points[order], labels, buried, from_zero=from_zero)


def on_mesh(points: Array, low: Array, high: Array, path: Path) -> Array:
    """Return x, y and z in the coordinates of a mesh with these corners. A plane mesh's y may be either y or z."""
    if len(low) == 3:
        return points
    x, y, z = points.T
    varies = np.ptp(points[:, 1:], axis=0) > 1e-6 * np.ptp(points, axis=0).max()
    if varies.all():
        raise InputError(f"{path}: y and z both vary, but the mesh is plane. Use a 3D mesh, or remove one of them.")
    if varies.any() or y[0] == z[0]:
        return points[:, [0, 1 + int(varies[1])]]
    # A level line. Which of its constants is the mesh's second coordinate?
    margin = 1e-6 * (high[1] - low[1])
    inside = [bool(low[1] - margin <= level <= high[1] + margin) for level in (y[0], z[0])]
    on_top = [bool(abs(level - high[1]) <= margin) for level in (y[0], z[0])]
    nonzero = [bool(y[0]), bool(z[0])]
    choice = next((marks for marks in (inside, on_top, nonzero) if sum(marks) == 1), None)
    if choice is None and all(inside):
        log.warning(f"{path}: y = {y[0]:g} was taken for the mesh's y. If z = {z[0]:g} is meant, remove the column y.")
    return np.column_stack([x, z if choice and choice[1] else y])
