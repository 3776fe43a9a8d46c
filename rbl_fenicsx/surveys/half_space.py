"""Geometric factors on flat, uniform ground."""

import numpy as np
from scipy.spatial.distance import cdist

from rbl_fenicsx.arrays import Array

ALIKE = 0.1  # in the logarithm; slopes and rounding move a factor by less, and the wrong dimension by more


def half_space_factors(places: Array, ground: float | None = None) -> Array:
    """Return k for rows of the x, y and z of a, b, m and n, where NaN is far away.

    Args:
        ground: The surface's height. Without it, all stand on the surface.
    """
    sources, probes = places[:, :2, None], places[:, None, 2:]
    images = sources if ground is None else sources * [1, 1, -1] + [0, 0, 2 * ground]
    with np.errstate(divide="ignore", invalid="ignore"):
        green = sum(1 / np.linalg.norm(source - probes, axis=-1) for source in (sources, images))
        terms = np.where(np.isnan(green), 0.0, green) * [[1, -1], [-1, 1]]
        total = terms.sum(axis=(1, 2))
        return np.where(np.abs(total) > 1e-9 * np.abs(terms).sum(axis=(1, 2)), 4 * np.pi / total, np.nan)


def ground_over(points: Array) -> float | None:
    """Return the height of the surface if some electrodes stand below others, as in a borehole."""
    if len(np.unique(points[:, :2], axis=0)) == len(points):
        return None
    return max(float(points[:, 2].max()), 0.0)


def half_space_readings(currents: Array, pairs: Array, positions: Array) -> Array:
    """Return about what uniform ground reads under any patterns, up to a factor. An electrode is a quarter gap wide."""
    points = np.insert(positions, [1] * (3 - positions.shape[1]), 0.0, axis=1)
    images = points if (ground := ground_over(points)) is None else points * [1, 1, -1] + [0, 0, 2 * ground]
    direct = cdist(points, points)
    least = direct[direct > 0].min(initial=np.inf) / 4
    green = 1 / np.maximum(direct, least) + 1 / np.maximum(cdist(points, images), least)
    return np.einsum("ri,ri->r", pairs @ green, currents)
