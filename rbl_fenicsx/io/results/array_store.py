"""Distributed arrays in files, to be read back on any number of ranks."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.errors import InputError, OutputError
from rbl_fenicsx.io.files import discard
from rbl_fenicsx.io.results.shared_file import write_shared
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.parallel import even_share, together


class Entry(TypedDict):
    """Where an array of 8-byte little-endian numbers lies, and the sum of its words modulo 2⁶⁴."""

    file: str
    offset: int
    length: int
    type: str
    checksum: int


def _checksum(values: NDArray[Any]) -> int:
    return int(np.ascontiguousarray(values).view(np.uint64).sum())


class ArrayStore:
    """A folder of files that are written once and never changed."""

    def __init__(self, comm: MPI.Comm, folder: Path) -> None:
        self._comm, self.folder = comm, folder

    @contextmanager
    def adding(self, arrays: Mapping[str, NDArray[Any]], durable: bool) -> Iterator[dict[str, Entry]]:
        """Put the ranks' parts of `arrays` into a new file, which goes again if the block fails. Collective."""
        name = self._comm.bcast(f"{secrets.token_hex(8)}.bin")
        try:
            yield self._write(name, arrays, durable)
        except OutputError:
            discard([self.folder / name])
            raise

    def _write(self, name: str, arrays: Mapping[str, NDArray[Any]], durable: bool) -> dict[str, Entry]:
        offsets = write_shared(self._comm, self.folder / name, list(arrays.values()), durable)
        totals = self._comm.allreduce(np.array([(len(a), _checksum(a)) for a in arrays.values()], dtype=np.uint64))
        return {
            key: Entry(file=name, offset=offset, length=length, type=values.dtype.name, checksum=checksum)
            for (key, values), offset, (length, checksum) in zip(arrays.items(), offsets, totals.tolist(), strict=True)
        }

    def read(self, entry: Entry) -> NDArray[Any]:
        """Return an even share of an array. Collective."""
        path, share = self.folder / Path(entry["file"]).name, even_share(self._comm, entry["length"])
        with together(self._comm), reading(path, "part of a checkpoint"):
            kind = np.int64 if entry["type"] == "int64" else np.float64
            values = np.fromfile(path, kind, share.stop - share.start, offset=entry["offset"] + 8 * share.start)
        found = (self._comm.allreduce(len(values)), self._comm.allreduce(_checksum(values)) % 2**64)
        if found != (entry["length"], entry["checksum"]):
            raise InputError(f"{path} is cut off or damaged.")
        return values

    def keep_only(self, entries: Mapping[str, Entry]) -> None:
        """Delete the files that hold none of `entries`. For one rank."""
        needed = {entry["file"] for entry in entries.values()}
        discard(path for path in self.folder.glob("*.bin") if path.name not in needed)
