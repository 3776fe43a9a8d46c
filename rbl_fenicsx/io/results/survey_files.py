"""The result files of surveys."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.results.stored import csv_bytes
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.readers.table import electrode_columns


def _columns(number: int, survey: DiscreteSurvey, fitted: Array, is_solid: bool) -> dict[str, Array]:
    table = survey.table
    columns = {"survey": np.full(survey.count, number), "row": survey.rows + 1}
    with suppress(InputError):
        columns |= electrode_columns(table.currents, table.pairs)[0]
    misfit = fitted - survey.measured
    columns |= {"measured": table.voltages, "fitted": table.voltages + misfit, "misfit": misfit}
    if is_solid and (factors := survey.geometric_factors) is not None:
        per_volt = factors / np.abs(table.currents).max(axis=1)
        columns |= {f"{name}_apparent_resistivity": per_volt * columns[name] for name in ("measured", "fitted")}
        columns["geometric_factor"] = factors
    return columns | ({"measured_change": survey.measured, "fitted_change": fitted} if survey.has_reference else {})


def survey_files(surveys: Sequence[DiscreteSurvey], fitted: Sequence[Array], is_solid: bool) -> dict[str, bytes]:
    """Return survey.csv and electrodes.csv. A column that only some surveys have is empty for the others.

    Args:
        is_solid: The current spreads in three dimensions, so that readings have an apparent resistivity.
    """
    if not fitted:
        return {}
    tables = [
        _columns(number, *pair, is_solid) for number, pair in enumerate(zip(surveys, fitted, strict=True), start=1)
    ]
    names = list(dict.fromkeys(name for table in tables for name in table))
    readings = [
        row
        for table in tables
        for row in zip(*(table.get(name, np.full(len(table["row"]), "")).tolist() for name in names), strict=True)
    ]
    places = [
        [number, electrode, *position]
        for number, survey in enumerate(surveys, start=1)
        for electrode, position in enumerate(survey.electrodes.positions.tolist(), start=1)
    ]
    return {
        "survey.csv": csv_bytes(names, readings),
        "electrodes.csv": csv_bytes(["survey", "electrode", *"xyz"[: len(places[0]) - 2]], places),
    }
