"""The files with a row for each subdomain, of which each rank holds and writes a share. All of it is collective."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.exchange import one_by_one
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.io.files import writing
from rbl_fenicsx.io.results.stored import FORMAT, csv_bytes
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import on_root

Sections = Sequence[bytes | np.ndarray]


def _in_shares(header: list[str], rows: Array | list[list[object]]) -> Sections:
    head = csv_bytes(header, [])
    return [head, np.frombuffer(csv_bytes(header, rows), np.uint8, offset=len(head))]


def tables(problem: Problem, columns: Mapping[str, Array]) -> Iterator[tuple[str, Sections]]:
    """Yield each CSV file for `write_shared`. The first of the columns is the conductivity."""
    subdomains, own = problem.subdomains, problem.discretisation.own
    axes = list("xyz"[: subdomains.domain.axes])
    rows: Any = np.column_stack([subdomains.layer, subdomains.centroids, subdomains.parameters.size, *columns.values()])
    layers, places, values = np.split(subdomains.share(rows), [1, 2 + len(axes)], axis=1)
    for name, column in zip(columns if own is None else (), values.T, strict=False):
        yield f"{name}.csv", _in_shares([*axes, "size", name], np.column_stack([places, column])[layers[:, 0] == 0])
    if own or subdomains.layers > 1:
        pairs = zip(layers[:, 0].astype(int), np.hstack([places, values]).tolist(), strict=True)
        header = ["parameter", *axes, "size", "value", *list(columns)[1:]]
        yield "parameters.csv", _in_shares(header, [[problem.names[layer], *row] for layer, row in pairs])


def write_iterates(path: Path, subdomains: Subdomains, frames: list[tuple[int, Array]]) -> None:
    """An archive has checksums, so rank 0 writes it, and takes the shares one by one."""
    (steps, sigmas), comm, head = zip(*frames, strict=True), subdomains.domain.comm, io.BytesIO()
    shape = {"descr": "<f4", "fortran_order": True, "shape": (len(steps), subdomains.parameters.count)}
    np.lib.format.write_array_header_1_0(head, shape)
    parts = one_by_one(comm, subdomains.share(np.array(sigmas, "<f4").T).tobytes())
    for _ in parts if comm.rank else ():
        pass

    def write() -> None:
        try:
            with writing(path):
                with path.open("wb") as file:
                    np.savez(file, format=FORMAT, steps=steps)
                with (
                    zipfile.ZipFile(path, "a") as archive,
                    archive.open("conductivity.npy", "w", force_zip64=True) as entry,
                ):
                    entry.write(head.getvalue())
                    entry.writelines(parts)
        finally:
            for _ in parts:  # the others wait to be heard
                pass

    on_root(comm, write)
