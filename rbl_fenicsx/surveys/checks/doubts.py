"""What a survey's readings say against its description, when they are held against the start."""

from collections.abc import Iterator

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.io.account import listed
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.surveys.checks.labelling import FEWEST, false_ground, lost_signs, other_numbering, other_order
from rbl_fenicsx.surveys.checks.layout import blind_to_antipodes, contradicted_factors, cramped, spreads_in_space
from rbl_fenicsx.surveys.checks.likeness import level
from rbl_fenicsx.surveys.checks.reciprocity import MANY, UNEQUAL, reciprocity_of
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.readings import Table, at_the_current, ends

FAR = 4.0  # a factor on a reading that objects in a tank seldom explain
SILENT = 1e4  # and one that not even clay on bedrock does
WRONG_LEVEL = 1.5


def _dead(uses: Mask, voltages: Array, model: Array) -> list[int]:
    """Return the few electrodes, if any, whose readings are absurd while those of their partners are not far off.

    A body at an electrode can make its readings tiny too, but it also disturbs the electrodes that it is paired with.

    Args:
        uses: Marks each reading's pair, and beside it its injection.
    """
    ratios = np.abs(voltages / np.where(model == 0, np.inf, model))
    alive = ratios * FAR**2 >= np.quantile(ratios, 0.75)  # of few electrodes, one has half the readings
    scaled = level(voltages[alive], model[alive]) * model
    off = (voltages * scaled * FAR <= scaled**2) | (np.abs(voltages) > FAR * np.abs(scaled))
    absurd, count, found = voltages * scaled * SILENT <= scaled**2, uses.shape[1] // 2, set[int]()
    left = np.abs(model) > 1e-2 * np.median(np.abs(model))  # not those that vanish by symmetry
    while left.any():
        used = np.count_nonzero(uses[left], axis=0)
        shares = uses[left & off].sum(axis=0) / np.maximum(used, 1) * (used >= 4)
        shares *= uses[left & absurd].sum(axis=0) >= used / 4
        if shares.max() < 0.55 or len(found) > count / 4:
            break
        found.add(int(shares.argmax()) % count)
        left &= ~uses[:, shares.argmax()]
    if not left.any() or len(found) > count / 4 or absurd[left].mean() > 0.12:
        return []

    def has_sound_partners(electrode: int) -> bool:
        dipoles = uses.reshape(-1, count)
        theirs = left & uses[:, np.tile(dipoles[dipoles[:, electrode]].any(axis=0), 2)].any(axis=1)
        return not theirs.any() or bool(off[theirs].mean() < 0.12)

    return sorted(filter(has_sound_partners, found))


def _is_offset(table: Table, uses: Mask, model: Array, suspects: list[int]) -> bool:
    """Return whether the suspects' reference follows the model but for a constant in each pair, which cancels."""
    if table.reference is None:
        return False
    read = np.flatnonzero(uses[:, suspects].any(axis=1))
    channel = np.unique(table.pairs[read], axis=0, return_inverse=True)[1].ravel()
    scaled = level(table.reference, model) * model

    def varying(values: Array) -> float:
        return float(np.linalg.norm(values - (np.bincount(channel, values) / np.bincount(channel))[channel]))

    follows = varying((table.reference - scaled)[read]) < 0.5 * varying(scaled[read])
    return follows and not _dead(uses, table.voltages - table.reference + scaled, model)


def _named(electrodes: Indices | list[int]) -> str:
    return f"electrode{'s' * (len(electrodes) > 1)} {listed([number + 1 for number in electrodes])}"


def _sets(table: Table) -> dict[str, Array]:
    return {"data": table.voltages} | ({} if table.reference is None else {"reference": table.reference})


def _slip(table: Table, model: Array, idle: Mask) -> Fault | None:
    """Return a slip that is proved by undoing it."""
    for name, voltages in _sets(table).items():
        text = (
            lost_signs(voltages, model) or other_order(table, voltages, model) or false_ground(table, voltages, model)
        )
        if not text and level(voltages[idle], model[idle]) < 0 and np.mean((voltages * model)[idle] < 0) > 0.8:
            text = (
                "most readings have the opposite sign to the model's, which no conductivity explains. Current enters "
                "at a, and the voltage is U_m − U_n: change the sign of the currents or of the voltages."
            )
        if text:
            return Fault("in the reference, " * (name == "reference") + text)
    return None


