"""What is done to readings before any fit: those that cannot be right are left out, and a reversed sign is turned."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.surveys.checks.labelling import FEWEST
from rbl_fenicsx.surveys.checks.likeness import level
from rbl_fenicsx.surveys.checks.reciprocity import MANY, UNEQUAL, reciprocity_of
from rbl_fenicsx.surveys.electrodes import Electrodes
from rbl_fenicsx.surveys.half_space import half_space_readings
from rbl_fenicsx.surveys.noise import FAR_OUT, spread
from rbl_fenicsx.surveys.readings import Table, at_the_current, centring, unbalanced

# Shares of the usual current. An instrument turns it down to a few thousandths for a strong signal.
FAILED, WEAK = 1e-3, 0.02
ABSURD = 10.0  # a factor on a reading's apparent resistivity
THROUGHOUT = 0.9  # of the larger readings; the rest may be bad ones


def _failed(table: Table, positions: Array) -> Mask:
    currents = np.abs(table.currents).max(axis=1)
    shares = currents / np.quantile(currents, 0.75)
    if shares.min() >= WEAK:
        return shares < 0
    model, strong = half_space_readings(table.currents, table.pairs, positions), shares >= WEAK
    expected = level(table.voltages[strong], model[strong]) * model
    is_plausible = (table.voltages * expected * ABSURD > expected**2) & (abs(table.voltages) < ABSURD * abs(expected))
    return (shares < FAILED) | ~(strong | is_plausible)


def _unequal(table: Table) -> Mask:
    """Nothing tells which of the two is wrong. If many disagree, their labels are, and `doubts` says so."""
    marked, found = np.zeros(len(table.rows), bool), reciprocity_of(*table[1:4], of_sums=False)
    if found is not None:
        floor = spread(found.gaps[found.sizes <= np.quantile(found.sizes, 0.25)])  # the noise of small readings
        is_noise = (found.gaps <= FAR_OUT * floor) & (len(found.rows) >= 2 * FEWEST)
        gross = found.gaps > UNEQUAL * found.sizes
        marked[found.rows[gross & ~is_noise]] = gross.mean() < MANY
    return marked


def _is_reversed(table: Table, positions: Array) -> bool:
    """The larger readings have the same sign in almost any body. Single-ended ones may have any offset."""
    table = table.taken(~at_the_current(table))
    if len(table.rows) < FEWEST:
        return False
    model, voltages = half_space_readings(table.currents, table.pairs, positions), table.voltages
    if unbalanced(table.pairs).any() and not unbalanced(table.currents).any():
        model, voltages = map(centring(table.currents, table.pairs), (model, voltages))
    return bool(np.mean((model * voltages)[np.abs(model) >= np.median(np.abs(model))] < 0) > THROUGHOUT)


def screened(table: Table, electrodes: Electrodes, origin: Origin) -> tuple[Table, list[str]]:
    """Return what is left, and warnings. Electrodes that have a size can be read while they carry current."""
    count, causes, warnings = len(table.rows), [], []
    tests: dict[str, Callable[[Table], Mask]] = {
        "whose injection failed": partial(_failed, positions=electrodes.positions),
        "at an electrode that carries current": at_the_current,
        f"that differ from their reciprocals by over {100 * UNEQUAL:.0f} %": _unequal,
    }
    for cause, find in tests.items() if electrodes.are_points else ():
        if 0 < (bad := find(table)).sum() < len(bad):
            causes.append(f"{bad.sum():,} {cause}, the first in {origin.row(int(table.rows[bad][0]))}")
            table = table.taken(~bad)
    if causes:
        warnings.append(f"{count - len(table.rows):,} of {count:,} readings are left out: {'; '.join(causes)}.")
    if _is_reversed(table, electrodes.positions):
        table = table._replace(voltages=-table.voltages)
        warnings.append("its readings have the opposite sign throughout, as if a and b were swapped, and were turned.")
    return table, [f"{origin.name}: {text}" for text in warnings]
