"""What a survey's readings say against its description, when they are held against the start."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.fem.surveys.readings import Table, ends

FAR = 4.0  # a factor on a reading that objects in the body seldom explain
WRONG_LEVEL = 1.5
SAMPLE = 1000  # readings, on which other numberings are tried


def _on_driven(table: Table) -> Mask:
    return (ends(table.currents) & ends(table.pairs)).any(axis=1)


def _level(voltages: Array, model: Array) -> float:
    """Return the typical ratio, from the larger half of the readings."""
    large = np.abs(model) >= np.median(np.abs(model))
    return float(np.median(voltages[large] / np.where(model[large] == 0, np.inf, model[large])))


def _mismatch(voltages: Array, model: Array) -> float:
    scaled = _level(voltages, model) * model
    sizes = np.abs(voltages) + np.abs(scaled) + np.median(np.abs(voltages))
    return float(np.mean(2 * np.abs(voltages - scaled) / np.where(sizes > 0, sizes, 1.0)))


def _other_numbering(table: Table, voltages: Array, resistances: Array) -> str | None:
    count, chosen = len(resistances), np.random.default_rng(0).permutation(len(voltages))[:SAMPLE]
    pairs, currents = sparse.csr_matrix(table.pairs[chosen]), table.currents[chosen]

    def mismatch(order: Indices) -> float:
        return _mismatch(voltages[chosen], np.sum(pairs @ resistances[np.ix_(order, order)] * currents, axis=1))

    given, *shifted = (mismatch(np.roll(np.arange(count), -first)) for first in range(count))
    mirrored = [mismatch((first - np.arange(count)) % count) for first in range(count)]
    first = int(np.argmin(mirrored))
    if len(chosen) < 2 * count or given < 0.02 or mirrored[first] > 0.4 * given:
        return None
    if mirrored[-1] < 1.1 * mirrored[first]:
        first = count - 1
    order = ", ".join(str((first - step) % count + 1) for step in range(min(count, 3)))
    also = ""
    if min(shifted) < 1.25 * mirrored[first]:
        also = f" They fit about as well if it keeps its direction and begins at the present {np.argmin(shifted) + 2}."
    return (
        f"the data suggest that the numbering runs the other way: the start misses them by {given:.0%}, but by "
        f"{mirrored[first]:.1%} with the electrodes listed in the order {order}, …{also} Check the order of electrodes."
    )


def _dead(table: Table, voltages: Array, model: Array) -> list[int]:
    """Return the few electrodes, if any, that most far-off readings have in common."""
    scaled = _level(voltages, model) * model
    off = (voltages * scaled * FAR <= scaled**2) | (np.abs(voltages) > FAR * np.abs(scaled))
    uses = np.hstack([ends(table.pairs), ends(table.currents)])
    count, found = table.pairs.shape[1], set[int]()
    left = np.abs(model) > 1e-2 * np.median(np.abs(model))  # not those that vanish by symmetry
    while left.any():
        used = uses[left].sum(axis=0)
        shares = uses[left & off].sum(axis=0) / np.maximum(used, 1) * (used >= 4)
        if shares.max() < 0.55:
            break
        found.add(int(shares.argmax()) % count)
        left &= ~uses[:, shares.argmax()]
    return sorted(found) if left.any() and len(found) <= count / 4 and off[left].mean() < 0.12 else []


def _is_offset(table: Table, model: Array, suspects: list[int]) -> bool:
    """Return whether the suspects' reference follows the model but for a constant in each pair, which cancels."""
    if table.reference is None:
        return False
    read = np.flatnonzero(ends(table.pairs)[:, suspects].any(axis=1))
    channel = np.unique(table.pairs[read], axis=0, return_inverse=True)[1].ravel()
    scaled = _level(table.reference, model) * model[read]

    def varying(values: Array) -> float:
        return float(np.linalg.norm(values - (np.bincount(channel, values) / np.bincount(channel))[channel]))

    corrected = table.voltages - table.reference + _level(table.reference, model) * model
    return varying(table.reference[read] - scaled) < 0.5 * varying(scaled) and not _dead(table, corrected, model)


def _named(electrodes: Indices | list[int]) -> str:
    return f"electrode{'s' * (len(electrodes) > 1)} {', '.join(str(number + 1) for number in electrodes)}"


def doubts(survey: DiscreteSurvey, resistances: Array, start: float | None) -> Iterator[str]:
    """Yield warnings, given the start's `resistances` and, if it is uniform, its value."""
    table, driven = survey.table, _on_driven(survey.table)
    if len(silent := np.flatnonzero(survey.planned & ~(ends(table.pairs) | ends(table.currents)).any(axis=0))):
        yield f"no reading is left of {_named(silent)}: all that use {'them' if silent[1:].size else 'it'} are missing."
    if survey.electrodes.are_points and driven.any():
        yield (
            f"{driven.sum()} readings are taken at a point that carries current, the first at "
            f"{survey.origin.row(int(table.rows[driven][0]))}. u is infinite there, so the model's value depends on "
            "the mesh. Remove them, or give the electrodes their size on the boundary."
        )
    # The contacts, which are known least well, hardly affect the others.
    table = table.taken(~driven) if driven.mean() < 0.7 else table
    model = np.sum(table.pairs @ resistances * table.currents, axis=1)
    plainest = table.voltages if table.reference is None else table.reference
    if text := _other_numbering(table, plainest, resistances):
        yield text
        return
    for name, voltages in (("data", table.voltages), ("reference", table.reference)):
        if voltages is not None and (dead := _dead(table, voltages, model)) and not _is_offset(table, model, dead):
            yield (
                f"{_named(dead)} may be dead: in the {name}, most readings that use {'them' if dead[1:] else 'it'} "
                f"have the wrong sign or are off by over {FAR:g} times, and few others are. If so, remove those "
                "readings or mark them as missing."
            )
    level = _level(plainest, model)
    if level < 0 and np.mean(plainest * model < 0) > 0.8:
        yield (
            "most readings have the opposite sign to the model's, which no conductivity explains. Current enters at a, "
            "and the voltage is U_m − U_n: change the sign of the currents or of the voltages."
        )
    elif table.reference is not None and level > 0 and not 1 / WRONG_LEVEL < level < WRONG_LEVEL:
        remedy = f"Multiply the start by {1 / level:.3g}" if start is None else f"Set start = {start / level:.3g}"
        yield (
            f"the reference is {level:.3g} times what the start gives, so the change is scaled wrongly by that "
            f"factor. {remedy}, which fits the reference, or check the units."
        )
    if table.reference is not None and not 1 / FAR < (ratio := _level(table.voltages, table.reference)) < FAR:
        yield f"the data are {ratio:.3g} times the reference. Check that both have the same units and signs."
