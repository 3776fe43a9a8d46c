"""One time of a table that holds several: in rows with a time each, or in columns as COMSOL heads them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, listed, used
from rbl_fenicsx.io.measurements.headings import NO_READING, Heading, listing
from rbl_fenicsx.io.measurements.numerals import Numerals, is_number
from rbl_fenicsx.io.measurements.repeats import group_numbers
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.io.meshes.snapshots import choose_time
from rbl_fenicsx.notices import log

_UNIT = "[mμu]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|a|years?"
_CLOCK = re.compile(
    rf"(elapsed|date)?(time|(uhr)?zeit|tiempo|heure|hora)(stamp|step|utc|punkt)?({_UNIT})?|date|datum|fecha"
    rf"|elapsed({_UNIT})?"
)
_T_WITH_UNIT = re.compile(rf"t[\W_]+(in )?({_UNIT})\W*")
_COUNTER = re.compile(
    r"((load|sub)?step|frame|bild|image|snapshot|epoch|iter(ation)?|increment)(no|nr|num|number|id|index|idx)?"
    r"|(second|minute|hour|day|week|month|year)s?|temps|tempo"
)
_LARGEST_FIRST = [
    re.compile(name)
    for name in (
        *("years?", "months?", "weeks?", "date|datum|fecha|days?", "(load)?step.*|(frame|bild|image|snapshot|epoch).*"),
        *("hours?", "minutes?", "seconds?"),
    )
]


def is_clock(heading: Heading) -> bool:
    return bool(_CLOCK.fullmatch(heading.key) or _T_WITH_UNIT.fullmatch(heading.text))


def unit_of(clock: Heading) -> str:
    """Return the unit as it is written, in brackets or as the end of the name, or else nothing."""
    ending = re.search(rf"(?i)(?:[\W_]|time|zeit|elapsed)({_UNIT})\W*$", clock.text)
    return clock.unit or (ending[1] if ending else "")


def _several(times: Sequence[float | str], where: str) -> InputError:
    distinct = list(dict.fromkeys(times))
    return InputError(
        f"{where} the times {listed(distinct)}. Choose one, as with time = {listed(distinct[-1:])} in data, or take "
        'them as a series with time = "all".'
    )


def _is_long(table: Table, axes: list[int], column: int) -> bool:
    """Return whether points come again, and the column has one value for many rows."""
    count = len(table.lines)
    if len(np.unique(table.labels(column))) > count / 2:
        return False
    return group_numbers([table.labels(axis) for axis in axes]).max() + 1 <= 0.75 * count


def clock_columns(table: Table, axes: list[int], spare: list[int], time_given: bool) -> list[int]:
    """Return those of `spare` that tell the time. A plain t may be a temperature, and a step may only count rows."""
    clocks = []
    for column in spare:
        heading = table.headings[column]
        plain = (heading.text == "t" or _COUNTER.fullmatch(heading.key)) and any(
            i not in (*axes, column) and other.key not in NO_READING and table.is_numeric(i)
            for i, other in enumerate(table.headings)
        )
        if is_clock(heading) or (plain and (time_given or _is_long(table, axes, column))):
            clocks.append(column)
    return clocks


def _time_of(heading: Heading) -> float | None:
    match = re.search(r"(?:^|, |: )(?:t|[Tt]ime)=(\S+?)(?:[ ,]|$)", heading.case)
    return Numerals([], ".")(match[1]) if match and is_number(match[1]) else None


def times_in_headings(table: Table) -> list[float]:
    return sorted({time for heading in table.headings if (time := _time_of(heading)) is not None})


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


def _rank(heading: Heading) -> int:
    return next((rank for rank, name in enumerate(_LARGEST_FIRST) if name.fullmatch(heading.key)), len(_LARGEST_FIRST))


def _without_stamps(table: Table, axes: list[int], clocks: list[int]) -> list[int]:
    """Drop the finest clocks if they only stamp the readings within rounds that the others tell apart."""
    places = group_numbers([table.labels(axis) for axis in axes])
    kept = list(clocks)
    while kept[1:]:
        finer, coarser = (group_numbers([table.labels(clock) for clock in some]) for some in (kept, kept[:-1]))
        if np.median(np.bincount(finer)) > max((places.max() + 1) / 4, 1) or not coarser.any():
            break
        if group_numbers([places, coarser]).max() + 1 < 0.75 * len(places):  # a few readings may be repeated
            break
        kept.pop()
    return kept


def _moments(labels: Array, has_day: bool) -> Array:
    """Return numbers that rise with a column's times. Other text keeps the file's order: 02/01 may be either month."""
    if labels.dtype.kind == "f":
        return labels
    distinct = list(dict.fromkeys(labels.tolist()))
    # Hours without their day may pass midnight.
    for form in ["", *["%H:%M:%S", "%H:%M:%S.%f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"] * has_day]:
        with suppress(ValueError, TypeError):
            moments = [datetime.strptime(text, form) if form else datetime.fromisoformat(text) for text in distinct]
            distinct = [text for _, text in sorted(zip(moments, distinct, strict=True))]
            break
    places = {text: place for place, text in enumerate(distinct)}
    return np.array([places[text] for text in labels.tolist()])


def times_of_rows(
    table: Table, axes: list[int], clocks: list[int], complete: bool
) -> tuple[Array, list[float | str], int]:
    """Return each row's time, the distinct times in their order, and a column that tells them.

    The times are numbers if one column has such as tell them all apart, and else the cells' text.
    """
    ranks = {clock: _rank(table.headings[clock]) for clock in clocks}
    ranked = _without_stamps(table, axes, sorted(clocks, key=ranks.__getitem__))
    columns = {clock: table.labels(clock) for clock in clocks if clock in ranked}
    order = group_numbers([_moments(columns[clock], clock != ranked[0]) for clock in ranked])
    for clock in sorted(columns, key=lambda i: bool(re.search("step|frame", table.headings[i].key))):
        times = columns[clock]
        if times.dtype.kind == "f" and np.isfinite(times).all() and len(np.unique(times)) == order.max() + 1:
            is_part = ranks[clock] < len(_LARGEST_FIRST) and (np.diff(times[np.argsort(order)]) < 0).any()
            if not is_part:  # as the hours of several days are
                return times, np.unique(times).tolist(), clock
    texts = [[f"{cell:.12g}" if isinstance(cell, float) else cell for cell in c.tolist()] for c in columns.values()]
    times = np.array([" ".join(part for part in parts if part != "nan").strip() for parts in zip(*texts, strict=True)])
    if complete and (times == "").any():
        raise InputError(f"line {table.lines[np.argmax(times == '')]} has no time. Fill it in.")
    return times, list(dict.fromkeys(times[np.argsort(order, kind="stable")].tolist())), next(iter(columns))


def _check_one_round(
    table: Table, axes: list[int], times: Array, distinct: list[float | str], where: str, scanned: bool
) -> None:
    """Several times are allowed only as the stamps of one round of readings."""
    if len(distinct) == 1:
        return
    places = group_numbers([table.labels(axis) for axis in axes])
    again = group_numbers([places, times]).max() - places.max()
    in_groups = times.dtype.kind == "f" and len(distinct) <= len(times) / 3
    # An instrument repeats a few doubtful readings, and stamps all that it reads at once alike.
    if again > (places.max() + 1) / 4 if scanned else again or in_groups:
        raise _several(distinct, where)
    used(f"{len(distinct)} times as one state")
    if not scanned:
        log.warning(f"{table.path}: each point was read at its own time. All are taken to be of one steady state.")
    elif len(distinct) ** 3 < len(times):  # too few for the stamps of single injections
        log.warning(f"{table.path}: {where} the times {listed(distinct)}. All are taken to be of one steady state.")


def rows_at_time(table: Table, axes: list[int], clocks: list[int], time: float | str | None, scanned: bool) -> Table:
    if not clocks:
        if time is not None:
            raise InputError(
                f"it has no column of times. {listing(table.headings)} Name one time, or remove time from data."
            )
        return table
    times, distinct, clock = times_of_rows(table, axes, clocks, complete=time is not None)
    where = f'the column "{table.headings[clock].text}" has'
    if time is None:
        _check_one_round(table, axes, times, distinct, where, scanned)
        return table
    if times.dtype.kind == "f" and not isinstance(time, str):
        time = choose_time(np.unique(times).tolist(), time, table.path)
    elif time not in distinct:
        raise _several(distinct, f"there is no time {time!r}: {where}")
    used(f"time {listed([time])}")
    if len(distinct) > 1:
        left(f"{counted(np.sum(times != time), 'row')} of other times")
    return table.part(times == time)
