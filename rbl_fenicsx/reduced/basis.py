"""An orthonormal basis that grows one vector at a time."""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array

DEPENDENT = 1e-12


class Basis:
    """Orthonormal rows, after optional first rows that are left as they are.

    Args:
        metric: Maps a vector, or each row of a matrix, to the functional of its inner product with others.
        origin: With it `add` spans the affine space `origin + span(rest)`.
        leading: In place of `origin`, first rows that `extend` ignores.
    """

    def __init__(
        self,
        length: int,
        capacity: int,
        metric: Callable[[Array], Array],
        ranks: RankSums,
        origin: Array | None = None,
        leading: Array | None = None,
    ) -> None:
        self._metric, self._ranks = metric, ranks
        first = origin[None] if origin is not None else np.zeros((0, length)) if leading is None else leading
        self._first = self._count = len(first)
        self._rows = np.empty((capacity + self._first, length))  # unused rows take no memory
        self._rows[: self._first] = first

    def __len__(self) -> int:
        return self._count

    @property
    def vectors(self) -> Array:
        return self._rows[: self._count]

    @property
    def room(self) -> int:
        return len(self._rows) - self._count

    def take(self, rows: Array) -> None:
        """Append rows that are orthonormal already."""
        self._rows[self._count : self._count + len(rows)] = rows
        self._count += len(rows)

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self._rows[: len(coordinates)]

    def add(self, vector: Array) -> Array:
        """Extend the basis unless `vector` lies in its span, and return the vector's coordinates."""
        rest = vector - self._rows[0] if self._first else vector.copy()
        return np.concatenate([np.ones(self._first), self._append(rest, self._norm(vector), self._first)])

    def extend(self, vectors: Array) -> Array:
        """Add many rows, which it overwrites, with few passes over the old. Return a row of coordinates for each."""
        squares = self._ranks.sum(np.array([vector @ self._metric(vector) for vector in vectors], float))
        scales, old = np.maximum(squares, 0.0) ** 0.5, self._count
        coordinates = np.zeros((len(vectors), old - self._first + len(vectors)))
        coordinates[:, : old - self._first] = self._remove(vectors, self._first)
        for row, rest, scale in zip(coordinates, vectors, scales, strict=True):
            before = self._norm(rest) if self._count > old else 0.0
            part = self._remove(rest, old)
            row[old - self._first : self._count - self._first] = part
            # Deep cancellation among the new vectors brings back a trace of the old ones.
            first = self._first if before and self._norm(rest) < 1e-3 * before else self._count
            part = self._append(rest, scale, first)
            row[first - self._first : self._count - self._first] += part
        return coordinates[:, : self._count - self._first]

    def _remove(self, rest: Array, first: int) -> Array:
        """Take the rows from `first` on out of a vector or a block, in place, and return how much of each."""
        rows = self._rows[first : self._count]
        coordinates = np.zeros((*rest.shape[:-1], len(rows)))
        for _ in range(2 if len(rows) else 0):  # one pass loses orthogonality on nearly dependent vectors
            overlap = self._ranks.sum(rows @ self._metric(rest).T).T
            rest -= overlap @ rows
            coordinates += overlap
        return coordinates

    def _append(self, rest: Array, scale: float, first: int) -> Array:
        coordinates, novelty = self._remove(rest, first), self._norm(rest)
        if not novelty > DEPENDENT * scale:
            return coordinates
        self._rows[self._count] = rest / novelty
        self._count += 1
        return np.append(coordinates, novelty)

    def _norm(self, vector: Array) -> float:
        return max(self._ranks.sum(float(vector @ self._metric(vector))), 0.0) ** 0.5
