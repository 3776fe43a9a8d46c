"""All affine components b^k in one sparse matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices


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

    def functionals(self, state: Array) -> sparse.csr_matrix:
        """Return the matrix whose row k is this rank's part of b^k(state, ·)."""
        values = self.matrix @ state.take(self.columns)
        shape = (len(self.starts) - 1, len(state))
        return sparse.csr_matrix((values.ravel(), self.columns.ravel(), self.starts * self.experiments), shape)
