"""A survey's input, checked and put in terms of its injections. All of it runs on one rank."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import format_point
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.checks.screening import screened
from rbl_fenicsx.surveys.compression import Patterns
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.electrodes import Electrodes
from rbl_fenicsx.surveys.readings import Table, checked_table, ends, floated, usual_plan, with_reference
from rbl_fenicsx.surveys.weights import Weights


class Measured(NamedTuple):
    """A survey's input, checked. `planned` marks the electrodes that it names, also in missing readings."""

    origin: Origin
    planned: Mask
    table: Table
    patterns: Patterns
    weights: Weights


def shares_of_injections(patterns: Array, electrodes: Electrodes) -> Array:
    """Return how much of each injection makes each pattern. On a floating body an imbalance is spread evenly."""
    if not electrodes.equation.floating:
        return patterns
    means = patterns.mean(axis=1, keepdims=True)
    return patterns[:, 1:] - means * (np.abs(means) > 1e-14 * np.abs(patterns).max(axis=1, keepdims=True))


def _require_apart(positions: Array, table: Table, origin: Origin) -> None:
    """Lines that cross may each list the electrode that they share, but no reading can use it twice."""
    uses = (table.currents != 0) | ends(table.pairs)
    for first, second in sorted(KDTree(positions).query_pairs(1e-9 * np.ptp(positions, axis=0).max())):
        if len(both := table.rows[uses[:, first] & uses[:, second]]):
            raise InputError(
                f"electrodes {first + 1} and {second + 1} are both at {format_point(positions[first])}, and "
                f"{origin.name} uses both in {origin.row(int(both[0]))}. Correct their positions."
            )


def measured_by(survey: Survey, electrodes: Electrodes, thickness: float, knows_reference: bool = False) -> Measured:
    """With `knows_reference`, the screening of the reference has been told of before."""
    count, floating = len(electrodes), electrodes.equation.floating
    data: Readings = usual_plan(count, floating) if survey.data is None else survey.data

    def checked(readings: Readings) -> Table:
        table = checked_table(readings, count)
        if electrodes.are_points:
            _require_apart(electrodes.positions, table, readings.origin)
        if survey.screen and readings.voltages is not None:
            table, warnings = screened(table, electrodes, readings.origin)
            for text in warnings if readings is data or not knows_reference else ():
                log.warning(text)
        return table

    table = (
        checked(data) if survey.reference is None else with_reference(checked(data), data, survey.reference, checked)
    )
    table = floated(table, data.origin) if floating else table
    weights = Weights.of_input(table, survey.noise, data.origin, electrodes.are_points)
    patterns = Patterns(
        shares_of_injections(table.currents, electrodes) / thickness, shares_of_injections(table.pairs, electrodes)
    )
    planned = (ends(np.asarray(data.currents)) | ends(np.asarray(data.pairs))).any(axis=0)
    return Measured(data.origin, planned, table, patterns, weights)
