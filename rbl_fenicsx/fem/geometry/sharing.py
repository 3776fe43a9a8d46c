"""The two ways in which ranks share the subdomains' graph. Both implement `affine.graph.Sharing`."""

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.affine.parameters import ParameterSpace
from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.exchange import Halo


class Whole:
    """Every rank owns every subdomain, in the order of their numbers."""

    is_whole = True

    def __init__(self, parameters: ParameterSpace) -> None:
        self._parameters, self.ranks, self.leads = parameters, RankSums(), True

    def agreed(self, value: float) -> float:
        return self._parameters.ranks.max(value)  # each rank has its own round-off

    def held(self, owned: Array) -> Array:
        return owned

    def collected(self, held: Array) -> Array:
        return held

    def local(self, owned: Array) -> Array:
        return owned[self._parameters.ids]

    def summed(self, parts: Array) -> Array:
        whole = np.zeros((self._parameters.count, *parts.shape[1:]))
        whole[self._parameters.ids] = parts
        return self._parameters.ranks.sum(whole)

    def owned(self, local: Array) -> Array:
        return self._parameters.everywhere(local)


class Spread:
    """Each subdomain has one owner, and a rank holds copies of those beside its own and in its cells.

    Args:
        starts: The first row of each rank, and the number of all.
        local_rows: Those of the subdomains in this rank's cells.
        wanted: Further rows to hold.

    Attributes:
        rows: The held rows: this rank's own, and then the others in rising order.
    """

    is_whole = False

    def __init__(
        self, comm: MPI.Comm, parameters: ParameterSpace, starts: Indices, local_rows: Indices, wanted: Indices
    ) -> None:
        self._comm, self._is_owned, self.ranks = comm, parameters.owned, parameters.ranks
        self.leads = comm.rank == 0
        self._first, self._last = first, last = starts[comm.rank : comm.rank + 2]
        needed = np.concatenate([local_rows, wanted])
        self._copies = np.unique(needed[(needed < first) | (needed >= last)])
        self.rows = np.concatenate([np.arange(first, last), self._copies])
        self._local = self.places(local_rows)
        owners = np.searchsorted(starts, self._copies, "right") - 1
        self._halo = Halo(comm, owners, self._copies, lambda rows: rows - first, last - first)

    def agreed(self, value: float) -> float:
        return value

    def places(self, rows: Indices) -> Indices:
        """Return where rows are among the held ones."""
        is_own = (rows >= self._first) & (rows < self._last)
        return np.where(is_own, rows - self._first, self._last - self._first + np.searchsorted(self._copies, rows))

    def held(self, owned: Array) -> Array:
        if self._comm.size == 1:
            return owned
        return np.concatenate([owned, self._halo.copies(owned)])

    def collected(self, held: Array) -> Array:
        if self._comm.size == 1:
            return held
        count = self._last - self._first
        return held[:count] + self._halo.returned(held[count:])

    def local(self, owned: Array) -> Array:
        return owned if self._comm.size == 1 else self.held(owned)[self._local]

    def summed(self, parts: Array) -> Array:
        if self._comm.size == 1:
            return parts
        held = np.zeros((len(self.rows), *parts.shape[1:]))
        held[self._local] = parts
        return self.collected(held)

    def owned(self, local: Array) -> Array:
        return local[self._is_owned]
