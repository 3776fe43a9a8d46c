"""The frames of a series: files that match a pattern, or the times of one table. All of it runs on one rank."""

import glob
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import listed, used
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.io.measurements.repeats import group_numbers
from rbl_fenicsx.io.measurements.rows import Choice, rows_where
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.io.measurements.times import clock_columns, times_of_rows
from rbl_fenicsx.io.text import reading

T = TypeVar("T")
ALL = "all"


class Frame(NamedTuple, Generic[T]):
    """A time, or a file's name, and what reads that frame. Only `read` raises the frame's own errors."""

    time: float | str
    read: Callable[[], T]


def is_pattern(folder: Path, name: str) -> bool:
    return bool(re.search(r"[*?]|\[.+\]", name)) and not (folder / name).exists()


def _natural(name: str) -> list[object]:
    """Sort f2 before f10, and t0.25 before t0.5."""
    parts = re.split(r"((?<![\d.])\d+\.\d+(?!\.?\d)|\d+)", name.casefold(), flags=re.ASCII)
    return [[float(part) if i % 2 else part for i, part in enumerate(parts)], name]


def matching_files(folder: Path, pattern: str) -> list[Path]:
    """Return the files in the natural order of their names, without hidden ones and a spreadsheet's locks."""
    names = sorted(glob.glob(pattern, root_dir=folder), key=_natural)  # noqa: PTH207  Path.glob takes no absolute one
    paths = [path for name in names if (path := folder / name).is_file() and not path.name.startswith("~$")]
    if not paths:
        raise InputError(f"{folder / pattern}: no file matches it. Check the path.")
    return paths


def file_frames(folder: Path, pattern: str, read: Callable[[Path], T]) -> list[Frame[T]]:
    paths = matching_files(folder, pattern)
    apart = len({path.name for path in paths}) == len(paths)
    return [Frame(path.name if apart else str(path).removeprefix(f"{folder}/"), partial(read, path)) for path in paths]


def table_frames(table: Table, places: list[int], choice: Choice, read: Callable[[Table, Choice], T]) -> list[Frame[T]]:
    """Split a table by its times or, without any, by its blocks of rows. `read` gets one part and its choice."""
    spare = [column for column in range(len(table.headings)) if column not in places]
    table = rows_where(table.data_rows(places, spare), choice)
    ignored = {Heading.of(name).key for name in choice.ignore or ()}
    spare = [column for column in spare if table.headings[column].key not in ignored]
    clocks = clock_columns(table, places, spare, False) or clock_columns(table, places, spare, True)
    if not clocks and np.ptp(table.blocks) == 0:
        raise InputError('it has no column of times. Name one "time", or remove time = "all" from data.')
    times, in_order = table.blocks.astype(float), np.unique(table.blocks).astype(float).tolist()
    if clocks:
        times, in_order, _ = times_of_rows(table, places, clocks, complete=True)
    headings = [Heading.of("") if column in clocks else heading for column, heading in enumerate(table.headings)]
    timeless = replace(table, headings=headings)
    order = np.argsort(times, kind="stable")
    distinct, starts = np.unique(times[order], return_index=True)
    rows = dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))

    usual, count = np.median([*map(len, rows.values())]), group_numbers([*map(table.labels, places)]).max() + 1
    if usual < 2 <= count:
        raise InputError(
            f"its {len(times):,} rows have {len(rows):,} times, so a frame would be one reading. Number the rounds of "
            'readings in a column "frame" or, if there is one round, remove time = "all" from data.'
        )

    def read_frame(time: float | str) -> T:
        with reading(table.path, "a table"):
            used(f"time {listed([time])}")
            return read(timeless.part(rows[time]), replace(choice, time=None))

    return [Frame(time, partial(read_frame, time)) for time in in_order]
