"""The entries of one experiment's state: the nodes, and then a few that belong to no node."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.parallel import rows_before


class Layout:
    """Every rank knows the `extras`, which are the potentials of electrodes, and rank 0 owns them."""

    def __init__(self, space: Space, extras: int = 0) -> None:
        self.space, self.extras, self.length = space, extras, space.length + extras
        self.owned: Mask = self.padded(space.owned, space.domain.comm.rank == 0)

    def padded(self, nodal: NDArray[Any], fill: Any = 0) -> NDArray[Any]:
        return np.append(nodal, np.full(self.extras, fill, nodal.dtype)) if self.extras else nodal

    def widened(self, matrix: sparse.csr_matrix, square: bool = True) -> sparse.csr_matrix:
        """Give a matrix on the nodes empty columns for the extras, and rows too if it is `square`."""
        starts = self.padded(matrix.indptr, matrix.nnz) if square else matrix.indptr
        return sparse.csr_matrix((matrix.data, matrix.indices, starts), (len(starts) - 1, self.length))

    def total(self, parts: Array) -> Array:
        """Add up the ranks' parts of each entry. Collective."""
        nodal, extra = self.space.total(parts[: self.space.length]), parts[self.space.length :]
        return np.append(nodal, self.space.domain.ranks.sum(extra)) if self.extras else nodal

    def completed(self, values: Array) -> Array:
        """Give each entry its owner's value. Collective."""
        nodal, extra = self.space.with_ghosts(values), (values * self.owned)[self.space.length :]
        return np.append(nodal, self.space.domain.ranks.sum(extra)) if self.extras else nodal

    def numbering(self, chosen: Mask) -> Indices:
        """Number the chosen entries across the ranks, and give -1 to the others. Collective."""
        own = chosen & self.owned
        numbers = rows_before(self.space.domain.comm, int(own.sum())) + np.cumsum(own) - 1
        return self.completed(np.where(own, numbers, -1.0)).astype(np.int64)

    @cached_property
    def keys(self) -> Indices:
        """A name for each entry that does not depend on the ranks."""
        return np.append(self.space.keys, -1 - np.arange(self.extras))

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        """The mass matrix, in which an extra weighs as much as an average node."""
        if not self.extras:
            return self.space.mass
        weights = self.owned[self.space.length :] * self.space.domain.size / self.space.global_count
        return sparse.block_diag([self.space.mass, sparse.diags(weights)], format="csr")
