"""All affine components b^k in one sparse matrix."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rbl_fenicsx.arrays import Array, Indices

# Beyond both, the functionals of a state are not stored, but made for one experiment at a time.
MOST_AT_ONCE = 4
LARGEST_SWEEP = 2_000_000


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
    """

    matrix: sparse.csr_matrix
    dofs: Indices
    starts: Indices
    dof_count: int
    experiments: int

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
        """The same for one experiment."""
        return self if self.experiments == 1 else replace(self, experiments=1)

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
        if self.experiments > MOST_AT_ONCE and len(self.dofs) * self.experiments > LARGEST_SWEEP:
            return self._in_turn(state.reshape(self.experiments, -1), shape)
        values = self.matrix @ state.take(self.columns)
        return sparse.csr_matrix((values.ravel(), self.columns.ravel(), self.starts * self.experiments), shape)

    def _in_turn(self, states: Array, shape: tuple[int, int]) -> LinearOperator:
        def paired(others: Array) -> Array:
            parts = zip(states, np.split(others, self.experiments), strict=True)
            return reduce(np.add, (self.single.functionals(state) @ other for state, other in parts))

        def combined(sigma: Array) -> Array:
            return (self.assembled(sigma.ravel()) @ states.T).T.ravel()

        return LinearOperator(shape, paired, combined, paired, dtype=float)
