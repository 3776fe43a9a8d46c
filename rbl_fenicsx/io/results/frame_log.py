"""`series.data/`: what a series has done so far, in files that only grow, so that a kill loses one frame at most.

`first.json` tells the problem. Each line of `frames.jsonl` is a frame's record, and names its arrays in
`values.bin`. A line is written after its arrays. Rank 0 alone touches the files.
"""

import json
import os
import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.exchange import Redistribution
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.io.files import discard, replace_file, writing
from rbl_fenicsx.io.results.checkpoint import newton_of_today
from rbl_fenicsx.io.results.fingerprint import fingerprint, first_difference
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import from_root, gather_rows, on_root

FORMAT = 2  # in 1 the Newton method remembers other things, and electrodes have no shifts
_AFRESH = "Start afresh without resuming, or choose another folder."
Record = dict[str, Any]


class Position(NamedTuple):
    """All that the next frame needs of the former ones, apart from a basis.

    Attributes:
        sigma, first: The last good frame's conductivity, and the first one's.
        origin: The conductivity from which the penalty counts.
        factors, first_factors: The unknown numbers, over their guesses.
        level: The usual misfit of one reading.
        newton: The state of the reduced Newton method's parts.
        shifts: Those of the electrodes, as the first frame showed them.
    """

    sigma: Array
    first: Array
    origin: Array
    factors: list[float]
    first_factors: list[float]
    level: float
    newton: dict[str, Any]
    shifts: list[Any]

    def divided(self, parents: Indices) -> "Position":
        return self._replace(sigma=self.sigma[parents], first=self.first[parents], origin=self.origin[parents])


