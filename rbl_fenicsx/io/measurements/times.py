"""One time of a table that holds several: in rows with a time each, or in columns as COMSOL heads them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.io.measurements.numerals import Numerals, is_number
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.io.meshes.snapshots import choose_time
from rbl_fenicsx.notices import log

_UNIT = "[mμu]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|a|years?"
_CLOCK = re.compile(rf"(elapsed|date)?(time|zeit)(stamp|step|utc)?({_UNIT})?|date|elapsed({_UNIT})?")
_T_WITH_UNIT = re.compile(rf"t[\W_]+(in )?({_UNIT})\W*")
_COUNTER = re.compile(r"(load|sub)?step|frame|iter(ation)?|increment|(second|minute|hour|day|week|month|year)s?")


def _several(times: Sequence[float | str], where: str) -> InputError:
    words = [f'"{time}"' if isinstance(time, str) else f"{time:.12g}" for time in dict.fromkeys(times)]
    shown = words if len(words) <= 12 else [*words[:6], "…", *words[-6:]]
    return InputError(f"{where} the times {', '.join(shown)}. Choose one, as with time = {words[-1]} in data.")


def _is_long(table: Table, axes: list[int], column: int) -> bool:
    """Return whether points come again, and the column has one value for many rows."""
    rows = [row for row in table.rows if len(row) > max(*axes, column)]
    points, values = {tuple(row[i] for i in axes) for row in rows}, {row[column] for row in rows}
    return len(points) <= 0.75 * len(rows) and len(values) <= len(rows) / 2


def clock_columns(table: Table, axes: list[int], candidates: list[int], time_given: bool) -> list[int]:
    """Return the columns that tell the time. A plain t may be a temperature, and a step may only number the rows."""
    clocks = []
    for column, heading in enumerate(table.headings):
        named = _CLOCK.fullmatch(heading.key) or _T_WITH_UNIT.fullmatch(heading.text)
        plain = (heading.text == "t" or _COUNTER.fullmatch(heading.key)) and set(candidates) - {column}
        if named or (plain and (time_given or _is_long(table, axes, column))):
            clocks.append(column)
    return clocks


def _time_of(heading: Heading) -> float | None:
    match = re.search(r"(?:^|, |: )(?:t|[Tt]ime)=(\S+?)(?:[ ,]|$)", heading.case)
    return Numerals([], ".")(match[1]) if match and is_number(match[1]) else None


def at_time(table: Table, time: float | str | None, named: bool) -> tuple[list[Heading], bool]:
    """Return the headings with those of other times blanked, and whether headings tell the time at all."""
    times = [_time_of(heading) for heading in table.headings]
    known = [own for own in times if own is not None]
    if known and (isinstance(time, str) or (time is None and not named and len(set(known)) > 1)):
        raise _several(known, "its columns are of")
    if time is None or not known:
        return table.headings, bool(known)
    chosen = choose_time(known, float(time), table.path)
    return [h if own in (None, chosen) else Heading.of("") for h, own in zip(table.headings, times, strict=True)], True


def _times_of_rows(table: Table, clocks: list[int], rows: Indices) -> tuple[Array, int]:
    """Return numbers if one column has them and tells the times apart, and else the cells' text; and that column."""
    if isinstance(table.rows, np.ndarray):
        columns = [table.rows[rows, clock].tolist() for clock in clocks]
    else:
        columns = [[(*table.rows[row], *[None] * (clock + 1))[clock] for row in rows] for clock in clocks]
    count = len(set(zip(*columns, strict=True)))
    steps_last = sorted(range(len(clocks)), key=lambda i: "step" in table.headings[clocks[i]].key)
    for cells, clock in ((columns[i], clocks[i]) for i in steps_last):
        distinct = set(cells)
        if len(distinct) == count and all(map(is_number, distinct)):
            numerals = Numerals(distinct, table.usual_marks)
            numbers = {cell: numerals(cell) for cell in distinct}
            return np.array([numbers[cell] for cell in cells]), clock
    texts = [["" if cell is None else str(cell).strip() for cell in cells] for cells in columns]
    return np.array([" ".join(parts).strip() for parts in zip(*texts, strict=True)]), clocks[0]


def rows_at_time(table: Table, clocks: list[int], points: Array, lines: Indices, time: float | str | None) -> Mask:
    """Mark the rows of one time. Without `time`, several are allowed only as the stamps of one round of readings."""
    times, clock = _times_of_rows(table, clocks, np.searchsorted(table.lines, lines))
    distinct, labels = np.unique(times, return_inverse=True)
    where = f'the column "{table.headings[clock].text}" has'
    numeric = times.dtype.kind == "f"
    if time is None:
        again = len(np.unique(np.column_stack([points, labels]), axis=0)) > len(np.unique(points, axis=0))
        if again or (numeric and 1 < len(distinct) <= len(times) / 3):
            raise _several(distinct.tolist(), where)
        if len(distinct) > 1:
            log.warning(f"{table.path}: each point was read at its own time. All are taken to be of one steady state.")
        return np.ones(len(times), dtype=bool)
    if numeric and not isinstance(time, str):
        return times == choose_time(distinct.tolist(), time, table.path)
    if (blank := np.isin(times, ["", "nan"])).any():
        raise InputError(f"line {lines[np.argmax(blank)]} has no time. Fill it in.")
    if time not in distinct.tolist():
        raise _several(distinct.tolist(), f"there is no time {time!r}: {where}")
    return times == time


def warn_of_drift(points: Array, values: Array, path: Path) -> None:
    """Points may be read again, but then the last readings differ from the first by noise alone."""
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.lexsort(points[rows].T)]
    firsts = np.flatnonzero(np.append(True, np.diff(points[rows], axis=0).any(axis=1)))
    lasts = np.append(firsts[1:], len(rows)) - 1
    again = lasts > firsts
    changes = values[rows[lasts[again]]] - values[rows[firsts[again]]]
    if len(changes) < 5 or abs(changes.mean()) < 1e-6 * np.ptp(values[rows]):
        return
    if abs(changes.mean()) > stdtrit(len(changes) - 1, 1 - 5e-5) * changes.std(ddof=1) / len(changes) ** 0.5:
        log.warning(
            f"{path}: {len(changes)} points were read again, and changed by {changes.mean():+.3g} on average, which "
            "is no noise. If these are different times or experiments, the result is wrong: keep one, or name the "
            "column that tells them apart time, and give time in data."
        )
