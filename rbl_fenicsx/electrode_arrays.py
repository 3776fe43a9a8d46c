"""The geometry of arrays of electrodes, for the mesh and for the pictures."""

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask

REMOTE = 3.0  # spreads of the other electrodes; a remote electrode is put 5 to 20 of them away


def is_remote(points: Array) -> Mask:
    """Mark the one or two electrodes of a pole array that stand far from all others."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    if len(points) < 6:
        return np.zeros(len(points), dtype=bool)
    return distances > REMOTE * 2 * np.sort(distances)[-3]


def pseudo_positions(points: Array, abmn: Indices) -> tuple[Array, Array]:
    """Return each reading's midpoint, and the depth above which half of it arises in uniform ground.

    That is the median depth of Edwards, Geophysics 42 (1977) 1020. Electrode 0 is at infinity.
    """
    places = np.vstack([np.full(points.shape[1], np.nan), np.where(is_remote(points)[:, None], np.nan, points)])[abmn]
    gaps = np.linalg.norm(places[:, :2, None] - places[:, None, 2:], axis=-1).reshape(-1, 4)
    gaps[~(gaps > 0)] = np.inf

    def from_below(depth: Array) -> Array:
        return (1 / np.hypot(gaps, 2 * depth[:, None])) @ [1, -1, -1, 1]

    low, high = np.zeros(len(gaps)), np.where(gaps < np.inf, gaps, 0).max(axis=1)
    whole = from_below(low)
    for _ in range(20):
        middle = (low + high) / 2
        is_deeper = from_below(middle) * whole > whole**2 / 2
        low, high = np.where(is_deeper, middle, low), np.where(is_deeper, high, middle)
    known = np.isfinite(places)
    return np.where(known, places, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1), high
