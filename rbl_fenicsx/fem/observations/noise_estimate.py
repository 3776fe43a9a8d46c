"""The standard deviation of a field's noise, from the field itself."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError

FEWEST_POINTS = 100
MOST_PATCHES = 12_000


def estimate_deviation(points: Array, values: Array) -> float:
    """Return the scatter of the readings about local polynomials of degree 4 in a plane, and else 3.

    The noise must be independent from point to point. Patches on a kink of u, where σ jumps,
    scatter more than the others and are left out.
    """
    points, values = points[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < FEWEST_POINTS:
        raise InputError(f"the noise cannot be estimated from fewer than {FEWEST_POINTS} readings. Give its std.")
    points = points[:, np.ptp(points, axis=0) > 1e-12 * np.ptp(points, axis=0).max()]
    dimension = points.shape[1]
    degree, size = ((3, 9), (4, 21), (3, 33))[dimension - 1]
    points = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0).max(), 9)
    centres = points[np.random.default_rng(0).permutation(len(points))[:MOST_PATCHES]]
    distance, patch = KDTree(points).query(centres, k=size)
    local = (points[patch] - centres[:, None]) / distance[:, -1:, None]
    powers = local[..., None] ** np.arange(degree + 1)
    exponents = [e for e in itertools.product(range(degree + 1), repeat=dimension) if sum(e) <= degree]
    design = np.stack([powers[:, :, range(dimension), e].prod(axis=2) for e in exponents], axis=2)
    basis = np.linalg.qr(design)[0]
    readings = values[patch] - values[patch[:, :1]]
    scatter = readings - np.einsum("pij,pj->pi", basis, np.einsum("pij,pi->pj", basis, readings))
    variances = (scatter**2).sum(axis=1) / (size - len(exponents))
    variance = np.median(variances)
    for _ in range(10):
        variance = variances[variances <= 4 * variance].mean()
    if not variance**0.5 > 1e-12 * np.abs(values).max():
        raise InputError(
            "the field shows no noise to estimate. Give the level to fit to, as noise = { relative = ... }."
        )
    return float(variance**0.5)
