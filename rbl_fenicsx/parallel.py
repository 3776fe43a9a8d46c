"""Collective helpers that keep all ranks on the same path, errors included."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
import threadpoolctl
from numpy.typing import NDArray

from rbl_fenicsx.errors import InputError, OutputError

T = TypeVar("T")


def unlimited(comm: MPI.Comm) -> MPI.Comm:
    """Return `comm` with a bcast, gather, scatter and alltoall that carry more than MPI 3's 2 GiB."""
    return pkl5.Intracomm(comm) if comm.size > 1 else comm


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on all ranks what the block raised on any. The block itself must not communicate."""
    own: Exception | None = None
    try:
        yield
    except Exception as error:
        own = error
    first = comm.allreduce(comm.size if own is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    # Only these exceptions are sure to survive being sent.
    survives = isinstance(own, InputError | OutputError | ImportError)
    sendable = own if survives else RuntimeError(f"on rank {first}: {own!r}")
    shared = comm.bcast(sendable if comm.rank == first else None, root=first)
    raise own if own is not None and comm.rank == first else shared


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Run `work` on rank 0 alone; its errors reach all ranks. Other ranks get None."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return result


def from_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 and give every rank its result."""
    return unlimited(comm).bcast(on_root(comm, work))


def gather_rows(comm: MPI.Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """Stack the ranks' rows on rank 0. Other ranks get no rows."""
    parts = unlimited(comm).gather(rows)
    return rows[:0] if parts is None else np.concatenate(parts)


def rows_before(comm: MPI.Comm, count: int) -> int:
    """Return the sum of `count` over the lower ranks."""
    return MPI.Intracomm(comm).exscan(count) or 0


def even_share(comm: MPI.Comm, count: int) -> slice:
    """Return this rank's part of `count` rows."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep ranks from fighting over cores, unless the user has chosen a thread count."""
    chosen = any(name in os.environ for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"))
    with nullcontext() if chosen else threadpoolctl.threadpool_limits(1):
        yield
