"""One binary file that all ranks write, each its own bytes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.io.files import writing
from rbl_fenicsx.parallel import on_root, together


def write_shared(
    comm: MPI.Comm, path: Path, sections: Sequence[bytes | NDArray[Any]], durable: bool = True
) -> list[int]:
    """Write sections one after another, and return where each begins. Collective.

    Of `bytes` rank 0's copy is written. Of an array all ranks' parts are, in the order of the ranks.
    """
    parts = [
        np.frombuffer(b"" if comm.rank else section, np.uint8)
        if isinstance(section, bytes)
        else np.ascontiguousarray(section).reshape(-1).view(np.uint8)
        for section in sections
    ]
    own = np.array([len(part) for part in parts], dtype=np.int64)
    totals, through_own = comm.allreduce(own), MPI.Intracomm(comm).scan(own)
    starts = np.cumsum(totals) - totals

    def create() -> None:
        with writing(path):
            path.write_bytes(b"")

    on_root(comm, create)
    with together(comm), writing(path), path.open("r+b") as file:
        for part, position in zip(parts, starts + through_own - own, strict=True):
            file.seek(position)
            file.write(part.data)
        file.flush()
        if durable:
            os.fsync(file.fileno())
    return starts.tolist()
