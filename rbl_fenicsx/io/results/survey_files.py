"""The files of surveys that `solve` and `simulate` write."""

import io
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.results.stored import csv_bytes
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.readings import centred_pairs, ends


def electrode_columns(currents: Array, pairs: Array) -> tuple[dict[str, Array], Array]:
    """Return the columns a, b, m and n, and the current. A potential less its injection's mean has n = 0."""
    if np.count_nonzero(pairs) > 2 * len(pairs):
        single = np.eye(pairs.shape[1])[pairs.argmax(axis=1)]
        single = np.where((ends(pairs).sum(axis=1) == 1)[:, None], single, pairs)
        pairs = single if np.allclose(centred_pairs(currents, single), pairs) else pairs
    rows, sizes, columns = np.arange(len(pairs)), [], []
    for pattern in (currents, pairs):
        first = np.where(pattern.max(axis=1) > 0, pattern.argmax(axis=1), pattern.argmin(axis=1))
        size, entries = pattern[rows, first], np.count_nonzero(pattern, axis=1)
        fits = (entries == 1) | ((entries == 2) & (np.abs(pattern.sum(axis=1)) <= 1e-12 * size))
        fits &= (size == 1) | (pattern is currents)
        if not fits.all():
            raise InputError(
                f"reading {np.argmin(fits) + 1} is not one current between two electrodes and one voltage between "
                "two, so a table a,b,m,n cannot hold it. Keep such patterns as matrices, in an NPZ file."
            )
        columns += [first + 1, np.where(entries == 2, pattern.argmin(axis=1) + 1, 0)]
        sizes.append(size)
    return dict(zip("abmn", columns, strict=True)), sizes[0]


def survey_csv(currents: Array, pairs: Array, voltages: Array) -> bytes:
    """Return the table a,b,m,n,current,voltage."""
    named, current = electrode_columns(currents, pairs)
    columns = (column.tolist() for column in (*named.values(), current, voltages))
    return csv_bytes([*named, "current", "voltage"], zip(*columns, strict=True))


def survey_npz(currents: Array, pairs: Array, voltages: Array) -> bytes:
    """Return the matrices that `read_matrices` reads, given a row for each reading."""
    (injections, of_currents), (differences, of_pairs) = _distinct(currents), _distinct(pairs)
    matrix = np.full((len(injections), len(differences)), np.nan)
    matrix[of_currents, of_pairs] = voltages
    archive = io.BytesIO()
    np.savez(archive, currents=injections.T, pairs=differences.T, voltages=matrix.ravel())
    return archive.getvalue()


def _distinct(patterns: Array) -> tuple[Array, Indices]:
    """Return the distinct rows in their order, and the place of each row among them."""
    _, first, places = np.unique(patterns, axis=0, return_index=True, return_inverse=True)
    return patterns[np.sort(first)], np.argsort(np.argsort(first))[places.ravel()]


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
