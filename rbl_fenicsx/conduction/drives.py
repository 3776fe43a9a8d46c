"""An experiment in time, as an operator and the drives that act on it. All functions are collective."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.history import STEP, History
from rbl_fenicsx.affine.terms import UnknownTerm, joined_by_name
from rbl_fenicsx.affine.transient import Drive
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.conduction.boundary import Placed, place_entries, prescribed_values
from rbl_fenicsx.conduction.equation import require_anchor
from rbl_fenicsx.conduction.experiment import Experiment, Value
from rbl_fenicsx.conduction.terms import assemble_terms
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import cell_statistics
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.unknown import Unknown, at_guesses

_DRIVES = ("source", "rate", "flux", "value", "ambient")


def _entries(experiment: Experiment) -> Iterator[tuple[str, Any]]:
    yield "source", experiment
    yield from [("exchange", experiment.exchange)] * (experiment.exchange is not None)
    for key in ("points", "boundary"):
        yield from ((f"{key}[{number}]", entry) for number, entry in enumerate(getattr(experiment, key), start=1))


def histories_of(experiment: Experiment) -> dict[str, History]:
    """Return them by the key of their entry."""
    found: dict[str, History] = {}
    for key, entry in _entries(experiment):
        if isinstance(getattr(entry, "transfer", None), History):
            raise InputError(
                f"{key}: a transfer cannot change in time. Give it a number; its ambient can be a History."
            )
        found.update((key, value) for name in _DRIVES if isinstance(value := getattr(entry, name, None), History))
    return found


def _shaped(entry: Any) -> Any:
    """Put each history's factor in its place."""
    changes = {name: value.factor for name in _DRIVES if isinstance(value := getattr(entry, name, None), History)}
    return replace(entry, **changes) if changes else entry


def in_space(experiment: Experiment) -> Experiment:
    lists: Any = {key: list(map(_shaped, getattr(experiment, key))) for key in ("points", "boundary")}
    return replace(_shaped(experiment), exchange=_shaped(experiment.exchange), **lists)


def _in_time(drive: Drive, history: History | None, is_level: bool, is_steady: bool) -> Iterator[Drive]:
    """A plain inflow begins at t = 0; a plain level has always been there."""
    before, after, rest = (float(is_level), 1.0, None) if history is None else history.parts(is_level)
    before *= is_steady
    parts = [(before, None), (after - before, STEP)]
    if rest is not None:
        parts.append((size := float(np.abs(rest.values).max()), rest._replace(values=rest.values / size)))
    for size, course in parts:
        yield drive._replace(load=size * drive.load, lift=size * drive.lift, course=course)


def _values(space: Space, boundary: Sequence[Placed]) -> Iterator[tuple[str, Array]]:
    """Yield each entry's values where no later one overrides them."""
    held = [each for each in boundary if isinstance(each.entry, Value)]
    for own in held:
        alone = [each if each is own else each._replace(entry=Value(each.entry.on, 0.0)) for each in held]
        yield own.key, prescribed_values(space, alone)[1]


def _initial(space: Space, initial: Any) -> Array:
    with at("initial"):
        if isinstance(initial, str):
            raise InputError(f'"{initial}" is not offered. Give a coefficient, or "steady".')
        if isinstance(initial, dict):
            initial = space.domain.cell_function(cell_statistics(space.domain, initial, 1, False)[0])
        return space.nodal(at_guesses(initial), np.ones(space.length, bool))


def _merged(space: Space, drives: list[Drive], free: Mask) -> list[Drive]:
    """Add up the drives that go alike, and leave out those that do nothing."""
    joined: dict[tuple[int, str | None], Drive] = {}
    for drive in drives:
        first = joined.get(key := (id(drive.course), drive.unknown))
        joined[key] = drive._replace(load=first.load + drive.load, lift=first.lift + drive.lift) if first else drive
    if space.domain.ranks.any(not all(np.isfinite(d.load + d.lift).all() for d in joined.values())):
        raise InputError("its source, boundary data or initial state are not finite. Look for a division by zero.")
    found = [d for d in joined.values() if space.domain.ranks.any((d.load * free).any() or d.lift.any())]
    if not found:
        raise InputError("nothing drives it, so u stays zero. Give a source, a boundary entry or an initial state.")
    return found


def assemble_drives(space: Space, experiment: Experiment, name: str) -> tuple[Equation, list[Drive]]:
    """The equation has the operator alone. `name` goes in front of the keys of unknown numbers."""
    histories, plain, ranks = histories_of(experiment), in_space(experiment), space.domain.ranks
    is_steady, zero = isinstance(plain.initial, str) and plain.initial == "steady", np.zeros(space.length)
    boundary, empty = place_entries(space.domain, plain.boundary), sparse.csr_matrix((space.length,) * 2)
    transfer, unknowns, drives = empty, [], list[Drive]()

    def named(key: str, strength: Any, matrix: sparse.csr_matrix | None = None) -> str | None:
        if not isinstance(strength, Unknown):
            return None
        own = strength.name or f"{name}.{key}"
        unknowns.append(UnknownTerm(own, strength.guess, empty if matrix is None else matrix, zero, matrix is not None))
        return own

    for key, strength, (load, matrix) in assemble_terms(space, plain, boundary):
        drive, history = Drive(load, zero, None, named(key, strength, matrix)), histories.get(key.partition(".")[0])
        drives += _in_time(drive, history, matrix is not None, is_steady)
        transfer = transfer if matrix is None else transfer + matrix
    fixed = prescribed_values(space, boundary)[0]
    for key, values in _values(space, boundary):
        drives += _in_time(Drive(zero, values, None), histories.get(key), True, is_steady)
    if is_steady:
        anchors = fixed | (space.total(transfer.diagonal()) > 0)
        if not ranks.any(anchors.any()):
            raise InputError('no boundary fixes u, so it has no steady state. Give initial as a number, not "steady".')
        require_anchor(space, anchors)
        # Any state may stand in the lift. One at the boundary's level spares the basis 300 K beside 0.1 K.
        held = sum((drive.lift for drive in drives if drive.course is None), zero)[fixed]
        level = (ranks.largest(held) + ranks.smallest(held)) / 2 if ranks.any(fixed.any()) else 0.0
        drives.append(Drive(zero, np.where(fixed, 0.0, level), None))
    else:
        state, unknown = _initial(space, plain.initial), named("initial", plain.initial)
        drives += [Drive(zero, state, None, unknown), Drive(zero, -state * fixed, STEP, unknown)]
    return Equation(~fixed, zero, transfer, zero, unknowns=joined_by_name(unknowns)), _merged(space, drives, ~fixed)
