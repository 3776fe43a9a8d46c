"""Checks on a survey's readings, and their pairing with a reference. All of it runs on one rank."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.observations.readings import checked_values
from rbl_fenicsx.surveys.description import Readings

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


def checked_table(readings: Readings, count: int) -> Table:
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
    for patterns, nothing in ((table.currents, "no current flows"), (table.pairs, "no potential is read")):
        largest = np.abs(patterns).max(axis=1)
        _refuse(origin, table.rows, ~np.isfinite(largest), "a pattern is not finite. Mark it missing by its voltage.")
        _refuse(origin, table.rows, largest == 0, f"{nothing}. Correct the row, or remove it.")
    return table


def unbalanced(patterns: Array) -> Mask:
    return np.abs(patterns.sum(axis=1)) > ROUNDING * np.abs(patterns).max(axis=1)


def pattern_keys(patterns: Array) -> tuple[Indices, Array]:
    """Return a number for each pattern that ignores its size and sign, and that signed size."""
    magnitudes = np.abs(patterns := np.nan_to_num(patterns))
    sizes = patterns[np.arange(len(patterns)), np.argmax(magnitudes > 0.61 * magnitudes.max(axis=1)[:, None], axis=1)]
    digits = np.rint(patterns * (1e5 / np.where(sizes == 0, 1.0, sizes))[:, None]).astype(np.int64)
    return digits @ np.random.default_rng(0).integers(2**63, size=patterns.shape[1]), sizes  # a hash, modulo 2⁶⁴


def shapes(currents: Array, pairs: Array) -> tuple[list[tuple[int, int]], Array]:
    """Return a name for each reading that ignores the size and sign of its patterns, and their product."""
    (first, first_sizes), (second, second_sizes) = pattern_keys(currents), pattern_keys(pairs)
    return list(zip(first.tolist(), second.tolist(), strict=True)), first_sizes * second_sizes


def injection_numbers(currents: Array) -> Indices:
    """Number the readings by their injection. One that is made again later, in a run of its own, is another."""
    keys, sizes = pattern_keys(currents)
    runs = np.cumsum(np.append(False, (np.diff(keys) != 0) | (sizes[1:] * sizes[:-1] < 0)))
    if runs[-1] < len(keys) / 2:
        return runs
    return 2 * np.unique(keys, return_inverse=True)[1] + (sizes < 0)


def centring(currents: Array, pairs: Array) -> Callable[[Array], Array]:
    """Return the map that takes from each single-ended reading, or from its pair, the mean of its injection's.

    The electrodes that carry the current stay out of the mean, since their contacts are known least well.
    """
    single, injection = unbalanced(pairs), injection_numbers(currents)
    idle = single & ~(ends(currents) & (pairs != 0)).any(axis=1)
    members = np.where((np.bincount(injection, idle) > 1)[injection], idle, single)
    gains, rows = pairs.sum(axis=1) * single, np.arange(len(pairs))
    weights = members * gains / np.maximum(np.bincount(injection, members * gains**2), 1e-300)[injection]
    means, spread = (sparse.csr_matrix((part, (injection, rows))) for part in (weights, gains))
    return lambda values: values - spread.T @ (means @ values)


def centred_pairs(currents: Array, pairs: Array) -> Array:
    return centring(currents, pairs)(pairs)


def floated(table: Table, origin: Origin) -> Table:
    """Where nothing fixes u, single-ended potentials count up to a constant for each injection."""
    _refuse(
        origin,
        table.rows,
        unbalanced(table.currents),
        "the currents do not sum to zero. Give the electrode by which they leave or, if they leave through the ground "
        "or a wall, add that to the survey as a boundary with value = 0.",
    )
    if not unbalanced(table.pairs).any():
        return table
    centred = centring(table.currents, table.pairs)
    pairs, reference = centred(table.pairs), None if table.reference is None else centred(table.reference)
    _refuse(
        origin,
        table.rows,
        np.abs(pairs).max(axis=1) < ROUNDING * np.abs(table.pairs).max(axis=1),
        "it reads no difference, and its injection has no other potential to compare it with. Give the electrode "
        "against which it was read, or remove the row.",
    )
    return table._replace(pairs=pairs, voltages=centred(table.voltages), reference=reference)


def with_reference(table: Table, data: Readings, reference: Any, checked: Callable[[Readings], Table]) -> Table:
    """Find each reading in the reference, whatever its order and its current."""
    if not isinstance(reference, Readings):
        reference = Readings(data.currents, data.pairs, reference, origin=Origin("reference"))
    name = reference.origin.name
    if reference.voltages is None:
        raise InputError(f"{name}: the reference has no voltages. Give them, or remove the reference.")
    theirs, their_sizes = shapes(*_patterns(reference, table.pairs.shape[1]))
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
    known = checked(reference)
    present = np.isin(found, known.rows)
    if not present.any():
        raise InputError(f"{name}: the reference misses every reading that the data have. Check its voltages.")
    known, factors = known.taken(np.searchsorted(known.rows, found[present])), our_sizes[present]
    factors = factors / their_sizes[known.rows]
    std = None if known.std is None else np.abs(factors) * known.std
    return table.taken(present)._replace(reference=factors * known.voltages, reference_std=std)


def at_the_current(table: Table) -> Mask:
    """Mark the readings at an electrode that carries current."""
    return (ends(table.currents) & ends(table.pairs)).any(axis=1)
