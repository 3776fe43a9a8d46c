"""All affine components b^k in one sparse matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rbl_fenicsx.arrays import Array, Indices

# Beyond both, the functionals of a state are not stored, but made for a few experiments at a time.
MOST_AT_ONCE = 4
LARGEST_SWEEP = 2_000_000
IN_CACHE = 16  # experiments in one sweep


@dataclass(frozen=True, eq=False)
class BrokenStiffness:
    """The stiffness matrix of a mesh that is torn apart along the subdomains' borders.

    The matrix is block diagonal, and block k is B^k without its zero rows. One product with it
    therefore gives b^k(u, ·) for every k. A state vector stacks the experiments' solutions, and
    b^k sums over them.

    Attributes:
        dofs: For each row, the local degree of freedom of which it is a copy.
        starts: The first row of each block, and the row count.
        dof_count: The local length of one experiment's solution.
        shifts: In 2.5D, each experiment's squared wavenumber: its b^k has so much of the mass matrix too.
        mass: The entries of that matrix, in the places of `matrix`.
        entries: Each experiment's own, in those places, if their forms differ.
    """

    matrix: sparse.csr_matrix
    dofs: Indices
    starts: Indices
    dof_count: int
    experiments: int
    shifts: Array | None = None
    mass: Array | None = None
    entries: Sequence[Array] | None = None

    @classmethod
    def joined(cls, matrices: Sequence[Any], dofs: Indices, starts: Indices, dof_count: int) -> "BrokenStiffness":
        """Take each experiment's matrix. Those that are one object stay one."""
        distinct = list({id(matrix): matrix for matrix in matrices}.values())
        if len(distinct) == 1:
            return cls(distinct[0], dofs, starts, dof_count, len(matrices))
        pattern = sum(abs(matrix) for matrix in distinct).tocsr()  # type: ignore[union-attr]
        pattern.sort_indices()
        entries = {id(matrix): (1j * pattern + matrix).sorted_indices().data.real.copy() for matrix in distinct}
        pattern.data = entries[id(matrices[0])]
        return cls(pattern, dofs, starts, dof_count, len(matrices), entries=[entries[id(each)] for each in matrices])

    @cached_property
    def kinds(self) -> list[float]:
        """A number for each experiment, which those with the same components share."""
        if self.entries is not None:
            return [[id(each) for each in self.entries].index(id(own)) for own in self.entries]
        return [0.0] * self.experiments if self.shifts is None else self.shifts.tolist()

    def transposed(self) -> "BrokenStiffness":
        flipped = {kind: self.of(self.kinds.index(kind)).matrix.T.tocsr() for kind in self.kinds}
        return self.joined([flipped[kind] for kind in self.kinds], self.dofs, self.starts, self.dof_count)

    @cached_property
    def columns(self) -> Indices:
        """For each row and experiment, the entry of a state vector."""
        return self.dofs[:, None] + self.dof_count * np.arange(self.experiments, dtype=self.dofs.dtype)

    @property
    def entry_counts(self) -> Indices:
        """The number of matrix entries in each block."""
        return np.diff(self.matrix.indptr[self.starts])

    @cached_property
    def single(self) -> "BrokenStiffness":
        """The same for one experiment, with no shift."""
        return (
            self
            if self.experiments == 1 and self.shifts is None
            else replace(self, experiments=1, shifts=None, entries=None)
        )

    @cached_property
    def runs(self) -> list[tuple[slice, "BrokenStiffness"]]:
        """The experiments that follow one another with the same components, and those."""
        if self.entries is None and (self.shifts is None or self.experiments == 1):
            return [(slice(0, self.experiments), self.single)]
        runs, plane = [], self.matrix
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(self.kinds)) + 1).tolist(), self.experiments]):
            data = self.entries[first] if self.entries else plane.data + self.kinds[first] * np.asarray(self.mass)
            parts = (data, plane.indices, plane.indptr)
            runs.append((slice(first, last), replace(self.single, matrix=sparse.csr_matrix(parts, plane.shape))))
        return runs

    def of(self, experiment: int) -> "BrokenStiffness":
        """Return one experiment's components."""
        return next(single for run, single in self.runs if experiment < run.stop)

    @cached_property
    def _summation(self) -> tuple[sparse.csc_matrix, Indices, Indices]:
        """The map from σ to the entries of Σ σ_k B^k, and their pattern."""
        rows = np.repeat(self.dofs, np.diff(self.matrix.indptr))
        columns, shape = self.dofs[self.matrix.indices], (self.dof_count,) * 2
        pattern = sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), shape)
        pattern.data = np.arange(pattern.nnz, dtype=pattern.indices.dtype)
        slots = np.asarray(pattern[rows, columns]).ravel() if len(rows) else rows
        parts = (self.matrix.data, slots, self.matrix.indptr[self.starts])
        return sparse.csc_matrix(parts, (pattern.nnz, len(self.starts) - 1)), pattern.indices, pattern.indptr

    def assembled(self, sigma: Array) -> sparse.csr_matrix:
        """Return this rank's part of Σ σ_k B^k, for one experiment."""
        summation, *pattern = self.single._summation
        return sparse.csr_matrix((summation @ sigma, *pattern), (self.dof_count,) * 2)

    def functionals(self, state: Array) -> sparse.csr_matrix | LinearOperator:
        """Return the matrix whose row k is this rank's part of b^k(state, ·)."""
        shape = (len(self.starts) - 1, len(state))
        large = self.experiments > MOST_AT_ONCE and len(self.dofs) * self.experiments > LARGEST_SWEEP
        if large or len(self.runs) > 1:
            return self._in_turn(state.reshape(self.experiments, -1), shape)
        values = self.matrix @ state.take(self.columns)
        return sparse.csr_matrix((values.ravel(), self.columns.ravel(), self.starts * self.experiments), shape)

    def _in_turn(self, states: Array, shape: tuple[int, int]) -> LinearOperator:
        def paired(others: Array) -> Array:
            by_row, others = np.zeros(len(self.dofs)), others.reshape(states.shape)
            for run, single in self.runs:
                for first in range(run.start, run.stop, IN_CACHE):
                    few = slice(first, min(first + IN_CACHE, run.stop))
                    left, right = (np.ascontiguousarray(part[few].T).take(self.dofs, 0) for part in (states, others))
                    by_row += np.einsum("ij,ij->i", single.matrix @ left, right)
            return np.add.reduceat(by_row, self.starts[:-1]) if len(by_row) else by_row

        def combined(sigma: Array) -> Array:
            images = np.empty(states.shape)
            for run, single in self.runs:
                images[run] = (single.assembled(sigma.ravel()) @ states[run].T).T
            return images.ravel()

        return LinearOperator(shape, paired, combined, dtype=float)
