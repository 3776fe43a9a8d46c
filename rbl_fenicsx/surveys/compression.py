"""Many readings as the few that are independent."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from rbl_fenicsx.arrays import Array, Indices, keyed_uniform
from rbl_fenicsx.errors import InputError

DEPENDENT = 1e-10
# Eigenvalues of KᵀK over the largest. Between these two, round-off leaves open whether a direction is read.
ROUND_OFF, RESOLVED = 1e-14, 1e-9
FEW_ENTRIES = 16  # products of a current and a pair's entry in an average reading; a quadrupole has 4
ALWAYS_CHEAP, STILL_CHEAP = 150, 2_100  # entries of R, for 17 and for 64 electrodes
LARGEST = 100_000_000  # numbers in the compressed matrix


def reading_rows(currents: Array, pairs: Array) -> Array:
    """Return each pairᵀ R current as a row on the upper triangle of a symmetric R."""
    i, j = np.triu_indices(currents.shape[1])
    return (pairs[:, i] * currents[:, j] + pairs[:, j] * currents[:, i]) / (1 + (i == j))


class Compression(NamedTuple):
    """With K the `reading_rows`, K = basis @ `matrix` for a basis with orthonormal columns."""

    currents: Array
    pairs: Array
    matrix: Array

    @classmethod
    def of(cls, currents: Array, pairs: Array) -> "Compression":
        width = currents.shape[1] * (currents.shape[1] + 1) // 2
        if min(len(pairs), width) * width > LARGEST:
            raise InputError(
                f"{len(pairs):,} readings on so many electrodes, with patterns that use many at once, are too many for "
                "one survey. Split it into surveys of up to 128 electrodes."
            )
        triangle, step = np.zeros((0, width)), max(width, 4096)
        for first in range(0, len(pairs), step):
            triangle = np.vstack([triangle, reading_rows(currents[first : first + step], pairs[first : first + step])])
            if len(triangle) > width:
                triangle = np.linalg.qr(triangle, mode="r")
        _, sizes, directions = linalg.svd(triangle, full_matrices=False, check_finite=False)
        kept = sizes > DEPENDENT * sizes[0]
        return cls(currents, pairs, sizes[kept, None] * directions[kept])

    @classmethod
    def of_gram(cls, currents: Array, pairs: Array, gram: Array) -> "Compression":
        """The same from KᵀK, in a fraction of the time if that is accurate enough."""
        squares, directions = linalg.eigh(gram, check_finite=False, driver="evd")
        kept = squares > RESOLVED * squares[-1]
        if (np.abs(squares[~kept]) > ROUND_OFF * squares[-1]).any():
            return cls.of(currents, pairs)
        return cls(currents, pairs, (directions[:, kept] * squares[kept] ** 0.5).T[::-1].copy())

    def expanded(self, coordinates: Array) -> Array:
        """Return basis @ coordinates."""
        upper = np.zeros((self.pairs.shape[1],) * 2)
        upper[np.triu_indices(len(upper))] = coordinates / (self.matrix**2).sum(axis=1) @ self.matrix
        return np.sum(self.pairs @ (upper + np.triu(upper, 1).T) * self.currents, axis=1)

    def _projected(self, values: Array) -> Array:
        products = (self.pairs.T * values) @ self.currents
        upper = (products + np.tril(products, -1).T)[np.triu_indices(len(products))]
        return self.matrix @ upper / (self.matrix**2).sum(axis=1)

    def compressed(self, values: Array) -> Array:
        """Return the coordinates of `values` in the basis, and last the norm of what lies outside it."""
        coordinates = self._projected(values)
        coordinates += self._projected(values - self.expanded(coordinates))  # one pass squares the condition
        return np.append(coordinates, np.linalg.norm(values - self.expanded(coordinates)))


class Merging(NamedTuple):
    """The same as `Compression`, where only repeated and reciprocal readings are joined. `matrix` stays sparse."""

    basis: sparse.csr_matrix
    matrix: sparse.csr_matrix

    def compressed(self, values: Array) -> Array:
        coordinates = self.basis.T @ values
        return np.append(coordinates, np.linalg.norm(values - self.basis @ coordinates))


class Patterns:
    """Each reading's currents and pair, in the coordinates of the injections."""

    def __init__(self, currents: Array, pairs: Array) -> None:
        self.currents, self.pairs = currents, pairs
        self.width = currents.shape[1] * (currents.shape[1] + 1) // 2

    @cached_property
    def twins(self) -> tuple[Indices, Array]:
        """A number that a reading shares with its repetitions and reciprocals, and its size and sign among them."""
        probes = keyed_uniform(np.arange(3 * self.currents.shape[1])).reshape(-1, 3)
        products = (self.currents @ probes) * (self.pairs @ probes)
        sizes = np.linalg.norm(products, axis=1) * np.where(products[:, 0] < 0, -1, 1)
        names = np.round(products / np.where(sizes == 0, 1, sizes)[:, None], 9) + 0.0
        return np.unique(names, axis=0, return_inverse=True)[1].ravel(), np.where(sizes == 0, 1, sizes)

    @cached_property
    def _distinct(self) -> sparse.csr_matrix | None:
        """The `reading_rows` of size 1 for each set of twins; None if they are not sparse."""
        entries = np.mean(np.count_nonzero(self.currents, axis=1) * np.count_nonzero(self.pairs, axis=1))
        if entries > FEW_ENTRIES:
            return None
        groups, sizes = self.twins
        first, count = np.unique(groups, return_index=True)[1], self.currents.shape[1]
        currents, pairs = sparse.coo_matrix(self.currents[first]), sparse.csr_matrix(self.pairs[first])
        products = pairs[currents.row].tocoo()
        i, j = np.sort([currents.col[products.row], products.col], axis=0).astype(np.int64)
        rows = currents.row[products.row]
        values = currents.data[products.row] * products.data / sizes[first][rows]
        return sparse.csr_matrix((values, (rows, i * (2 * count - i - 1) // 2 + j)), (len(first), self.width))

    def compression(self, gains: Array, keeps_readings: bool = False) -> Compression | Merging:
        """Compress the readings, each times its gain. If it `keeps_readings`, sparse ones are only merged."""
        if self._distinct is None:
            return Compression.of(self.currents, self.pairs * gains[:, None])
        groups, sizes = self.twins
        norms = np.sqrt(np.bincount(groups, (gains * sizes) ** 2))
        basis = sparse.csr_matrix((gains * sizes / norms[groups], groups, np.arange(len(groups) + 1)))
        matrix = sparse.csr_matrix(sparse.diags(norms) @ self._distinct)
        if not keeps_readings and (self.width <= ALWAYS_CHEAP or self.width < min(len(norms), STILL_CHEAP)):
            return Compression.of_gram(self.currents, self.pairs * gains[:, None], (matrix.T @ matrix).toarray())
        return Merging(basis, matrix)
