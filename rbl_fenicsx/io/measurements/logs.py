"""Tables of readings in time: long, wide, or one for each sensor. All of it runs on one rank."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.account import counted, listed, used
from rbl_fenicsx.io.measurements.axes import axis_columns
from rbl_fenicsx.io.measurements.csv_table import read_csv
from rbl_fenicsx.io.measurements.data_file import check_suffix, deviation_column, kind_of, read_numpy
from rbl_fenicsx.io.measurements.headings import NO_READING, Heading, find, listing, named_column, value_column
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.rows import Choice, columns_about_rows, note_columns_left, present_rows, rows_where
from rbl_fenicsx.io.measurements.table import Form, NoTableError, Table
from rbl_fenicsx.io.measurements.times import is_clock, unit_of
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_xlsx
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.notices import log

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "ms": "ms|msecs?",
    "s": "s|secs?|seconds?|sek",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_HOURS = (" %H:%M:%S", " %H:%M:%S.%f", " %H:%M", "", " %I:%M:%S %p", " %I:%M %p")
_LABELS = ("sensor", "sensorid", "well", "wellid", "piezometer", "name", "id", "station", "probe", "channel")


def moment(text: str, day_first: bool | None = None) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    days = ["%d.%m.%Y", "%Y/%m/%d", "%Y-%m-%d"]
    if re.match(r"\d\d?[/-]\d\d?[/-]\d", text):
        if day_first is None:
            raise InputError(f'"{text}" may have the day or the month first. Give day_first = true or false in [time].')
        order = ("%d", "%m") if day_first else ("%m", "%d")
        days = [mark.join([*order, year]) for mark in "/-" for year in ("%Y", "%y")]
    for day, hour in product(days, _HOURS):
        with suppress(ValueError):
            return datetime.strptime(text, day + hour)
    raise InputError(f'"{text}" is no date. Write dates as 2024-05-31 14:30:00, or give the times as numbers.')


def _counts_time(heading: Heading) -> bool:
    """A column that is named for a unit alone, or a plain t, tells the time if no other does."""
    return heading.text == "t" or bool(re.fullmatch("(second|minute|hour|day)s?", heading.key))


@dataclass
class Clock:
    """Takes each file's times to the problem's.

    Attributes:
        unit: That of all times and rates in the problem, if it is stated.
        start: The date of t = 0.
        day_first: How to read 05/06/2025.
    """

    unit: str | None = None
    start: datetime | None = None
    day_first: bool | None = None
    _met: tuple[str, Path] | None = None

    def _factor(self, heading: Heading, path: Path) -> float:
        if not (written := heading.key if _counts_time(heading) and heading.key != "t" else unit_of(heading)):
            return 1.0
        own = next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, written, re.I)), None)
        if own is None:
            raise InputError(f'the unit of "{heading.text}" is not known. Convert the times to {", ".join(SECONDS)}.')
        if self.unit is not None:
            return SECONDS[own] / SECONDS[self.unit]
        if self._met is None and own != "s":
            log.warning(
                f"{path}: its times are in {own}, so all other times, rates and σ are taken to be so too. If they are "
                'not, give their unit, as with unit = "s" in [time].'
            )
        self._met = self._met or (own, path)
        if own != self._met[0]:
            raise InputError(
                f"its times are in {own}, and those of {self._met[1]} in {self._met[0]}. Give unit in [time]."
            )
        return 1.0

    def _of_dates(self, table: Table, columns: list[int]) -> Array:
        texts = [" ".join(parts).strip() for parts in zip(*map(table.labels, columns), strict=True)]
        moments: dict[str, datetime] = {}
        for text, line in zip(texts, table.lines, strict=True):
            with at(f"line {line}"):
                if text not in moments:  # a spreadsheet's days have an hour
                    moments[text] = moment(re.sub(r"[ T]00:00:00 (?=\d)", " ", text), self.day_first)
        if self.start is None or self.unit is None:
            raise InputError(
                "its times are dates. Say when t = 0 was, and in what unit rates and σ are meant, as with "
                f'start = "{texts[0]}" and unit = "s" in [time].'
            )
        if any((each.tzinfo is None) != (self.start.tzinfo is None) for each in moments.values()):
            raise InputError("of its dates and time.start, only some name a time zone. Give all of them one, or none.")
        return np.array([(moments[text] - self.start).total_seconds() for text in texts]) / SECONDS[self.unit]

    def times(self, table: Table, clocks: list[int]) -> tuple[Array, list[int]]:
        """Return each row's time, and the columns that told it. A column of numbers goes before dates."""
        numeric = [column for column in clocks if table.labels(column).dtype.kind == "f"]
        if len(numeric) > 1:
            raise InputError(
                f"{listed([table.headings[i].text for i in numeric])} all tell times. Name all but one in ignore."
            )
        if not numeric:
            return self._of_dates(
                table, sorted(clocks, key=lambda i: not re.match("dat|fecha", table.headings[i].key))
            ), clocks
        times = table.cells_of(numeric[0]) * self._factor(table.headings[numeric[0]], table.path)
        if np.isnan(times).any():
            raise InputError(f"line {table.lines[np.argmax(np.isnan(times))]} has no time. Fill it in.")
        return times, numeric


