"""The components b^k on one basis, in two representations."""

from typing import Protocol

import numpy as np

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.projection import applied, padded

LARGEST_IMAGE = 4_000_000  # numbers of an operator times a basis that are held at once
MANY_NEW = 8  # rows, from which a loop over the subdomains pays


class JointForms(Protocol):
    """This rank's part of the b^k on the rows v_i of a basis. A column of `a` or `z` holds coordinates."""

    count: int

    def extend(self, rows: Array) -> None:
        """Take in the rows that are new."""

    def matrix(self, sigma: Array) -> Array:
        """Σ_k σ_k b^k(v_i, v_j)."""

    def pairs(self, a: Array, z: Array) -> Array:
        """b^k(a, z_j) at [k, j], for a single vector a."""

    def triangle(self, a: Array) -> Array:
        """b^k(a_i, a_j) at [k, ·], for the pairs i ≤ j row by row."""

    def among(self, a: Array) -> "JointForms":
        """The same forms on the vectors whose coordinates are the columns of `a`."""

    def trace(self, weights: Array) -> Array:
        """Σ_ij weights_ij b^k(v_i, v_j) for each k."""


class ProjectedForms:
    """The dense Q^k. No operation but `extend` depends on the size of the mesh."""

    def __init__(self, stiffness: BrokenStiffness) -> None:
        self._stiffness, self.count = stiffness, len(stiffness.starts) - 1
        self._q, self._size = np.zeros((self.count, 0, 0)), 0

    def extend(self, rows: Array) -> None:
        old, self._size = self._size, len(rows)
        self._q = padded(self._q, len(rows), len(rows))
        if len(rows) - old >= MANY_NEW:
            self._by_subdomain(rows, rows[old:], self._q[:, old:])
        else:
            new = [self._stiffness.functionals(vector) for vector in rows[old:]]
            self._q[:, old:] = applied(new, rows, self.count).transpose(1, 0, 2)
        self._q[:, :old, old:] = self._q[:, old:, :old].transpose(0, 2, 1)

    def _by_subdomain(self, rows: Array, new: Array, products: Array) -> None:
        """Add b^k(new_i, rows_j) to `products`, by dense products on pieces that stay in the cache."""
        matrix, dofs, starts = self._stiffness.matrix, self._stiffness.dofs, self._stiffness.starts.tolist()
        for first in range(0, len(new), 64):
            images = matrix @ np.ascontiguousarray(new[first : first + 64].T)[dofs]
            for block, start, end in zip(products[:, first : first + 64], starts, starts[1:], strict=False):
                for low in range(start, end, 1024):
                    piece = slice(low, min(low + 1024, end))
                    block += (rows.take(dofs[piece], axis=1) @ images[piece]).T

    def matrix(self, sigma: Array) -> Array:
        return np.tensordot(sigma, self._q, axes=1)

    def _applied(self, a: Array) -> Array:
        return (self._q.reshape(-1, self._size) @ a).reshape(len(self._q), self._size, *a.shape[1:])

    def pairs(self, a: Array, z: Array) -> Array:
        return self._applied(a) @ z

    def triangle(self, a: Array) -> Array:
        return (a.T @ self._applied(a))[(slice(None), *np.triu_indices(a.shape[1]))]

    def among(self, a: Array) -> "ProjectedForms":
        forms = ProjectedForms(self._stiffness)
        forms._q, forms._size = a.T @ self._applied(a), a.shape[1]
        return forms

    def trace(self, weights: Array) -> Array:
        return np.tensordot(self._q, weights, axes=2)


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

    def triangle(self, a: Array) -> Array:
        states, stiffness = self._columns @ a, self._stiffness
        sizes = np.diff(stiffness.starts)
        if len(sizes) and sizes.min() == sizes.max():  # a subdomain for each cell
            upper, triangle = np.triu_indices(a.shape[1]), []
            broken = states[stiffness.dofs]
            left, right = (part.reshape(self.count, sizes[0], -1) for part in (broken, stiffness.matrix @ broken))
            for first in range(0, self.count, 64):  # runs that stay in cache
                products = left[first : first + 64].transpose(0, 2, 1) @ right[first : first + 64]
                triangle.append(products.reshape(len(products), -1).take(upper[0] * a.shape[1] + upper[1], axis=1))
            return np.concatenate(triangle)
        rows = [self._stiffness.functionals(states[:, i]) @ states[:, i:] for i in range(a.shape[1])]
        return np.concatenate(rows, axis=1)

    def among(self, a: Array) -> "MeshForms":
        forms = MeshForms(self._stiffness)
        forms._columns = self._columns @ a
        return forms

    def trace(self, weights: Array) -> Array:
        stiffness, others = self._stiffness, self._columns @ weights.T
        by_row = np.zeros(len(stiffness.dofs))
        for first in range(0, len(weights), 8):  # a few columns at a time bound the memory
            left, right = (np.ascontiguousarray(part[:, first : first + 8]) for part in (self._columns, others))
            images = stiffness.matrix @ left.take(stiffness.dofs, axis=0)
            by_row += np.einsum("ij,ij->i", images, right.take(stiffness.dofs, axis=0))
        return np.add.reduceat(by_row, stiffness.starts[:-1]) if self.count else by_row
