"""The few plane problems whose weighted sum is the potential of a point current under a profile."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist

from rbl_fenicsx.arrays import Array

ACCURACY = 4e-3  # of a dipole's reading of a dipole; the correction on uniform ground removes most of what is left
# Layers act as images of the source, which lie further off than any electrode. A pole feels them from furthest.
REACH, REACH_OF_POLES = 2.0, 20.0
MOST = 24


class Wavenumbers(NamedTuple):
    """u = Σ weight · u_k, where −div(σ∇u_k) + k² σ u_k is the current. A plane problem has k = 0 alone."""

    values: Array
    weights: Array


PLANE = Wavenumbers(np.zeros(1), np.ones(1))


def _terms(values: Array, distances: Array, with_poles: bool) -> Array:
    """Return K₀(k r) and its derivatives in r, each over that of 1/(2r), with a column for each k."""
    r, kr = distances[:, None], np.outer(distances, values)
    zeroth, first = special.k0(kr), kr * special.k1(kr)
    return np.vstack([r * (kr**2 * zeroth + first), 2 * r * first, 2 * r * zeroth][: 2 + with_poles])


def _fitted(count: int, distances: Array, with_poles: bool) -> tuple[Wavenumbers, float]:
    """Fit the logarithms of wavenumbers and weights by damped Gauss–Newton. Return the largest error too."""

    def errors(logs: Array) -> Array:
        return _terms(np.exp(logs[:count]), distances, with_poles) @ np.exp(logs[count:]) - 1

    start = np.linspace(np.log(0.6 / distances[-1]), np.log(3 / distances[0]), count)
    logs, damping = np.append(start, start + np.log((start[1] - start[0]) / np.pi)), 1e-2
    for _ in range(25):
        terms, moved = (
            _terms(np.exp(logs[:count] + h), distances, with_poles) * np.exp(logs[count:]) for h in (0, 1e-6)
        )
        slopes, error = np.hstack([(moved - terms) / 1e-6, terms]), terms.sum(axis=1) - 1
        trial = logs - np.clip(np.linalg.solve(slopes.T @ slopes + damping * np.eye(2 * count), error @ slopes), -1, 1)
        gained = np.linalg.norm(errors(trial)) < np.linalg.norm(error)
        logs, damping = (trial, damping / 4) if gained else (logs, damping * 8)
    return Wavenumbers(np.exp(logs[:count]), np.exp(logs[count:])), float(np.abs(errors(logs)).max())


def wavenumbers_for(positions: Array, with_poles: bool) -> Wavenumbers:
    """Return as few as serve every distance between the electrodes."""
    between = pdist(positions)
    nearest = float(between[between > 1e-9 * between.max()].min())
    ratio = (REACH_OF_POLES if with_poles else REACH) * between.max() / nearest
    distances = np.geomspace(1, ratio, int(8 * np.log(ratio)) + 8)
    for count in range(min(max(int(np.log(ratio)), 2), MOST), MOST + 1):
        found, error = _fitted(count, distances, with_poles)
        if error < ACCURACY:
            break
    return Wavenumbers(found.values / nearest, found.weights / nearest)
