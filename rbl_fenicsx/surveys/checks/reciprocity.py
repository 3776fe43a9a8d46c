"""How far readings change when the currents and the pairs swap places, which in theory they do not."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.surveys.readings import ROUNDING, pattern_keys

UNEQUAL = 0.3  # reciprocal readings of a poor instrument differ by a few per cent, and mislabelled ones by 100
MANY = 1 / 3  # of the readings; single bad ones and a bad electrode are fewer, and chance gives a half
MOST_INJECTIONS = 300  # of which sums are formed; more would take long and tell no more


class Reciprocity(NamedTuple):
    """Resistances that should be equal.

    Attributes:
        values: A row of two for each comparison.
        rows: The readings that give them or, for sums, the first of their injections.
    """

    values: Array
    rows: Indices

    @property
    def gaps(self) -> Array:
        return np.abs(self.values[:, 0] - self.values[:, 1])

    @property
    def sizes(self) -> Array:
        return np.abs(self.values).mean(axis=1)

    @property
    def error(self) -> float:
        """The norm of the change over that of the readings."""
        return float(np.linalg.norm(self.gaps) / (np.linalg.norm(self.values) / 2**0.5 or 1.0))


def _of_twins(injected: Indices, read: Indices, resistances: Array) -> Reciprocity:
    rows = {name: row for row, name in enumerate(zip(injected.tolist(), read.tolist(), strict=True))}
    swapped = zip(read.tolist(), injected.tolist(), strict=True)
    twins = np.array(
        [(row, rows[name]) for row, name in enumerate(swapped) if name in rows and name[0] != name[1]], int
    )
    twins = np.unique(np.sort(twins.reshape(-1, 2)), axis=0)
    return Reciprocity(resistances[twins], twins)


def _of_sums(injected: Indices, currents: Array, pairs: Array, voltages: Array) -> Reciprocity:
    """Where no two readings are reciprocal, one injection's may add up to the voltage across another's electrodes."""
    _, first, injection, counts = np.unique(injected, return_index=True, return_inverse=True, return_counts=True)
    chosen = np.flatnonzero(counts > 1)[:MOST_INJECTIONS]
    patterns, across = currents[first[chosen]], np.full((len(chosen),) * 2, np.nan)
    for place, number in enumerate(chosen):
        own = np.flatnonzero(injection == number)
        touched = pairs[own].any(axis=0)
        within = np.flatnonzero(~patterns[:, ~touched].any(axis=1))
        if len(within):
            read, wanted = pairs[own][:, touched].T, patterns[within][:, touched].T
            mixtures = np.linalg.lstsq(read, wanted, rcond=ROUNDING)[0]
            reached = np.abs(read @ mixtures - wanted).max(axis=0) < ROUNDING
            across[place, within[reached]] = voltages[own] @ mixtures[:, reached]
    i, j = np.nonzero(np.triu(np.isfinite(across + across.T), 1))
    return Reciprocity(np.column_stack([across[i, j], across[j, i]]), first[chosen][np.column_stack([i, j])])


def reciprocity_of(currents: Array, pairs: Array, voltages: Array, of_sums: bool = True) -> Reciprocity | None:
    """Return None if the readings cannot show it."""
    (injected, current), (read, gain) = pattern_keys(currents), pattern_keys(pairs)
    known = np.flatnonzero(np.isfinite(voltages) & (current * gain != 0))
    current, injected = current[known], injected[known]
    found = _of_twins(injected, read[known], voltages[known] / current / gain[known])
    if of_sums and not len(found.rows):
        found = _of_sums(injected, currents[known] / current[:, None], pairs[known], voltages[known] / current)
    return found._replace(rows=known[found.rows]) if len(found.rows) else None
