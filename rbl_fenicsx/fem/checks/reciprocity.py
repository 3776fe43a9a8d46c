"""How far readings change when the currents and the pairs swap places, which in theory they do not."""

import numpy as np
from scipy import linalg

from rbl_fenicsx.fem.surveys.compression import DEPENDENT, Compression
from rbl_fenicsx.fem.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.fem.surveys.readings import Table, shapes

LARGEST_FIT = 20_000_000  # numbers


def _of_twins(table: Table) -> float | None:
    (names, sizes), swapped = shapes(table.currents, table.pairs), shapes(table.pairs, table.currents)[0]
    rows = {name: row for row, name in enumerate(names)}
    twins = [(row, rows[name]) for row, name in enumerate(swapped) if name in rows and name != names[row]]
    if not twins:
        return None
    first, second = (table.voltages / sizes)[np.transpose(twins)]
    return float(2 * np.linalg.norm(first - second) / (np.linalg.norm(first + second) or 1.0))


def _of_sums(survey: DiscreteSurvey) -> float | None:
    """Sums of readings can be reciprocal where no two are. Compare fits with and without symmetry."""
    if not isinstance(survey.compression, Compression):
        return None
    currents, pairs, symmetric = survey.compression
    if len(symmetric) == survey.count or pairs.size * pairs.shape[1] > LARGEST_FIT:
        return None
    values, general = survey.table.voltages / survey.deviations, linalg.khatri_rao(pairs.T, currents.T).T
    resistances, _, rank, _ = np.linalg.lstsq(general, values, rcond=DEPENDENT)
    if rank <= len(symmetric):
        return None
    return float(2 * survey.compression.compressed(general @ resistances)[-1] / (np.linalg.norm(values) or 1.0))


def reciprocity_error(survey: DiscreteSurvey) -> float | None:
    """Return the norm of that change over the norm of the readings, or None if they cannot show it."""
    error = _of_twins(survey.table)
    return _of_sums(survey) if error is None else error
