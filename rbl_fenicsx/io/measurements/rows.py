"""Which rows of a table count. Every table of readings passes through `take_rows`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.account import counted, left, listed, used
from rbl_fenicsx.io.measurements.headings import Heading, named_column
from rbl_fenicsx.io.measurements.no_data import equals
from rbl_fenicsx.io.measurements.numerals import Numerals, is_number
from rbl_fenicsx.io.measurements.repeats import BLOCK, check_blocks, check_one_state
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.io.measurements.times import clock_columns, rows_at_time
from rbl_fenicsx.notices import log

_KEEP = re.compile("(is)?(valid|used?|active|enabled?|ok|good|included?|keep)|validity|g(ü|ue)ltig|vtkvalidpointmask")
_DROP = re.compile("(is)?(invalid|bad|excluded?|reject(ed)?|outlier|ignored?|skip|masked|disabled?)|ung(ü|ue)ltig")
_WEIGHT = re.compile("(obs(ervation)?|data)?(weights?|wt|wgt|gewicht)|poids|peso")
_MARK = re.compile("(quality|qc|qa|error)?(flags?|status)|quality|qc|qa|mask")  # whose sense only the user knows
_GOOD = ("ok", "good", "valid", "pass", "gut")
_BAD = ("bad", "invalid", "fail", "failed", "error", "faulty", "broken", "dead", "rejected", "defekt")
_YES = ("1", "true", "t", "yes", "y", "x", "ja", "wahr", "oui", "vrai", *_GOOD)
_NO = ("0", "false", "f", "no", "n", "nein", "falsch", "non", "faux", *_BAD)
_FEW_MARKS = 8  # a column with more values is a measure or a note

Wanted = float | str | bool


@dataclass(frozen=True)
class Choice:
    """What the user says about a file's rows.

    Attributes:
        where: For columns by name, the value or values of the rows to take. "block" numbers the blocks of rows.
        ignore: Columns that mean nothing here.
    """

    time: float | str | None = None
    where: Mapping[str, Wanted | list[Wanted]] | None = None
    ignore: Sequence[str] | None = None

    def refuse(self, kind: str) -> None:
        """For files that are no tables."""
        if given := [key for key, value in vars(self).items() if value is not None]:
            raise InputError(f"{kind} has no rows or columns to choose from. Remove {' and '.join(given)}.")


class Rows(NamedTuple):
    """The rows that count.

    Attributes:
        numbers: The places, then the other columns, which are NaN where the file says that there is no reading.
        rows: The file's data row for each, from 0.
        weights: In proportion to one over each deviation, the largest being 1. None if all are alike.
    """

    numbers: Array
    lines: Indices
    rows: Indices
    weights: Array | None


def _is_block(table: Table, name: str) -> bool:
    return name.lower() == BLOCK and all(heading.key != BLOCK for heading in table.headings)


def _named(table: Table, key: str, names: Sequence[str]) -> list[int]:
    with at(key):
        return [named_column(table.headings, name) for name in names if not _is_block(table, name)]


def _settled(table: Table, choice: Choice) -> list[int]:
    return _named(table, "where", list(choice.where or ())) + _named(table, "ignore", choice.ignore or ())


def columns_about_rows(table: Table, choice: Choice) -> list[int]:
    """Return the columns that choose, mark or weigh the rows, and so hold no readings."""
    roles = (_KEEP, _DROP, _WEIGHT, _MARK)
    marks = [i for i, heading in enumerate(table.headings) if any(role.fullmatch(heading.key) for role in roles)]
    return marks + _settled(table, choice)


def _matches(labels: Array, wanted: Wanted) -> Mask:
    if isinstance(wanted, bool):
        return np.isin(_words(labels), _YES if wanted else _NO)
    if not is_number(wanted):
        return _words(labels) == str(wanted).strip().lower()
    number = Numerals([], ".")(wanted)
    if labels.dtype.kind == "f":
        return equals(labels, [number])
    return np.isin(_words(labels), [str(wanted).lower(), f"{number:.12g}"])


def _words(labels: Array) -> Array:
    distinct, codes = np.unique(labels, return_inverse=True)
    words = [label.lower() if isinstance(label, str) else f"{label:.12g}" for label in distinct.tolist()]
    return np.array(["" if word == "nan" else word for word in words])[codes]


def rows_where(table: Table, choice: Choice) -> Table:
    for name, wanted in (choice.where or {}).items():
        labels = table.blocks.astype(float) if _is_block(table, name) else table.labels(*_named(table, "where", [name]))
        taken = np.zeros(len(labels), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if not (found := _matches(labels, value)).any():
                have = listed(np.unique(labels).tolist())
                raise InputError(f"where: no row has {name} = {listed([value])}. Choose among {have}.")
            taken |= found
        if not taken.any():
            raise InputError(f"where: {name} is an empty list. Give the values of the rows to take.")
        used(f"{name} = {listed(np.unique(labels[taken]).tolist())}")
        if not taken.all():
            left(f"{counted(np.sum(~taken), 'row')} with another {name}")
        table = table.part(taken)
    return table


def _unmarked(table: Table, column: int) -> Mask:
    """Mark the rows that a column such as valid or excluded lets pass."""
    heading, words = table.headings[column], _words(table.labels(column))
    yes, no, blank = np.isin(words, _YES), np.isin(words, _NO), words == ""
    # Among ticks, an empty cell is a no. Among noes, it is a yes.
    unclear = ~(yes | no | blank) | (blank & yes.any() & no.any() & bool(_KEEP.fullmatch(heading.key)))
    if unclear.any():
        row = int(np.argmax(unclear))
        log.warning(
            f'{table.path}: line {table.lines[row]}: "{heading.text}" is {listed([str(words[row])])}, which is neither '
            f"yes nor no, so such rows were taken. Write 1 or 0, or choose the rows with where in data."
        )
    if _DROP.fullmatch(heading.key):
        passed = ~np.isin(words, _BAD) & (~yes | np.isin(words, _GOOD))
    else:
        passed = yes if yes.any() and not no.any() and _KEEP.fullmatch(heading.key) else ~no
    passed |= unclear
    if not passed.all():
        marks = listed(np.unique(table.labels(column)[~passed]).tolist())
        left(f"{counted(np.sum(~passed), 'row')} with {heading.text} = {marks}")
    return passed


def _weights(table: Table, column: int, needed: Mask) -> Array:
    name, weights = table.headings[column].text, table.cells_of(column)
    if (bad := needed & ~(weights >= 0)).any():
        log.warning(
            f'{table.path}: line {table.lines[np.argmax(bad)]}: "{name}" is missing or negative, so that column was '
            f'not used. Give 0 or more, or ignore = ["{name}"] in data.'
        )
        return np.ones(len(weights))
    if (weights == 0).any():
        left(f"{counted(np.sum(weights == 0), 'row')} with {name} = 0")
    return weights


def _warn_of_marks(table: Table, column: int, present: Mask) -> None:
    name = table.headings[column].text
    marks, counts = np.unique(table.labels(column)[present], return_counts=True)
    if 1 < len(marks) <= _FEW_MARKS:
        log.warning(
            f'{table.path}: the column "{name}" marks rows as {listed(marks.tolist())}, and all were taken. If some '
            f'are bad, choose the others, as with where = {{ "{name}" = {listed([marks[counts.argmax()].item()])} }} '
            f'in data; if not, give ignore = ["{name}"].'
        )


def present_rows(table: Table, spare: list[int], values: Array) -> tuple[Mask, Array | None, list[int]]:
    """Return the rows with a reading that counts, their weights, and the columns that told."""
    flags, scales, marks = list[int](), list[int](), list[int]()
    for column in spare:
        key, unit = table.headings[column].key, table.headings[column].unit
        if _WEIGHT.fullmatch(key) and unit[:2] in ("", "-", "1", "1/") and table.is_numeric(column):  # not in kg
            scales.append(column)
        elif _KEEP.fullmatch(key) or _DROP.fullmatch(key):  # a well's use may be "irrigation"
            tells = np.isin(_words(table.labels(column)), _YES + _NO).any()
            (flags if tells else marks).append(column)
        elif _MARK.fullmatch(key):
            tells = np.isin(_words(table.labels(column)), ("", *_GOOD, *_BAD)).all()
            (flags if tells else marks).append(column)
    present = np.ones(len(values), dtype=bool)
    for column in flags:
        present &= _unmarked(table, column)
    for marker in table.no_data:
        if (marked := equals(values, [marker]) & present).any():
            left(f"{counted(marked.sum(), 'row')} with the declared no-data value {marker:.10g}")
            present &= ~marked
    weights = np.ones(len(values))
    for column in scales:
        weights *= _weights(table, column, present & np.isfinite(values))
    present &= weights != 0
    for column in marks:
        _warn_of_marks(table, column, present & np.isfinite(values))
    counting = weights[present & np.isfinite(values)]
    if not len(counting) or np.ptp(counting) == 0:
        return present, None, flags + scales
    used(f'uneven weights from "{table.headings[scales[0]].text}"')
    return present, np.where(present, weights / counting.max(), np.nan), flags + scales


def note_columns_left(headings: Sequence[Heading], taken: Sequence[int]) -> None:
    if rest := [heading.text for i, heading in enumerate(headings) if i not in taken and heading.text]:
        left(f"the column{'s' * (len(rest) > 1)} {listed(rest)}")


def take_rows(table: Table, places: list[int], columns: list[int], choice: Choice, scanned: bool = False) -> Rows:
    """Return the rows of one state of the body, and account for all the others.

    Args:
        places: The columns that say where a reading was taken.
        columns: That of the readings, then any others that are needed.
        scanned: The readings are taken one after another, so each may have its own time, and a few may come again.
    """
    table = rows_where(table.data_rows(places, columns), choice)
    settled = _settled(table, choice)
    spare = [i for i, heading in enumerate(table.headings) if heading.key and i not in (*places, *columns, *settled)]
    if not any(_is_block(table, name) for name in (*(choice.where or ()), *(choice.ignore or ()))):
        check_blocks(table, places + columns[:1])
    else:
        table = table.as_one_block()
    clocks = clock_columns(table, places, spare, choice.time is not None)
    table = rows_at_time(table, places, clocks, choice.time, scanned)
    spare = [i for i in spare if i not in clocks]
    numbers = table.columns(places + columns)
    values = numbers[:, len(places)] if columns else np.zeros(len(numbers))
    present, weights, telling = present_rows(table, spare, values)
    numbers[~present, len(places) :] = np.nan
    check_one_state(table, places, [i for i in spare if i not in telling], values)
    source = f' from "{table.headings[columns[0]].text}"' if columns else ""
    used(counted(np.sum(present & np.isfinite(values)), "reading" if columns else "row") + source, first=True)
    if (empty := present & ~np.isfinite(values)).any():
        left(f"{counted(empty.sum(), 'row')} without a reading")
    chosen_by = _named(table, "where", list(choice.where or ())) + clocks * (choice.time is not None)
    note_columns_left(table.headings, [*places, *columns, *telling, *chosen_by])
    return Rows(numbers, table.lines, table.numbering, weights)
