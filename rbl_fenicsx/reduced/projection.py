"""Galerkin projections that are extended, never rebuilt, when the bases grow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array


def padded(stack: Array, rows: int, columns: int) -> Array:
    """Return a stack of matrices enlarged with zeros."""
    larger = np.zeros((len(stack), rows, columns))
    larger[:, : stack.shape[1], : stack.shape[2]] = stack
    return larger


def applied(functionals: list[Any], basis: Array, count: int) -> Array:
    """Return matrices of `count` functionals on the rows of a basis, as [matrix, functional, row]."""
    values = np.empty((len(functionals), count, len(basis)))
    # A sparse product is several times faster on interleaved vectors; a few at a time bound the copy.
    for first in range(0, len(basis), 12):
        block = basis[first : first + 12].T
        if any(map(sparse.issparse, functionals)):
            block = np.ascontiguousarray(block)
        for row, matrix in enumerate(functionals):
            values[row, :, first : first + 12] = matrix @ block
    return values


class Projection:
    """This rank's part of `count` symmetric bilinear forms on a primal and a dual basis.

    Args:
        functionals: Maps v to the matrix whose row k is the k-th form's b^k(v, ·).

    Attributes:
        primal: b^k(ψ_i, ψ_j) at [k, i, j].
        mixed: b^k(ψ_i, φ_j), the paper's Q^k.
        dual: b^k(φ_i, φ_j).
    """

    def __init__(self, functionals: Callable[[Array], Any], count: int) -> None:
        self._functionals = functionals
        self.primal = self.mixed = self.dual = np.zeros((count, 0, 0))

    def extend(self, primal: Array, dual: Array) -> None:
        """Add the entries of those rows of the two bases that are new."""
        old_primal, old_dual = self.mixed.shape[1:]
        self.primal = padded(self.primal, len(primal), len(primal))
        self.mixed = padded(self.mixed, len(primal), len(dual))
        self.dual = padded(self.dual, len(dual), len(dual))
        new = [self._functionals(vector) for vector in (*primal[old_primal:], *dual[old_dual:])]
        on_primal, on_dual = (applied(new, basis, len(self.primal)) for basis in (primal, dual))
        for row, i in enumerate(range(old_primal, len(primal))):
            self.primal[:, i, :] = self.primal[:, :, i] = on_primal[row]
            self.mixed[:, i, :] = on_dual[row]
        for row, i in enumerate(range(old_dual, len(dual)), start=len(primal) - old_primal):
            self.dual[:, i, :] = self.dual[:, :, i] = on_dual[row]
            self.mixed[:, :, i] = on_primal[row]