def _unnamed(width: int) -> list[str]:
    if width != 2:
        raise NoTableError(f"it has {width} columns without names. Give a time and a value, or name them.")
    return ["time", "u"]


_FORM = Form(
    lambda keys: len(keys) > 1 and any(is_clock(each) or _counts_time(each) for each in map(Heading.of, keys)),
    _unnamed,
    1,
    'no header with a column "time" was found. Add a first line such as time,u.',
)


class Log(NamedTuple):
    """A file's rows that count, and the columns that are spoken for."""

    table: Table
    times: Array
    taken: list[int]

    def values(self, column: int, missing: Sequence[float] | None, choice: Choice) -> tuple[Array, Array, Array]:
        """Return its readings, with NaN where there is none, their deviations and their weights."""
        table, others = self.table, deviation_column(self.table.headings, column, choice)
        ignored = {Heading.of(name).key for name in (*(choice.ignore or ()), *(choice.where or ()))}
        values = without_markers(table.cells_of(column), missing, table.path)
        spare = [
            i for i, each in enumerate(table.headings) if i not in (*self.taken, column) and each.key not in ignored
        ]
        present, weights, telling = present_rows(table, spare, values)
        self.taken.extend([column, *others, *telling])
        used(f'{counted(np.sum(present & np.isfinite(values)), "reading")} from "{table.headings[column].text}"')
        std = table.cells_of(others[0]) if others else np.full(len(values), np.nan)
        return np.where(present, values, np.nan), std, np.ones(len(values)) if weights is None else weights

    def reading_column(self, names: Sequence[str], column: str | None, choice: Choice) -> int:
        if column is not None:
            return named_column(self.table.headings, column)
        taken = {*self.taken, *columns_about_rows(self.table, choice)}
        headings = [Heading.of("") if i in taken else each for i, each in enumerate(self.table.headings)]
        spare = [i for i, each in enumerate(headings) if each.key not in NO_READING]
        numeric = [i for i in spare if self.table.is_numeric(i)] or spare  # whose bad cell is then named
        if len(numeric) > 1 and all(re.search(r"\d", headings[i].key) for i in numeric) and not find(headings, *names):
            raise InputError(
                f"it seems to have a column for each sensor. {listing(headings)} Place them, as with "
                f'at = {{ "{headings[numeric[0]].text}" = [0.0, 0.0] }}, or choose one with column.'
            )
        return value_column(headings, names, numeric)


def read_log(path: Path, clock: Clock, choice: Choice, sheet: str | None = None) -> Log:
    """Call it inside `reading`."""
    check_suffix(path)
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz"):
        table = read_numpy(path, 1)
    else:
        table = (read_xlsx(path, _FORM, sheet) if suffix in XLSX_SUFFIXES else read_csv(path, _FORM)).without_copies()
    ignored = {Heading.of(name).text for name in choice.ignore or ()}
    spare = [i for i, heading in enumerate(table.headings) if heading.text not in ignored]
    clocks = [i for i in spare if is_clock(table.headings[i])] or [i for i in spare if _counts_time(table.headings[i])]
    if not clocks:
        raise InputError(f'it has no column of times. {listing(table.headings)} Name one "time".')
    others = [i for i in range(len(table.headings)) if i not in clocks]
    table = rows_where(table.data_rows([i for i in clocks if table.is_numeric(i)] or others, others), choice)
    return Log(table, *clock.times(table, clocks))


def read_history(path: Path, clock: Clock, column: str | None, sheet: str | None) -> tuple[Array, Array]:
    with reading(path, kind_of(path)):
        rows = read_log(path, clock, Choice(), sheet)
        values = rows.values(rows.reading_column(("value",), column, Choice()), (), Choice())[0]
        note_columns_left(rows.table.headings, rows.taken)
        if (back := np.flatnonzero(np.diff(rows.times) < 0)).size:
            raise InputError(f"line {rows.table.lines[back[0] + 1]}: the time goes back. Sort the rows.")
        if (gaps := np.isnan(values)).any():
            first = rows.table.lines[gaps][0]
            log.warning(
                f"{path}: it lacks a value in {counted(gaps.sum(), 'row')}, first in line {first}. It is bridged."
            )
        return rows.times[~gaps], values[~gaps]


