"""A survey's noise as a share of each reading plus a floor, and the readings that it does not explain."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.affine.ports import Logarithms
from rbl_fenicsx.arrays import Array, Indices, Mask

FEWEST = 20  # readings or pairs, from which a law or a spread can be told
USUAL_SHARE = 0.02  # what a model misses of field readings, however well they repeat
USUAL_MISS = 0.05  # of a first, smooth fit; a doubtful reading is given that much say
ROUND_OFF = 1e-5  # a share of the readings that is no noise, but the last digits of a file or a solver
FREEDOM = 4  # of the Student distribution by which laws are compared, so that outliers do not choose
CLEARLY_BETTER = 8.0  # in the logarithm of the likelihood, which counts each error twice
NEIGHBOURS = 6  # readings, among which one of like size is sought
FAR_OUT = 4.0  # deviations
# In the logarithm. An image that is still too smooth misses a few sound readings by the first, hardly by the second.
LEAST_MISS, GROSS_MISS = 0.15, 0.4
EVEN = 1e3  # times the largest reading: a knee at which all readings have one deviation


class Law(NamedTuple):
    """deviation = each · (size + knee). The knee is the size at which the share equals the floor."""

    each: float
    knee: float

    @property
    def floor(self) -> float:
        return self.each * self.knee


def spread(values: Array) -> float:
    """Return the standard deviation of the bulk of values about zero."""
    return 1.4826 * float(np.median(np.abs(values)))


def least_knee(voltages: Array) -> float:
    """A reading that happens to be near zero is no more exact than other small ones."""
    sizes = np.abs(voltages[voltages != 0])
    return float(np.quantile(sizes, 0.1)) / 2 if len(sizes) else 1.0


def likeliest_law(sizes: Array, errors: Array, least: float, usual: float) -> Law:
    """Return the law that explains the errors best. Its knee is at least `least`, and in doubt the `usual` one."""
    largest = max(float(sizes.max()), least)
    knees = np.append(usual, np.append(np.geomspace(least, largest, 16), EVEN * largest))
    shares = np.array([spread(errors / (sizes + knee)) for knee in knees])
    if len(sizes) < FEWEST or shares[0] < ROUND_OFF or not shares.all():
        return Law(float(shares[0]), usual)
    deviations = shares[:, None] * (sizes + knees[:, None])
    costs = np.sum(np.log(deviations) + (FREEDOM + 1) / 2 * np.log1p((errors / deviations) ** 2 / FREEDOM), axis=1)
    costs[0] -= CLEARLY_BETTER
    costs[-1] -= CLEARLY_BETTER / 2
    return Law(float(shares[costs.argmin()]), float(knees[costs.argmin()]))


def law_of_fit(places: Array, fitted: Array, errors: Array, least: float, usual: float) -> Law:
    """Return the law whose knee suits the differences between the errors of like readings.

    A penalty leaves its largest errors in the small readings, which see deepest. Taken for a floor, they would
    weigh those down and grow. But they change slowly from one reading to the next, and noise does not.

    Args:
        places: A row of its electrodes' coordinates for each reading, of which no two are twins.
    """
    sizes, outward, knee = np.abs(fitted), errors * np.sign(fitted), usual
    if len(sizes) >= FEWEST:
        near = KDTree(places).query(places, NEIGHBOURS + 1)[1][:, 1:]
        gaps = np.abs(np.log((sizes[near] + least) / (sizes[:, None] + least)))
        other = near[np.arange(len(near)), gaps.argmin(axis=1)]
        knee = likeliest_law(np.hypot(sizes, sizes[other]) / 2**0.5, outward - outward[other], least, usual).knee
    return Law(spread(errors / (sizes + knee)), knee)


def disagreements(voltages: Array, groups: Indices, sizes: Array) -> tuple[Mask, Array]:
    """Mark the readings that were repeated or have a reciprocal, and return the error that each shows."""
    counts = np.bincount(groups)[groups]
    means = (np.bincount(groups, voltages * sizes) / np.bincount(groups, sizes**2))[groups]
    return counts > 1, (voltages - means * sizes) * np.sqrt(counts / np.maximum(counts - 1, 1))


def law_of_pairs(voltages: Array, paired: Mask, errors: Array) -> Law | None:
    if paired.sum() < 2 * FEWEST:
        return None
    least = least_knee(voltages)
    law = likeliest_law(np.abs(voltages[paired]), errors[paired], least, least)
    are_copies = law.each < ROUND_OFF and law.knee == least
    return None if are_copies else law


def first_knee(voltages: Array, of_pairs: Law | None) -> float:
    """Before a fit it is low: a fit to small readings shows if they are noise, but one without them hides their use."""
    return max(least_knee(voltages), of_pairs.floor / max(of_pairs.each, USUAL_SHARE) if of_pairs else 0.0)


def knee_of(deviations: Array, voltages: Array) -> float:
    """Return about the size at which deviations stop falling with the readings, whatever they came from."""
    return float(np.quantile(deviations, 0.1) * np.median(np.abs(voltages) / deviations)) or least_knee(voltages)


def guarded(deviations: Array, voltages: Array, at_start: Array) -> Array:
    """Keep readings that are far too small or large, or of the wrong sign, from ruling the first fit.

    They are held against the start's readings times any factor, so its level does not matter.
    """
    known = (at_start != 0) & (voltages != 0)
    ratios = voltages[known] / at_start[known]
    if len(ratios) < FEWEST or np.mean(ratios > 0) < 0.75:  # then the fault is not that of single readings
        return deviations
    low, middle, high = np.quantile(np.log(ratios[ratios > 0]), [0.25, 0.5, 0.75])
    reach = max(2 * (high - low), 1.0)  # Tukey's fences, and at least a factor e
    is_odd = (voltages * at_start <= 0) & (at_start != 0)
    is_odd[known] |= np.abs(np.log(np.abs(ratios)) - (low + high) / 2) > (high - low) / 2 + reach
    logarithms = Logarithms.of(voltages, knee_of(deviations, voltages))
    misses = np.abs(logarithms.transformed(voltages - np.exp(middle) * at_start))
    return np.maximum(deviations, is_odd * np.median(deviations / logarithms.sizes) * misses / USUAL_MISS)


def outlier_factors(
    voltages: Array, errors: Array, deviations: Array, least: float, uses: Mask
) -> tuple[Array, Indices]:
    """Return factors on the deviations of readings that are far out, and the bad electrodes.

    Such a reading pulls no harder than one at the limit (Huber's rule), so a better fit can still reach it.
    Only one that is grossly off loses its pull.

    Args:
        least: The noise over the deviations, where it is known.
        uses: Which electrodes each reading has.
    """
    logarithms = Logarithms.of(voltages, knee_of(deviations, voltages))
    sizes, misses = logarithms.sizes, np.abs(logarithms.transformed(errors))
    level = max(spread(misses / deviations), least, ROUND_OFF * float(np.median(sizes / deviations)))
    if len(errors) < FEWEST:
        return np.ones(len(errors)), np.zeros(0, int)
    far, gross = (
        misses / np.maximum(FAR_OUT * level * deviations, share * sizes) for share in (LEAST_MISS, GROSS_MISS)
    )
    off = np.maximum(misses / (level * deviations), 1)
    # The second factor sets in gradually, and ends where the reading is one deviation off.
    factors = np.maximum(np.maximum(far, 1) ** 0.5, off ** np.clip(gross - 1, 0, 1))
    bad = _bad_electrodes(far > 1, uses)
    for own in uses.T[bad]:
        factors[own] = np.maximum(np.maximum(factors[own], off[own]), np.median(off[own]))
    return factors, bad


def _bad_electrodes(is_far: Mask, uses: Mask) -> Indices:
    """Take the worst first, so that its neighbours are judged by the readings that they have without it."""
    bad: list[int] = []
    while True:
        rest = uses & ~uses[:, bad].any(axis=1, keepdims=True)
        counts = rest.sum(axis=0)
        shares = rest[is_far].sum(axis=0) / np.maximum(counts, 1) * ((counts >= FEWEST / 4) & (counts <= len(uses) / 2))
        if shares.max() <= 0.5:
            return np.sort(np.array(bad, int))
        bad.append(int(shares.argmax()))


def is_stacking_scatter(deviations: Array, is_per_cent: bool) -> bool:
    """An instrument's scatter is often rounded to 0, and as a rule below the 1 % that no reading in the field beats."""
    return bool(np.mean(deviations == 0) > 1 / 3 or (is_per_cent and np.nanmedian(deviations) < 1))
