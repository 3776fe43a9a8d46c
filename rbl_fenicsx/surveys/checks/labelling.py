"""Slips in how readings were labelled or saved. Each is named only once undoing it has made them fit the start."""

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.surveys.checks.likeness import CLEARLY, level, mismatch
from rbl_fenicsx.surveys.checks.reciprocity import reciprocity_of
from rbl_fenicsx.surveys.readings import Table, centring, injection_numbers, unbalanced

POOR = 0.15  # a mismatch below it needs no explanation: objects in a tank cause as much
FEWEST = 8  # readings; a smaller number can agree with a wrong explanation by chance
ENTRIES = 4000  # products of a current and a pair's entry, on which other numberings are tried


def lost_signs(voltages: Array, model: Array) -> str | None:
    clear = np.abs(model) > 0.1 * np.median(np.abs(model))  # the others may change sign with σ
    sign = 1.0 if (voltages >= 0).all() else -1.0 if (voltages <= 0).all() else 0.0
    against = clear & (sign * model < 0)
    if against.sum() < max(FEWEST / 2, 0.03 * len(model)) or np.sum(clear & ~against) < FEWEST / 2:
        return None
    ratios = np.abs(voltages[against] / model[against]) / (level(np.abs(voltages), np.abs(model)) or np.inf)
    are_small = np.median(np.abs(model[against])) < np.median(np.abs(model))
    if against.mean() < 0.25 and are_small and not 1 / 3 < np.median(ratios) < 3:
        return None
    return (
        f"the voltages have lost their signs: all are {'positive' if sign > 0 else 'negative'}, but {against.sum()} of "
        f"{len(model)} must have the other sign, and their sizes alone miss the start by only "
        f"{mismatch(np.abs(voltages), np.abs(model)):.0%}. Save the voltages with their signs, or as real parts; or "
        "swap m and n in the readings whose pair points against the current."
    )


def _first_electrodes(patterns: Array) -> Indices:
    """Return the end of each dipole from which the other lies ahead, round the ring."""
    plus, minus, count = patterns.argmax(axis=1), patterns.argmin(axis=1), patterns.shape[1]
    return np.where((np.count_nonzero(patterns, axis=1) != 2) | ((minus - plus) % count <= count / 2), plus, minus)


def _becomes_reciprocal(table: Table, voltages: Array, moved: Array) -> tuple[float, float] | None:
    """Unlike the start's fit, this proof holds whatever is in the body."""
    before, after = (reciprocity_of(table.currents, table.pairs, values) for values in (voltages, moved))
    if before is None or after is None or len(before.rows) < FEWEST or before.error < POOR:
        return None
    return (before.error, after.error) if after.error < CLEARLY**2 * before.error else None


def other_order(table: Table, voltages: Array, model: Array) -> str | None:
    """Instruments list an injection's pairs from electrode 1 on, or from the injection on."""
    if len(model) < 2 * FEWEST or (given := mismatch(voltages, model)) < POOR:
        return None
    injection, count = injection_numbers(table.currents), table.pairs.shape[1]
    first, places = _first_electrodes(table.pairs), np.argsort(injection, kind="stable")
    orders = {
        ("electrode 1", 'take "rotated" from'): first,
        ("the injection", 'add "rotated" to'): (first - _first_electrodes(table.currents)) % count,
    }
    for (start, change), rank in orders.items():
        moved = np.empty_like(voltages)
        moved[np.lexsort((rank, injection))] = voltages[places]
        if (found := mismatch(moved, model)) < CLEARLY * given:
            proof = f"the start misses them by {given:.0%}, but by {found:.0%}"
        elif found < given and (errors := _becomes_reciprocal(table, voltages, moved)):
            proof = f"their reciprocity error is {errors[0]:.0%}, but {errors[1]:.1%}"
        else:
            continue
        flipped = " Their sign is opposite too: change that of the current." * (level(moved, model) < 0)
        return (
            f"the readings are in another order than their labels: {proof} if each injection's pairs begin at {start}. "
            f"Label them so; for a protocol, {change} its name.{flipped}"
        )
    return None


def false_ground(table: Table, voltages: Array, model: Array) -> str | None:
    """A body that floats was given a ground, so that its single-ended potentials would be accepted."""
    if len(model) < 2 * FEWEST or unbalanced(table.currents).any() or not unbalanced(table.pairs).all():
        return None
    centred, given = centring(table.currents, table.pairs), mismatch(voltages, model)
    if given < POOR or np.bincount(injection_numbers(table.currents)).max() < FEWEST / 2:
        return None
    if (found := mismatch(centred(voltages), centred(model))) > CLEARLY * given:
        return None
    return (
        f"the potentials were not read against the survey's ground: the start misses them by {given:.0%}, but by "
        f"{found:.0%} up to a constant for each injection. If the body has no ground, remove the boundary, and they "
        "are compared so. If it has one, give the electrode that they were read against as n."
    )


def other_numbering(table: Table, voltages: Array, resistances: Array) -> str | None:
    count, chosen = len(resistances), np.random.default_rng(0).permutation(len(voltages))[: ENTRIES // 4]
    entries = np.count_nonzero(table.pairs[chosen], axis=1) * np.count_nonzero(table.currents[chosen], axis=1)
    chosen = chosen[: max(np.searchsorted(np.cumsum(entries), ENTRIES), 2 * count)]
    if len(chosen) < 2 * count:
        return None
    rows, read = np.nonzero(table.pairs[chosen])
    terms, injected = np.nonzero(table.currents[chosen[rows]])
    rows, read = rows[terms], read[terms]
    weights = table.pairs[chosen[rows], read] * table.currents[chosen[rows], injected]

    def missed(order: Indices) -> float:
        return mismatch(voltages[chosen], np.bincount(rows, weights * resistances[order[read], order[injected]]))

    if (given := missed(np.arange(count))) < 0.02:
        return None
    mirrored = [missed((first - np.arange(count)) % count) for first in range(count)]
    if mirrored[first := int(np.argmin(mirrored))] > CLEARLY * given:
        return None
    if mirrored[-1] < 1.1 * mirrored[first]:
        first = count - 1
    order = ", ".join(str((first - step) % count + 1) for step in range(min(count, 3)))
    shifted, also = [missed(np.roll(np.arange(count), -first)) for first in range(1, count)], ""
    if min(shifted) < 1.25 * mirrored[first]:
        also = f" They fit about as well if it keeps its direction and begins at the present {np.argmin(shifted) + 2}."
    return (
        f"the data suggest that the numbering runs the other way: the start misses them by {given:.0%}, but by "
        f"{mirrored[first]:.1%} with the electrodes listed in the order {order}, …{also} Check the order of electrodes."
    )