class Series(NamedTuple):
    """One sensor's readings. `rows` has the time, the reading, its deviation and its weight."""

    name: str
    place: Sequence[float]
    rows: Array


@dataclass(frozen=True)
class Wanted:
    """`places` is that of the only sensor, or has those of several by their names."""

    names: Sequence[str]
    column: str | None
    places: Sequence[float] | Mapping[str, Sequence[float]] | None
    dimension: int
    axisymmetric: bool
    missing: Sequence[float] | None
    choice: Choice


def _text(label: Any) -> str:
    return label if isinstance(label, str) else f"{label:.12g}"


def _sensors_in(rows: Log, wanted: Wanted) -> list[Series]:
    table, places, stem = rows.table, wanted.places, rows.table.path.stem

    def read(column: int | None = None) -> Array:
        own = rows.reading_column(wanted.names, wanted.column, wanted.choice) if column is None else column
        return np.column_stack([rows.times, *rows.values(own, wanted.missing, wanted.choice)])

    label = next((i for i, heading in enumerate(table.headings) if heading.key in _LABELS), None)
    labels = np.array([""] * len(rows.times) if label is None else list(map(_text, table.labels(label).tolist())))
    rows.taken.extend([label] * (label is not None))  # type: ignore[list-item]
    if places is None:
        try:
            axes = axis_columns(table.headings, wanted.dimension, wanted.axisymmetric)
        except InputError as error:
            raise InputError(f"{error} Or say where each sensor is, with at in data.") from None
        rows.taken.extend(axes)
        points, found = table.numbers(axes, [])[0], read()
        _, first, which = np.unique(
            np.column_stack([points, np.unique(labels, return_inverse=True)[1]]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        parts = np.split(found[np.argsort(which.ravel(), kind="stable")], np.cumsum(np.bincount(which.ravel()))[:-1])
        return [Series(labels[first[i]], points[first[i]], parts[i]) for i in np.argsort(first)]
    if not isinstance(places, Mapping) or stem in places or table.path.name in places:
        if len(set(labels)) > 1:
            raise InputError(f"it has the sensors {listed(np.unique(labels).tolist())}. Give at a place for each name.")
        return [
            Series(
                stem,
                places.get(stem, places.get(table.path.name, ())) if isinstance(places, Mapping) else places,
                read(),
            )
        ]
    if places.keys() & set(labels):
        if lost := sorted(set(labels) - places.keys()):
            raise InputError(f"at has no place for {listed(lost)}. Give one, or choose the others with where.")
        found = read()
        return [Series(name, place, found[labels == name]) for name, place in places.items() if name in labels]
    columns = {name: i for name in places for i, each in enumerate(table.headings) if Heading.of(name).key == each.key}
    if not columns:
        raise InputError(f"at names neither this file nor any of its columns or sensors. {listing(table.headings)}")
    return [Series(name, places[name], read(named_column(table.headings, name))) for name in columns]


def read_sensors(
    paths: Sequence[Path], clock: Clock, wanted: Wanted, sheet: str | None
) -> tuple[list[Series], Array, Array]:
    """Return the sensors, all their times, and the rest of their rows as [column, time, sensor]."""
    sensors = list[Series]()
    for path in paths:
        with reading(path, kind_of(path)):
            rows = read_log(path, clock, wanted.choice, sheet)
            for each in _sensors_in(rows, wanted):
                sensors.append(each._replace(rows=each.rows[np.argsort(each.rows[:, 0], kind="stable")]))
            note_columns_left(rows.table.headings, rows.taken)
    if isinstance(wanted.places, Mapping) and (
        lost := wanted.places.keys() - {s.name for s in sensors} - {p.name for p in paths}
    ):
        raise InputError(
            f"{paths[0]}: at names {listed(sorted(lost))}, which is no file, column or sensor. Correct it."
        )
    if len({len(each.place) for each in sensors}) > 1:
        raise InputError(f"{paths[0]}: the places differ in their length. Give each {wanted.dimension} coordinates.")
    # A logger may give two readings one time; each gets a row.
    keys = [
        np.column_stack([t, np.arange(len(t)) - np.searchsorted(t, t)]) for t in (each.rows[:, 0] for each in sensors)
    ]
    distinct, places = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    table = np.full((3, len(distinct), len(sensors)), np.nan)
    table[:, places.ravel(), np.repeat(range(len(sensors)), list(map(len, keys)))] = np.concatenate(
        [s.rows for s in sensors]
    ).T[1:]
    return sensors, distinct[:, 0], table
