"""Whether a misfit looks like noise. Nothing is collective."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import fdtri

from rbl_fenicsx.arrays import Array, Indices

NEIGHBOURS = 4
SLIGHT = 0.1  # a correlation that matters to nobody, however significant
SIGNIFICANT = 3.5  # standard errors
BLIND = 0.5  # a threshold so high that passing it shows little
MOST_POINTS = 6000
SURVEY_EXCESS = 1.5


class Pattern(NamedTuple):
    """A test of one experiment's residual. `looks_like_noise` is None if it cannot tell."""

    measure: str
    value: float | None
    threshold: float | None
    looks_like_noise: bool | None


def _thinned(points: Array, spacing: float) -> Indices:
    """Return the points that are nearest to the nodes of a lattice, where they are near."""
    scaled = (points - points.min(axis=0)) / spacing
    boxes = np.round(scaled).astype(np.int64)
    gaps = np.round(np.abs(scaled - boxes).max(axis=1), 9)
    keys = np.ravel_multi_index(tuple(boxes.T), tuple(boxes.max(axis=0) + 1))
    order = np.lexsort((gaps, keys))
    chosen = order[np.diff(keys[order], prepend=-1) > 0]
    return chosen[gaps[chosen] <= 0.3]


def neighbour_correlation(points: Array, residuals: Array, sharing: float = 0.0) -> Pattern:
    """Correlate residuals, in units of their deviations, with those of the nearest readings.

    Args:
        sharing: Where the values were interpolated, the points for each reading. Points that may
            share a reading are then not compared.
    """
    if sharing and len(points) > NEIGHBOURS:
        gaps = KDTree(points).query(points[:: len(points) // 2000 + 1], k=NEIGHBOURS + 1)[0]
        spacing = np.quantile(gaps[:, 1:].mean(axis=1), 0.75) * max(sharing, 1.0) ** (1 / points.shape[1])
        kept = _thinned(points, 2.5 * float(spacing))
        points, residuals = points[kept], residuals[kept]
    if len(points) <= NEIGHBOURS or not residuals.any():
        return Pattern("correlation", None, None, None)
    own = np.arange(0, len(points), len(points) // MOST_POINTS + 1)
    others = KDTree(points, balanced_tree=False).query(points[own], k=NEIGHBOURS + 1)[1]
    pairs = np.unique(np.minimum(own[:, None], others) * len(points) + np.maximum(own[:, None], others))
    first, second = np.divmod(pairs, len(points))
    # Clipped, so that a few bad readings neither make a pattern nor hide one.
    values = np.clip(residuals, *np.array([-4, 4]) * (np.median(np.abs(residuals)) or np.inf))
    first, second = values[first[first != second]], values[second[first != second]]
    correlation = float(2 * first @ second / (first @ first + second @ second or 1.0))
    threshold = max(SLIGHT, SIGNIFICANT / len(first) ** 0.5)
    verdict = False if correlation > threshold else True if threshold <= BLIND else None
    return Pattern("correlation", correlation, threshold, verdict)


def survey_excess(within: float, within_count: float, leftover: float, leftover_count: int) -> Pattern:
    """Compare the squared residual that some σ might change with the rest, which is noise, reading by reading."""
    if min(within_count, leftover_count) < 10 or not leftover > 1e-12 * within:
        return Pattern("excess", None, None, None)
    excess = (within / within_count * leftover_count / leftover) ** 0.5
    threshold = max(SURVEY_EXCESS, float(fdtri(within_count, leftover_count, 0.999)) ** 0.5)
    return Pattern("excess", excess, threshold, excess <= threshold)
