"""Rows that may not belong together: places that come again, and further blocks of rows."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, listed, used
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.notices import log

BLOCK = "block"
_NUMBERED = "(?:no|nr|num|number|id|index)?"
_FREQUENCY = re.compile(r"f(req(uenc[ey]|uenz)?)?([km]?hz)|fr[eé]q(uenc[ey]|uenz)?|frecuencia|omega")
_STATE = re.compile(f"((load)?case|load|experiment|state|condition|scenario){_NUMBERED}")
_REPEAT = re.compile(f"(rep(eat|etition|licate)?|run|round|trial|sample|stack|cycle|scan|pass|take){_NUMBERED}")
_CHANCE = 5e-5  # of taking noise for a change
_MATTERS = 0.01  # a change below this share of the readings' spread moves σ less than their noise usually does


def group_numbers(columns: Sequence[Array | Indices]) -> Indices:
    """Number the rows so that equal ones get the same number."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        distinct, codes = np.unique(column, return_inverse=True)
        numbers = np.unique(numbers * len(distinct) + codes, return_inverse=True)[1]
    return numbers


def _first_and_last(places: Indices, values: Array) -> tuple[Array, Array]:
    """Return the first and the last reading of each place that has several."""
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[np.argsort(places[rows], kind="stable")]
    firsts = np.flatnonzero(np.diff(places[rows], prepend=-1))
    lasts = np.append(firsts[1:], len(rows))[: len(firsts)] - 1
    return values[rows[firsts[lasts > firsts]]], values[rows[lasts[lasts > firsts]]]


def _is_no_noise(changes: Array) -> bool:
    count = len(changes)
    return count >= 5 and abs(changes.mean()) > stdtrit(count - 1, 1 - _CHANCE) * changes.std(ddof=1) / count**0.5


def _have_changed(places: Indices, values: Array) -> bool:
    """Return whether the repeats differ by an offset or by a factor."""
    first, last = _first_and_last(places, values)
    if not len(first) or np.sqrt(np.mean((last - first) ** 2)) <= _MATTERS * first.std():
        return False
    return _is_no_noise(last - first) or _is_no_noise((last - first) * np.sign(last + first - np.median(last + first)))


def _tells_apart(labels: Array, places: Indices) -> bool:
    """Return whether each label stands for one round of the places."""
    repeats = len(places) - places.max() - 1
    most_rounds = min(2 * int(np.bincount(places).max()), len(places) // 2)
    if repeats < len(places) / 4 or not 1 < len(np.unique(labels)) <= most_rounds:
        return False
    return bool(group_numbers([places, labels]).max() - places.max() >= repeats / 2 and places.max() > 0)


def _remedy(name: str, labels: Array | Indices) -> str:
    key = name if re.fullmatch(r"\w+", name, re.ASCII) else f'"{name}"'
    return (
        f"Choose one, as with where = {{ {key} = {listed(labels[:1].tolist())} }} in data. If they are all of one "
        f'state, give ignore = ["{name}"].'
    )


def check_one_state(table: Table, places: list[int], spare: list[int], values: Array) -> None:
    """Warn of rounds of readings that a spare column, or their blocks, show to be of different states."""
    if not spare and np.ptp(table.blocks) == 0:
        return
    where = group_numbers([table.labels(column) for column in places])
    repeated = where.max() + 1 < len(where)
    columns = {table.headings[column].text: (table.headings[column], column) for column in spare}
    doubts, mixed = [], []
    for name, (heading, column) in [*columns.items(), (BLOCK, (None, 0))]:
        key = heading.key if heading else BLOCK
        is_frequency = heading is not None and (_FREQUENCY.fullmatch(key) or heading.unit.lower().endswith("hz"))
        if not repeated and not is_frequency:
            continue
        labels = table.labels(column) if heading else table.blocks.astype(float)
        distinct = np.unique(labels)
        which = f'the column "{name}" has the values' if heading else "they stand in the blocks"
        rounds = _tells_apart(labels, where)
        if is_frequency and len(distinct) > 1:
            if rounds or group_numbers([where, labels]).max() > where.max():
                mixed.append((f"{which} {listed(distinct.tolist())}", name, distinct))
            doubts.append(f"{which} {listed(distinct.tolist())}, and all rows were taken. {_remedy(name, distinct)}")
        elif rounds:
            found = f"the same places are read again, and {which} {listed(distinct.tolist())}"
            if _STATE.fullmatch(key):
                mixed.append((found, name, distinct))
            elif _have_changed(where, values):
                mixed.append((f"{found}, which differ by more than noise", name, distinct))
            used(f"{counted(len(distinct), 'round')} as repeats")
            doubts.append("" if _REPEAT.fullmatch(key) else f"{found}. All were taken. {_remedy(name, distinct)}")
    for found, name, distinct in mixed[:1]:
        log.warning(
            f"{table.path}: {found}. All were taken, which is wrong if σ or u differ. {_remedy(name, distinct)}"
        )
    if doubts and all(doubts) and not mixed:
        log.warning(f"{table.path}: {doubts[0]}")


def check_blocks(table: Table, columns: list[int]) -> None:
    """Refuse a further block of whole numbers under one of fractions: such are the cells of a mesh."""
    if np.ptp(table.blocks) == 0:
        return
    numbers = [labels for column in columns if (labels := table.labels(column)).dtype.kind == "f"]
    whole = np.all([labels % 1 == 0 for labels in numbers], axis=0) if numbers else np.zeros(len(table.lines), bool)
    last = table.blocks == table.blocks[-1]
    if last.sum() > 1 and whole[last].all() and whole[~last].mean() < 0.1 and np.ptp(numbers[-1][last]) > 0:
        raise InputError(
            f"line {table.lines[np.argmax(last)]} begins a block of whole numbers, which look unlike the readings "
            f"above. {_remedy(BLOCK, table.blocks)}"
        )
    used(f"in {len(np.unique(table.blocks))} blocks")


def warn_of_drift(points: Array, values: Array, path: Path) -> None:
    """Points may be read again, but then the last readings differ from the first by noise alone."""
    first, last = _first_and_last(group_numbers(list(points.T)), values)
    changes = last - first
    if _is_no_noise(changes) and abs(changes.mean()) >= 1e-6 * np.ptp(values[np.isfinite(values)]):
        log.warning(
            f"{path}: {len(changes)} points were read again, and changed by {changes.mean():+.3g} on average, which "
            "is no noise. If these are different times or experiments, the result is wrong: keep one, or name the "
            "column that tells them apart time, and give time in data."
        )
