"""One binary file that all ranks write, each its own bytes."""

import os
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.files import discard, prepare_folder, writing
from rbl_fenicsx.parallel import on_root, together

LOOKS = 10  # for a new file, which a network may take a moment to show


def prepare_shared_folder(comm: MPI.Comm, folder: Path, needed_bytes: float = 0) -> None:
    """Create a folder, and make sure that it is the same one for all ranks. Collective."""
    on_root(comm, lambda: prepare_folder(folder, needed_bytes))
    if comm.size == 1:
        return
    probe = folder / comm.bcast(f".probe-{secrets.token_hex(8)}")
    try:
        on_root(comm, probe.touch)
        for _ in range(LOOKS):
            with suppress(OSError):
                list(folder.iterdir())  # which makes a network file system look again
            if not (blind := comm.allreduce(() if os.access(probe, os.W_OK) else (MPI.Get_processor_name(),))):
                return
            time.sleep(0.3)
    finally:
        discard([probe] * (comm.rank == 0))
    raise InputError(
        f"{folder}: the ranks on {', '.join(sorted(set(blind))[:5])} do not see the folder that rank 0 writes to, "
        "and all ranks write the result. Choose a folder on a file system that all hosts share."
    )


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