def _unequal_twins(survey: DiscreteSurvey, sound: Mask) -> str | None:
    """With a reference, only what does not cancel in the change counts."""
    table = survey.table
    found = reciprocity_of(table.currents, table.pairs, np.where(sound, table.voltages, np.nan))
    if found is None or found.error < UNEQUAL:
        return None
    far = found.gaps > UNEQUAL * found.sizes
    if survey.delta is not None:
        noise = survey.delta / survey.count**0.5 * survey.deviations / np.abs(table.currents).max(axis=1)
        far &= found.gaps > 3 * np.linalg.norm(noise[found.rows], axis=1)
    if table.reference is not None:
        change = reciprocity_of(table.currents, table.pairs, np.where(sound, survey.measured, np.nan))
        far &= change is not None and change.error > UNEQUAL
    if not far.any():
        return None
    first, second = (survey.origin.row(int(table.rows[row])) for row in found.rows[np.argmax(far * found.gaps)])
    text = (
        f"the reciprocity error is {found.error:.0%}: {far.sum()} of {len(far)} readings change greatly when current "
        f"and voltage swap places, most those of {first} and {second}. No conductivity explains that."
    )
    if far.mean() < MANY or len(far) < FEWEST / 2:
        return f"{text} Check those readings, or remove them."
    return Fault(
        f"{text} Check that each voltage has its own a, b, m and n and its sign, and that all are of one time."
    )


def _wrong_signs(voltages: Array, model: Array) -> Fault | None:
    large = np.abs(model) >= np.median(np.abs(model))
    wrong = voltages[large] * model[large] < 0
    if len(wrong) < 2 * FEWEST or wrong.mean() < MANY:
        return None
    return Fault(
        f"{wrong.mean():.0%} of the larger readings have the opposite sign to the model's, which no conductivity "
        "explains. Check that each voltage has its own a, b, m and n and its sign, and the order of electrodes."
    )


def _wrong_levels(table: Table, model: Array, start: float | None) -> Iterator[str]:
    if table.reference is None:
        return
    # A start is blamed only if the typical reading and the least-squares fit agree that it is off.
    typical, fitted = level(table.reference, model), float(table.reference @ model / (model @ model or 1.0))
    if min(typical, fitted) > WRONG_LEVEL or 0 < min(typical, fitted) <= max(typical, fitted) < 1 / WRONG_LEVEL:
        remedy = f"Multiply the start by {1 / typical:.3g}" if start is None else f"Set start = {start / typical:.3g}"
        yield (
            f"the reference is {typical:.3g} times what the start gives, so the change is scaled wrongly by that "
            f"factor. {remedy}, which fits the reference, or check the units."
        )
    if not 1 / FAR < (ratio := level(table.voltages, table.reference)) < FAR:
        yield f"the data are {ratio:.3g} times the reference. Check that both have the same units and signs."


def doubts(survey: DiscreteSurvey, model: Array, resistances: Array, start: float | None) -> Iterator[str]:
    """Yield warnings, given the start's readings and `resistances` and, if it is uniform, its value.

    A proved cause ends the list, since advice that follows from faulty readings would mislead.
    """
    table, read, injected = survey.table, ends(survey.table.pairs), ends(survey.table.currents)
    driven = at_the_current(table)
    if len(silent := np.flatnonzero(survey.planned & ~(read | injected).any(axis=0))):
        yield f"no reading is left of {_named(silent)}: all that use {'them' if silent[1:].size else 'it'} are missing."
    if len(unused := np.flatnonzero(~survey.planned)):
        yield (
            f"no reading uses {_named(unused)}. If {'they were' if unused[1:].size else 'it was'} in use, the readings "
            "number the electrodes otherwise than their list does."
        )
    if survey.electrodes.are_points and driven.any():
        yield (
            f"{driven.sum()} readings are taken at a point that carries current, the first at "
            f"{survey.origin.row(int(table.rows[driven][0]))}. u is infinite there, so the model's value depends on "
            "the mesh. Remove them, or give the electrodes their size on the boundary."
        )
    in_space = spreads_in_space(survey, model)
    of_factors = in_space or contradicted_factors(survey)
    yield from filter(None, [of_factors, cramped(survey), blind_to_antipodes(table, survey.electrodes.positions)])
    if of_factors is not in_space and isinstance(of_factors, Fault):
        return
    # The contacts, which are known least well, hardly affect the others.
    idle = ~driven if driven.mean() < 0.7 else np.ones(len(driven), dtype=bool)
    if slip := _slip(table, model, idle):
        yield slip
        return
    table, model, uses = table if idle.all() else table.taken(idle), model[idle], np.hstack([read, injected])
    plainest = table.voltages if table.reference is None else table.reference
    if text := other_numbering(table, plainest, resistances):
        yield text
        return
    sound = np.ones(len(idle), dtype=bool)
    for name, voltages in _sets(table).items():
        dead = _dead(uses[idle], voltages, model)
        sound &= ~(read | injected)[:, dead].any(axis=1)
        if dead and not _is_offset(table, uses[idle], model, dead):
            yield (
                f"{_named(dead)} may be dead: in the {name}, many readings that use {'them' if dead[1:] else 'it'} "
                "are next to zero or have the wrong sign, and few others do. If so, remove those readings or mark "
                "them as missing."
            )
    fault = _unequal_twins(survey, sound)
    if not isinstance(fault, Fault) and sound[idle].any():
        fault = _wrong_signs(plainest[sound[idle]], model[sound[idle]]) or fault
    yield from filter(None, [fault])
    if not isinstance(fault, Fault) and not in_space:
        yield from _wrong_levels(table, model, start)
