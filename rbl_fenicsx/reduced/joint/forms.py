"""The components b^k on one basis, in two representations."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array

LARGEST_IMAGE = 4_000_000  # numbers of an operator times a basis that are held at once
MOST_NEW = 32  # rows whose images are held at once
LIKE_SIZE = 1.15  # the ratio within which subdomains are padded to one size


class JointForms(Protocol):
    """This rank's part of the b^k on the rows v_i of a basis. A column of `a` or `z` holds coordinates."""

    count: int

    def extend(self, rows: Array) -> None:
        """Take in the rows that are new."""

    def matrix(self, sigma: Array) -> Array:
        """Σ_k σ_k b^k(v_i, v_j)."""

    def pairs(self, a: Array, z: Array) -> Array:
        """b^k(a, z_j) at [k, j], for a single vector a."""


class BrokenRows:
    """A copy of a basis with each subdomain's entries side by side, so that dense products give its Q^k.

    Subdomains of like size are padded to the same, and one batch of products serves them all.

    Attributes:
        order: The subdomains, batch by batch.
    """

    def __init__(self, stiffness: BrokenStiffness) -> None:
        sizes = np.diff(stiffness.starts)
        kinds = np.floor(np.log(np.maximum(sizes, 1)) / np.log(LIKE_SIZE))
        self.order = np.argsort(kinds, kind="stable")
        self._batches = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        widths = [sizes[batch].max() for batch in self._batches]
        self._ends = np.cumsum([0, *(len(batch) * width for batch, width in zip(self._batches, widths, strict=True))])
        starts = np.zeros(len(sizes), int)
        for batch, width, start in zip(self._batches, widths, self._ends, strict=False):
            starts[batch] = start + width * np.arange(len(batch))
        places = np.arange(len(stiffness.dofs)) + np.repeat(starts - stiffness.starts[:-1], sizes)
        places = places.astype(stiffness.dofs.dtype)
        length, matrix = self._ends[-1], stiffness.matrix.tocoo()
        self._matrix = sparse.csr_matrix((matrix.data, (places[matrix.row], places[matrix.col])), (length, length))
        self._dofs = np.zeros(length, np.intp)  # the matrix is zero on the padding
        self._dofs[places] = stiffness.dofs
        self._rows, self._count = np.empty((0, length)), 0

    def add(self, new: Array, q: Array) -> None:
        """Append rows, and write their products with those up to themselves into the next rows of `q`."""
        old, count = self._count, self._count + len(new)
        if count > len(self._rows):
            kept = self._rows[:old]
            self._rows = np.empty((2 * count + 64, len(self._dofs)))  # unused rows take no memory
            self._rows[:old] = kept
        self._count, images = count, np.empty((len(new), len(self._dofs)))
        for vector, row, image in zip(new, self._rows[old:], images, strict=False):
            image[:] = self._matrix @ vector.take(self._dofs, out=row, mode="clip")
        pairs, done = np.flatnonzero(np.arange(count) <= np.arange(old, count)[:, None]), 0
        for batch, start, end in zip(self._batches, self._ends, self._ends[1:], strict=False):
            left, right = (
                part[:, start:end].reshape(len(part), len(batch), -1) for part in (images, self._rows[:count])
            )
            products = (left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)).reshape(len(batch), -1)
            q[_triangle(old) : _triangle(count), done : done + len(batch)] = products.take(pairs, axis=1).T
            done += len(batch)


def _triangle(count: Any) -> Any:
    return count * (count + 1) // 2


class ProjectedForms:
    """The dense Q^k. No operation but `extend` depends on the size of the mesh.

    They are kept as a row for each pair i ≥ j, so that new pairs move no old ones.
    """

    def __init__(self, stiffness: BrokenStiffness) -> None:
        self._stiffness, self.count = stiffness, len(stiffness.starts) - 1
        self._q, self._size = np.zeros((0, self.count)), 0

    @cached_property
    def _broken(self) -> BrokenRows:
        return BrokenRows(self._stiffness)

    def extend(self, rows: Array) -> None:
        old, self._size = self._size, len(rows)
        if _triangle(len(rows)) > len(self._q):
            kept, self._q = self._q[: _triangle(old)], np.empty((_triangle(len(rows) + 2 * MOST_NEW), self.count))
            self._q[: len(kept)] = kept
        for first in range(old, len(rows), MOST_NEW):
            self._broken.add(rows[first : first + MOST_NEW], self._q)
        i, j = np.indices((len(rows),) * 2)
        self._places = _triangle(np.maximum(i, j)) + np.minimum(i, j)

    def matrix(self, sigma: Array) -> Array:
        return (self._q[: _triangle(self._size)] @ sigma[self._broken.order])[self._places]

    def pairs(self, a: Array, z: Array) -> Array:
        size, found = self._size, np.empty((self.count, z.shape[1]))
        parts = (np.tile(a, size), self._places.ravel(), size * np.arange(size + 1))
        applied = sparse.csr_matrix(parts, (size, _triangle(size))) @ self._q[: _triangle(size)]
        found[self._broken.order] = applied.T @ z
        return found


class MeshForms:
    """Sweeps over the mesh, for subdomains so small that their Q^k would outweigh it."""

    def __init__(self, stiffness: BrokenStiffness) -> None:
        self._stiffness, self.count = stiffness, len(stiffness.starts) - 1

    def extend(self, rows: Array) -> None:
        self._columns = rows[:0]  # the old copy goes first
        self._columns = np.ascontiguousarray(rows.T)

    def matrix(self, sigma: Array) -> Array:
        operator, columns = self._stiffness.assembled(sigma), self._columns
        if columns.size <= LARGEST_IMAGE:
            return columns.T @ (operator @ columns)
        step = LARGEST_IMAGE // columns.shape[1]
        pieces = (slice(first, first + step) for first in range(0, len(columns), step))
        return np.sum([columns[piece].T @ (operator[piece] @ columns) for piece in pieces], axis=0)

    def pairs(self, a: Array, z: Array) -> Array:
        return self._stiffness.functionals(self._columns @ a) @ (self._columns @ z)
