"""Galerkin projections that are extended, never rebuilt, when the bases grow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array


def padded(stack: Array, rows: int, columns: int) -> Array:
    """Return a stack of matrices enlarged with zeros."""
    larger = np.zeros((len(stack), rows, columns))
    larger[:, : stack.shape[1], : stack.shape[2]] = stack
    return larger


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
        for i in range(old_primal, len(primal)):
            rows = self._functionals(primal[i])
            for j in range(i + 1):
                self.primal[:, i, j] = self.primal[:, j, i] = rows @ primal[j]
            for j in range(old_dual):
                self.mixed[:, i, j] = rows @ dual[j]
        for i in range(old_dual, len(dual)):
            rows = self._functionals(dual[i])
            for j in range(i + 1):
                self.dual[:, i, j] = self.dual[:, j, i] = rows @ dual[j]
            for j in range(len(primal)):
                self.mixed[:, j, i] = rows @ primal[j]
