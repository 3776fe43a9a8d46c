"""Checks on a survey's readings, and their pairing with a reference. All of it runs on one rank."""

from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.experiment import Origin
from rbl_fenicsx.fem.observations.readings import checked_values
from rbl_fenicsx.fem.surveys.description import Readings

ROUNDING = 1e-3  # of a pattern's largest entry; an imbalance below it is spread over all electrodes


class Table(NamedTuple):
    """The readings in use. `rows` are their places in the input, from 0."""

    rows: Indices
    currents: Array
    pairs: Array
    voltages: Array
    std: Array | None
    reference: Array | None = None
    reference_std: Array | None = None
    factors: Array | None = None

    def taken(self, chosen: Any) -> "Table":
        return Table(*(column if column is None else column[chosen] for column in self))  # type: ignore[arg-type]


def _refuse(origin: Origin, rows: Indices, bad: Any, text: str) -> None:
    if bad.any():
        raise InputError(f"{origin.name}, {origin.row(int(rows[np.argmax(bad)]))}: {text}")


def _patterns(readings: Readings, count: int) -> tuple[Array, Array]:
    if not isinstance(readings, Readings):
        raise InputError(f"data of type {type(readings).__name__} are not understood. Wrap them in Readings.")
    currents, pairs = (np.asarray(part, dtype=float) for part in (readings.currents, readings.pairs))
    if currents.shape != pairs.shape or currents.shape[1:] != (count,) or not len(currents):
        raise InputError(
            f"{readings.origin.name}: the currents have shape {currents.shape} and the pairs {pairs.shape}. Give both "
            f"a row for each reading and a column for each of the {count} electrodes."
        )
    return currents, pairs


def ends(patterns: Array) -> Mask:
    """Mark the one or two electrodes that carry a pattern, if there are such."""
    large = np.abs(patterns) > 0.5 * np.abs(patterns).max(axis=1, keepdims=True)
    return large & (large.sum(axis=1, keepdims=True) <= 2)


def usual_plan(count: int, floating: bool) -> Readings:
    """Return adjacent pairs under adjacent injections or, with a ground, each electrode under each other."""
    first = np.arange(1, count + 1)
    poles = np.column_stack([first, np.roll(first, -1) if floating else 0 * first])[
        : 1 if floating and count == 2 else None
    ]
    abmn = np.array([[*injection, *pair] for injection in poles for pair in poles])
    apart = np.array([not (set(row[:2]) & set(row[2:])) - {0} for row in abmn])
    return Readings.from_table(count, abmn[apart] if apart.any() else abmn)


def checked_table(readings: Readings, count: int, floating: bool) -> Table:
    """Leave out the missing readings. Without any voltages, all rows are kept, as a plan."""
    (currents, pairs), origin = _patterns(readings, count), readings.origin
    planned = readings.voltages is None
    voltages = np.zeros(len(pairs)) if planned else checked_values(readings.voltages, len(pairs), origin, "reading")
    std = None if readings.std is None else np.asarray(readings.std, dtype=float)
    if std is not None and std.shape not in ((), voltages.shape):
        raise InputError(f"{origin.name}: std has shape {std.shape}. Give one for each reading.")
    std = None if std is None else np.broadcast_to(std, voltages.shape)
    factors = None if readings.factors is None else np.asarray(readings.factors, dtype=float)
    if factors is not None and factors.shape != voltages.shape:
        raise InputError(f"{origin.name}: factors has shape {factors.shape}. Give one for each reading.")
    table = Table(np.arange(len(pairs)), currents, pairs, voltages, std, factors=factors).taken(np.isfinite(voltages))
    if table.std is not None and not planned:
        _refuse(
            origin, table.rows, ~((table.std > 0) & (table.std < np.inf)), "std is not a positive number. Give one."
        )
    remedy = "or add a boundary with value = 0 to the survey."
    for patterns, nothing, unbalanced in (
        (table.currents, "no current flows", f"the currents do not sum to zero. Let all that enters leave, {remedy}"),
        (table.pairs, "no potential is read", f"it reads no difference, and nothing fixes u. Give both ends, {remedy}"),
    ):
        largest = np.abs(patterns).max(axis=1)
        _refuse(origin, table.rows, ~np.isfinite(largest), "a pattern is not finite. Mark it missing by its voltage.")
        _refuse(origin, table.rows, largest == 0, f"{nothing}. Correct the row, or remove it.")
        _refuse(origin, table.rows, floating & (np.abs(patterns.sum(axis=1)) > ROUNDING * largest), unbalanced)
    return table


def shapes(currents: Array, pairs: Array) -> tuple[list[bytes], Array]:
    """Return a name for each reading that ignores the size and sign of its patterns, and their product."""
    units, sizes = [], np.ones(len(pairs))
    for patterns in (currents, pairs):
        magnitudes = np.abs(np.nan_to_num(patterns))
        size = patterns[np.arange(len(pairs)), np.argmax(magnitudes > 0.61 * magnitudes.max(axis=1)[:, None], axis=1)]
        units.append(np.round(patterns / np.where(size == 0, 1.0, size)[:, None], 5) + 0.0)
        sizes = sizes * size
    return [row.tobytes() for row in np.hstack(units)], sizes


def with_reference(table: Table, data: Readings, reference: Any, count: int) -> Table:
    """Find each reading in the reference, whatever its order and its current."""
    if not isinstance(reference, Readings):
        reference = Readings(data.currents, data.pairs, reference, origin=Origin("reference"))
    name = reference.origin.name
    if reference.voltages is None:
        raise InputError(f"{name}: the reference has no voltages. Give them, or remove the reference.")
    theirs, their_sizes = shapes(*_patterns(reference, count))
    ours, our_sizes = shapes(table.currents, table.pairs)
    places = {shape: row for row, shape in enumerate(theirs)}
    # A reading that was repeated keeps its own row.
    found = np.array(
        [
            row if row < len(theirs) and theirs[row] == shape else places.get(shape, -1)
            for row, shape in zip(table.rows, ours, strict=True)
        ]
    )
    _refuse(
        data.origin,
        table.rows,
        found < 0,
        f"the reference does not match the data: {name} lacks this reading ({np.sum(found < 0)} of {len(found)} in "
        "all). Give a reference with the same electrodes and patterns, or remove those readings.",
    )
    known = checked_table(reference, count, floating=False)
    present = np.isin(found, known.rows)
    if not present.any():
        raise InputError(f"{name}: the reference misses every reading that the data have. Check its voltages.")
    known, factors = known.taken(np.searchsorted(known.rows, found[present])), our_sizes[present]
    factors = factors / their_sizes[known.rows]
    std = None if known.std is None else np.abs(factors) * known.std
    return table.taken(present)._replace(reference=factors * known.voltages, reference_std=std)