class FrameLog:
    """Its methods are collective, but for `columns`.

    Args:
        problem: The first frame, as it was given.
        settings: Those that shape the images.
    """

    def __init__(self, folder: Path, problem: Problem, settings: dict[str, Any]) -> None:
        self._comm, self._problem = problem.mesh.comm, problem
        self._head, self._lines, self._values = (
            folder / "series.data" / name for name in ("first.json", "frames.jsonl", "values.bin")
        )
        self._identity = {"format": FORMAT, "problem": fingerprint(problem), "settings": settings}
        self._subdomains: Subdomains | None = None

    def clear(self) -> None:
        on_root(self._comm, lambda: discard([self._head, self._lines, self._values]))

    def begin(self, summary: dict[str, Any]) -> None:
        """Keep the first frame's summary. Only from here on is there something to resume."""
        content = json.dumps({**self._identity, "summary": summary}).encode()
        on_root(self._comm, lambda: replace_file(self._head, content))

    def add(self, record: Record, subdomains: Subdomains, position: Position) -> None:
        arrays = {} if record["skipped"] else {"sigma": subdomains.gather(position.sigma)}
        if subdomains is not self._subdomains:
            keys = gather_rows(self._comm, subdomains.domain.cell_keys)
            labels = gather_rows(self._comm, subdomains.parameters.ids[subdomains.of_cell])
            arrays |= {"cells": np.sort(keys).astype(np.int64), "labels": labels[np.argsort(keys)].astype(np.int64)}
            arrays |= {name: subdomains.gather(getattr(position, name)) for name in ("first", "origin")}
            arrays["last"] = subdomains.gather(position.sigma)
        numbers = {name: value for name, value in position._asdict().items() if not isinstance(value, np.ndarray)}

        def append() -> None:
            places = {}
            with writing(self._values):
                self._values.parent.mkdir(exist_ok=True)
                with self._values.open("ab") as file:
                    for name, values in arrays.items():
                        places[name] = [file.tell(), len(values), values.dtype.str, zlib.crc32(values.tobytes())]
                        file.write(values.tobytes())
            with writing(self._lines), self._lines.open("a") as lines:
                lines.write(json.dumps({"record": record, "arrays": places, "position": numbers}) + "\n")

        on_root(self._comm, append)
        self._subdomains = subdomains

    def _entries(self) -> Iterator[dict[str, Any]]:
        with self._lines.open("rb") as lines:
            yield from map(json.loads, lines)

    def _array(self, place: list[Any]) -> NDArray[Any]:
        offset, length, kind, checksum = place
        values = np.fromfile(self._values, np.int64 if kind.endswith("i8") else float, length, offset=offset)
        if zlib.crc32(values.tobytes()) != checksum:
            raise ValueError("its values are damaged")
        return values

    def _mend(self) -> None:
        """Cut the log at the first frame that a kill, a crash or a full disk has left incomplete."""
        whole = 0
        with self._lines.open("rb") as lines:
            for line in lines:
                try:
                    for place in json.loads(line[: line.rindex(b"\n")])["arrays"].values():
                        self._array(place)
                except (ValueError, OSError):
                    break
                whole += len(line)
        os.truncate(self._lines, whole)

    def _stored(self) -> tuple[dict[str, Any], list[Record], dict[str, Any], dict[str, Any]] | None:
        if not (self._head.exists() and self._lines.exists()):
            return None
        with reading(self._head, "the record of a series"):
            head = json.loads(self._head.read_bytes())
            if head["format"] > FORMAT:
                raise InputError(f"its format {head['format']} comes from a newer release. Upgrade rbl-fenicsx.")
            if part := first_difference(head["problem"], self._identity["problem"]):  # type: ignore[arg-type]
                raise InputError(f"it belongs to another series, whose first frame has other {part}. {_AFRESH}")
            for name, value in head["settings"].items():
                if self._identity["settings"][name] != value:  # type: ignore[index]
                    raise InputError(f"it was made with {name} = {json.dumps(value)}. Set that. Or: {_AFRESH}")
            self._mend()
            records, places, numbers = [], dict[str, Any](), {}
            for entry in self._entries():
                records.append(entry["record"])
                places |= entry["arrays"]
                places["last"], numbers = entry["arrays"].get("sigma", places["last"]), entry["position"]
            if all(record["skipped"] for record in records):
                return None
            if "shifts" not in numbers:  # a series of format 1 may have been resumed, so each frame speaks for itself
                numbers |= {"newton": newton_of_today(numbers["newton"]), "shifts": []}
            return head["summary"], records, numbers, places

    def load(self) -> tuple[dict[str, Any], list[Record], Problem, Position] | None:
        """Return the first frame's summary, all records, the first frame on the last subdomains, and the position."""
        if (stored := from_root(self._comm, self._stored)) is None:
            return None
        (summary, records, numbers, places), problem, comm = stored, self._problem, self._comm

        def spread(name: str, keys: str | None, wanted: Indices) -> NDArray[Any]:
            values = self._array(places[name]) if comm.rank == 0 else np.zeros(0, places[name][2])
            held = self._array(places[keys]) if keys and comm.rank == 0 else np.arange(len(values))
            return Redistribution(comm, held, wanted)(values)

        if places["last"][1] != problem.subdomain_count:
            labels = spread("labels", "cells", problem.subdomains.domain.cell_keys)
            problem = problem.on(problem.subdomains.relabelled(labels))
        self._subdomains, ids = problem.subdomains, problem.subdomains.parameters.ids
        sigma, first, origin = (spread(name, None, ids) for name in ("last", "first", "origin"))
        return summary, records, problem, Position(sigma, first, origin, **numbers)

    @cached_property
    def _index(self) -> list[tuple[list[Any] | None, list[Any]]]:
        """Where each frame's σ lies, and the subdomains that it is on."""
        index, labels = [], list[Any]()
        for entry in self._entries() if self._lines.exists() else ():
            labels = entry["arrays"].get("labels", labels)
            index.append((entry["arrays"].get("sigma"), labels))
        return index

    def columns(self, first: int = 0) -> Iterator[Array | None]:
        """Yield each frame's σ on the last subdomains, or None for one that was skipped. For rank 0, at the end."""
        for labels, frames in groupby(self._index[first:], key=lambda places: places[1]):
            last = self._array(self._index[-1][1])
            parents = np.zeros(last.max() + 1, np.int64)
            parents[last] = self._array(labels)
            yield from (None if sigma is None else self._array(sigma)[parents] for sigma, _ in frames)
