"""Where the electrodes' positions allow several bodies, the readings choose. Collective."""

from collections.abc import Callable, Sequence

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.model.simulation import simulate
from rbl_fenicsx.surveys.checks.likeness import CLEARLY, mismatch
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.ground.arrangement import Choices
from rbl_fenicsx.surveys.ground.meshing import DEGREE, Ground
from rbl_fenicsx.surveys.half_space import half_space_readings
from rbl_fenicsx.surveys.readings import at_the_current, checked_table, floated

FITS = 0.05  # the mismatch that noise and the electrodes' size leave in a uniform body


def _missed(closed: Ground | None, points: Array, rows: Indices, data: Readings) -> float:
    """Return by how much a uniform σ misses the readings, in a closed body or else in open ground."""
    try:
        table = checked_table(data, len(rows))
        if (driven := at_the_current(table)).all():
            return np.inf
        table = table.taken(~driven)
        if closed is None:
            return mismatch(table.voltages, half_space_readings(table.currents, table.pairs, points[rows]))
        table = floated(table, data.origin)
        plan = Survey(closed.electrodes[rows], data=Readings(table.currents, table.pairs))
        return mismatch(table.voltages, simulate(closed, plan, conductivity=1.0, degree=DEGREE)[0].voltages)
    except InputError:  # such as a current that cannot leave a closed body
        return np.inf


def _key(said: Choices) -> str:
    return f'body = "{said.body}"' if said.profile is None else f"profile = {str(said.profile).lower()}"


def likeliest_body(
    bodies: dict[str, Choices],
    make: Callable[[Choices], Ground],
    points: Array,
    surveys: Sequence[tuple[Indices, Readings]],
) -> Ground:
    """The first of `bodies` is the usual one. Each survey has its rows of `points`, and its readings."""
    closed = {name: make(said) for name, said in bodies.items() if said.body != "ground"}
    misses = {name: max(_missed(closed.get(name), points, *each) for each in surveys) for name in bodies}
    usual, best = next(iter(bodies)), min(bodies, key=lambda name: misses[name])
    # Dry heartwood makes a trunk read much like a flat tank, so a trunk yields only to a body that fits.
    is_proved = misses[best] < min(CLEARLY * misses[usual], FITS)
    chosen = best if is_proved or usual not in closed else usual
    ground = closed.get(chosen) or make(bodies[chosen])
    figures = ", ".join(f"{miss:.1%} in {name}" for name, miss in misses.items() if miss < np.inf)
    ground.notes += [f"a uniform σ misses the readings by {figures}"] * bool(figures)
    if best != usual or any(misses[usual] > CLEARLY * misses[name] for name in closed if name != usual):
        keys = ", ".join(f"{_key(said)} for {name}" for name, said in bodies.items())
        ground.warn(
            f"the electrodes' positions allow several bodies, and {chosen} was taken: {ground.notes[-1]}. Say which it "
            f"is in [mesh]: {keys}."
        )
    return ground
