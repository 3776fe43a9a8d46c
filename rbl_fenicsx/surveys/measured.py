"""A survey's input, checked and put in terms of its injections. All of it runs on one rank."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.surveys.compression import Patterns
from rbl_fenicsx.surveys.description import Readings, Survey
from rbl_fenicsx.surveys.electrodes import Electrodes
from rbl_fenicsx.surveys.readings import Table, checked_table, ends, usual_plan, with_reference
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


def measured_by(survey: Survey, electrodes: Electrodes, thickness: float) -> Measured:
    count, floating = len(electrodes), electrodes.equation.floating
    data: Readings = usual_plan(count, floating) if survey.data is None else survey.data
    table = checked_table(data, count, floating)
    if survey.reference is not None:
        table = with_reference(table, data, survey.reference, count)
    weights = Weights.of_input(table, survey.noise, data.origin, electrodes.are_points)
    patterns = Patterns(
        shares_of_injections(table.currents, electrodes) / thickness, shares_of_injections(table.pairs, electrodes)
    )
    planned = (ends(np.asarray(data.currents)) | ends(np.asarray(data.pairs))).any(axis=0)
    return Measured(data.origin, planned, table, patterns, weights)
