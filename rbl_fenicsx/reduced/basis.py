"""An orthonormal basis that grows one vector at a time."""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array

DEPENDENT = 1e-12


class Basis:
    """Orthonormal rows, after an optional first row that is left as it is.

    Args:
        metric: Maps a vector to the functional of its inner product with others.
        origin: With it the rows span the affine space `origin + span(rest)`.
    """

    def __init__(
        self,
        length: int,
        capacity: int,
        metric: Callable[[Array], Array],
        ranks: RankSums,
        origin: Array | None = None,
    ) -> None:
        self._metric, self._ranks = metric, ranks
        self._first = self._count = int(origin is not None)
        self._rows = np.empty((capacity + self._first, length))  # unused rows take no memory
        if origin is not None:
            self._rows[0] = origin

    def __len__(self) -> int:
        return self._count

    @property
    def vectors(self) -> Array:
        return self._rows[: self._count]

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self._rows[: len(coordinates)]

    def add(self, vector: Array) -> Array:
        """Extend the basis unless `vector` lies in its span, and return the vector's coordinates."""
        rows = self._rows[self._first : self._count]
        rest = vector - self._rows[0] if self._first else vector.copy()
        scale = self._norm(vector)
        coordinates = np.zeros(len(rows))
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality on nearly dependent vectors
            overlap = self._ranks.sum(rows @ self._metric(rest))
            rest -= overlap @ rows
            coordinates += overlap
        novelty = self._norm(rest)
        if novelty > DEPENDENT * scale:
            self._rows[self._count] = rest / novelty
            self._count += 1
            coordinates = np.append(coordinates, novelty)
        return np.concatenate([np.ones(self._first), coordinates])

    def _norm(self, vector: Array) -> float:
        return max(self._ranks.sum(float(vector @ self._metric(vector))), 0.0) ** 0.5
