"""Many readings as the few that are independent."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError

DEPENDENT = 1e-10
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
                f"{len(pairs):,} readings on so many electrodes are too many for one survey. Split it into surveys of "
                "up to 128 electrodes, such as one for each line."
            )
        triangle, step = np.zeros((0, width)), max(width, 4096)
        for first in range(0, len(pairs), step):
            triangle = np.vstack([triangle, reading_rows(currents[first : first + step], pairs[first : first + step])])
            if len(triangle) > width:
                triangle = np.linalg.qr(triangle, mode="r")
        _, sizes, directions = linalg.svd(triangle, full_matrices=False, check_finite=False)
        kept = sizes > DEPENDENT * sizes[0]
        return cls(currents, pairs, sizes[kept, None] * directions[kept])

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
