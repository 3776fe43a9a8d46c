"""The `Reduction` of an MPI communicator."""

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.reduced.reduction import Reduction, Value


class MPIReduction(Reduction):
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


def reduction_of(comm: MPI.Comm) -> Reduction:
    return MPIReduction(comm) if comm.size > 1 else Reduction()
