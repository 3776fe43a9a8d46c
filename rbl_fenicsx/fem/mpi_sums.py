"""The `RankSums` of an MPI communicator."""

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums, Shared, Value
from rbl_fenicsx.arrays import Array


class MPISums(RankSums):
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def _combine(self, local: Value, operation: MPI.Op) -> Value:
        values = np.array(local, dtype=float, order="C")
        self._comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values if isinstance(local, np.ndarray) else float(values)

    def sum(self, local: Value) -> Value:
        return self._combine(local, MPI.SUM)

    def max(self, local: Value) -> Value:
        return self._combine(local, MPI.MAX)

    def joined(self, rows: Array) -> Array:
        return np.concatenate(self._comm.allgather(rows))

    def first(self, local: Shared) -> Shared:
        return self._comm.bcast(local)


def rank_sums(comm: MPI.Comm) -> RankSums:
    return MPISums(comm) if comm.size > 1 else RankSums()
