"""Moving rows between ranks, with no rank that holds all of them. Everything is collective."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.parallel import even_share, rows_before, together, unlimited

_TAG = 7011


class Post:
    """Sends each row to one rank, and takes answers back."""

    def __init__(self, comm: MPI.Comm, ranks: Indices) -> None:
        self._comm, self._order = unlimited(comm), np.argsort(ranks, kind="stable")
        counts = np.bincount(ranks, minlength=comm.size)
        arriving = comm.alltoall(counts.tolist())
        self._cuts, self._answer_cuts = np.cumsum(counts)[:-1], np.cumsum(arriving)[:-1]
        self.senders = np.repeat(np.arange(comm.size), arriving)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Return the rows that arrive, in the order of their senders."""
        return np.concatenate(self._comm.alltoall(np.split(rows[self._order], self._cuts)))

    def answer(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Take a row for each that arrived, and return one for each that was sent."""
        replies = np.concatenate(self._comm.alltoall(np.split(rows, self._answer_cuts)))
        answers = np.empty_like(replies)
        answers[self._order] = replies
        return answers


class Redistribution:
    """Fetches values by key from whichever rank holds them. Holder and seekers meet at rank `key mod size`."""

    def __init__(self, comm: MPI.Comm, held: Indices, wanted: Indices) -> None:
        self._holders, self._seekers = (Post(comm, keys % comm.size) for keys in (held, wanted))
        stock, requests = self._holders.send(held), self._seekers.send(wanted)
        with together(comm):
            if not np.isin(requests, stock).all():
                raise InputError("it belongs to another mesh or other subdomains.")
        order = np.argsort(stock)
        self._answers = order[np.searchsorted(stock, requests, sorter=order)]

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn values for the held keys into values for the wanted keys."""
        return self._seekers.answer(self._holders.send(values)[self._answers])


def summed_by_key(comm: MPI.Comm, keys: Indices, parts: Array) -> Array:
    """Return for each key the sum of all ranks' parts."""
    if comm.size == 1:
        return parts
    post = Post(comm, keys % comm.size)
    which = np.unique(post.send(keys), return_inverse=True)[1]
    return post.answer(np.bincount(which, post.send(parts))[which].astype(float))


def in_order(comm: MPI.Comm, numbers: Indices, count: int, rows: NDArray[Any]) -> NDArray[Any]:
    """Return this rank's even share of rows that are numbered from 0 to `count`, sorted."""
    post = Post(comm, ((numbers.astype(np.int64) + 1) * comm.size - 1) // count)
    share = np.empty_like(arrived := post.send(rows))
    share[post.send(numbers) - even_share(comm, count).start] = arrived
    return share


def one_by_one(comm: MPI.Comm, part: bytes) -> Iterator[bytes]:
    """Yield on rank 0 each rank's part in turn, and nothing elsewhere. All ranks must run it to its end."""
    if comm.rank:
        unlimited(comm).ssend(part, 0, _TAG)
        return
    yield part
    for rank in range(1, comm.size):
        yield unlimited(comm).recv(None, rank, _TAG)


class Numbering(NamedTuple):
    """Of this rank's labels: their places among all `total`, the first rank that has each, and a place among the cut.

    Attributes:
        slots: Among the `cut` labels that several ranks have; −1 for the others.
    """

    total: int
    places: Indices
    owners: Indices
    cut: int
    slots: Indices


def numbered(comm: MPI.Comm, labels: Indices) -> Numbering:
    """`labels` rise, and are not negative."""
    largest = comm.allreduce(int(labels.max(initial=0)), MPI.MAX)
    post = Post(comm, labels // (largest // comm.size + 1))
    _, first, which, holders = np.unique(post.send(labels), True, True, True)
    slots = np.where(holders > 1, rows_before(comm, int(np.sum(holders > 1))) + np.cumsum(holders > 1) - 1, -1)
    answers = np.column_stack([rows_before(comm, len(first)) + which, post.senders[first][which], slots[which]])
    places, owners, slots = post.answer(answers).T.copy()
    return Numbering(comm.allreduce(len(first)), places, owners, comm.allreduce(int(np.sum(holders > 1))), slots)


class Halo:
    """Copies of rows that other ranks own. Once it is made, it talks to those neighbours alone.

    Args:
        owners, keys: For each copy its owner, in rising order, and what the owner knows it by.
        rows_of: Takes keys to this rank's rows, of which there are `count`.
    """

    def __init__(
        self, comm: MPI.Comm, owners: Indices, keys: Indices, rows_of: Callable[[Indices], Indices], count: int
    ) -> None:
        post = Post(comm, owners)
        self._comm, self._lent = comm, rows_of(post.send(keys))
        self._owners, self._borrowers = self._runs(owners), self._runs(post.senders)
        parts = (np.ones(len(self._lent)), (self._lent, np.arange(len(self._lent))))
        self._returning = sparse.csr_matrix(parts, (count, len(self._lent)))

    @staticmethod
    def _runs(ranks: Indices) -> list[tuple[int, slice]]:
        found = zip(*(part.tolist() for part in np.unique(ranks, return_index=True, return_counts=True)), strict=True)
        return [(rank, slice(first, first + count)) for rank, first, count in found]

    def _exchanged(self, rows: Array, sends: list[tuple[int, slice]], receives: list[tuple[int, slice]]) -> Array:
        rows = np.ascontiguousarray(rows, float)
        arrived = np.empty((receives[-1][1].stop if receives else 0, *rows.shape[1:]))
        requests = [self._comm.Irecv(arrived[run], rank, _TAG) for rank, run in receives]
        MPI.Request.Waitall(requests + [self._comm.Isend(rows[run], rank, _TAG) for rank, run in sends])
        return arrived

    def copies(self, rows: Array) -> Array:
        return self._exchanged(rows[self._lent], self._borrowers, self._owners)

    def returned(self, copies: Array) -> Array:
        """Return for each row the sum of its copies."""
        arrived = self._exchanged(copies, self._owners, self._borrowers)
        flat = self._returning @ arrived.reshape(len(arrived), int(np.prod(arrived.shape[1:])))
        return flat.reshape(len(flat), *arrived.shape[1:])
