"""The largest eigenvalue of a self-adjoint operator, from below and from above."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from rbl_fenicsx.arrays import Array


class Enclosure(NamedTuple):
    lower: float
    upper: float


def _christoffel_sum(point: float, diagonal: list[float], off_diagonal: list[float]) -> float:
    previous, current, total, coupling = 0.0, 1.0, 1.0, 0.0
    for alpha, beta in zip(diagonal, off_diagonal, strict=True):
        previous, current = current, ((point - alpha) * current - coupling * previous) / beta
        total, coupling = total + current * current, beta
    return total


def largest_eigenvalue(
    apply: Callable[[Array], Array],
    dot: Callable[[Array, Array], float],
    start: Array,
    overlap: float,
    slack: float,
) -> Enclosure:
    """Run Lanczos on a positive semi-definite operator until upper ≤ (1 + slack) lower.

    With p_j the Lanczos polynomials, the start vector has at most the share 1 / Σ p_j(λ)² of its
    squared norm in eigenvectors at or above any λ beyond the Ritz values. So the upper value is
    a bound if `apply` is exact and the top eigenvector holds at least the share `overlap`.
    """
    length = max(dot(start, start), 0.0) ** 0.5
    if length == 0:
        return Enclosure(0.0, 0.0)
    vectors = [start / length]
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    while True:
        image = apply(vectors[-1])
        diagonal.append(dot(image, vectors[-1]))
        for vector in reversed(vectors):
            image = image - dot(image, vector) * vector
        lower = float(eigvalsh_tridiagonal(diagonal, off_diagonal)[-1]) if off_diagonal else diagonal[0]
        off_diagonal.append(max(dot(image, image), 0.0) ** 0.5)
        if not off_diagonal[-1] > 1e-10 * lower > 0:
            return Enclosure(max(lower, 0.0), max(lower, 0.0) + off_diagonal[-1])
        for upper in lower * (1 + slack * np.linspace(0.05, 1, 20)):
            if _christoffel_sum(upper, diagonal, off_diagonal) * overlap > 1:
                return Enclosure(lower, float(upper))
        vectors.append(image / off_diagonal[-1])
