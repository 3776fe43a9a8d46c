"""The key `data` of an experiment in time: loggers' tables, or a film."""

import logging
from collections.abc import Sequence
from contextvars import Context
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Field, Origin, Sensors
from rbl_fenicsx.io.measurements.data_file import Measurements
from rbl_fenicsx.io.measurements.logs import Clock, Wanted, read_sensors
from rbl_fenicsx.io.measurements.series import ALL, Frame, is_pattern, matching_files
from rbl_fenicsx.io.meshes.fields import FIELD_SUFFIXES
from rbl_fenicsx.io.problem.data_section import DataSection, EvenTimes, listed_frames, markers
from rbl_fenicsx.io.problem.values import beside, read_place
from rbl_fenicsx.notices import logger
from rbl_fenicsx.parallel import on_root


class _Film(Sequence[Array]):
    """Reads a frame when it is asked for. What the first has said of itself, the others need not repeat."""

    def __init__(self, frames: list[tuple[Path, Frame[Measurements]]]) -> None:
        self._frames, self._said = frames, set[str]()
        self.first = frames[0][1].read()

    def __len__(self) -> int:
        return len(self._frames)

    def filter(self, record: logging.LogRecord) -> bool:
        words = record.getMessage().partition(": ")[2][:24]
        is_new = words not in self._said
        self._said.add(words)
        return is_new

    def __getitem__(self, index: Any) -> Any:
        path, frame = self._frames[index]
        logger.addFilter(self)
        try:
            found = Context().run(frame.read) if index else self.first
        finally:
            logger.removeFilter(self)
        if not np.array_equal(found.points, self.first.points):
            raise InputError(f"{path}: its points are not those of the first frame. Give all frames the same.")
        return found.values


def _times(keys: DataSection, frames: list[tuple[Path, Frame[Measurements]]]) -> Array:
    path, own = frames[0][0], [frame.time for _, frame in frames]
    if isinstance(keys.times, EvenTimes):
        return keys.times.first + keys.times.interval * np.arange(len(frames))
    if keys.times is not None and len(keys.times) != len(frames):
        raise InputError(f"{path}: there are {len(frames)} frames and {len(keys.times)} times. Give one for each.")
    if keys.times is None and (keys.extent is not None or isinstance(own[0], str)):
        raise InputError(
            f"{path}: the {len(frames)} frames tell no times. Give them in data, as a list or as "
            "times = { first = 0.02, interval = 0.02 }."
        )
    return np.array(keys.times or own, dtype=float)


def _read(domain: Domain, keys: DataSection, folder: Path, names: Sequence[str], clock: Clock) -> dict[str, Any]:
    path = beside(folder, keys.file)
    if keys.time not in (None, ALL):
        raise InputError("with initial, all of a file's times are fitted together. Remove time from data.")
    if keys.extent is not None or keys.times is not None or path.suffix.lower() in FIELD_SUFFIXES:
        if keys.at is not None:
            raise InputError("at places the sensors of a table with times, and these are frames. Remove it, or times.")
        film = _Film(frames := listed_frames(domain, keys, folder, names))
        values = film if keys.kind == "field" else np.array(list(film))
        return {"points": film.first.points, "values": values, "times": _times(keys, frames)}
    paths = matching_files(folder, keys.file) if is_pattern(folder, keys.file) else [path]
    if len(paths) > 1 and isinstance(keys.at, list):
        raise InputError(f'{path} is {len(paths)} files. Place each, as with at = {{ "{paths[0].stem}" = {keys.at} }}.')
    wanted = Wanted(names, keys.column, keys.at, domain.axes, domain.axisymmetric, markers(keys.missing), keys.choice())
    sensors, times, (values, std, weights) = read_sensors(paths, clock, wanted, keys.sheet)
    found = {"points": np.array([each.place for each in sensors], float), "values": values, "times": times}
    found["origin"] = Origin(str(path), names=[str(each.name) or str(n) for n, each in enumerate(sensors, start=1)])
    if keys.kind == "field":
        return found
    is_even = (weights[np.isfinite(values)] == 1).all()
    return found | {"std": None if np.isnan(std).all() else std, "weights": None if is_even else weights}


def read_in_time(
    domain: Domain, keys: DataSection, folder: Path, names: Sequence[str], clock: Clock
) -> Field | Sensors:
    """Read on rank 0. Collective."""
    found = on_root(domain.comm, lambda: _read(domain, keys, folder, names, clock)) or dict.fromkeys(
        ("points", "values")
    )
    found["points"] = None if found["points"] is None else found["points"] * (keys.scale or 1.0)
    found["origin"] = domain.comm.bcast(found.get("origin", Origin(str(folder / keys.file))))
    found["region"] = None if keys.region is None else read_place(domain, "data.region", keys.region)
    found["check_units"] = keys.scale is None and keys.at is None
    return Sensors(**found) if keys.kind == "sensors" else Field(**found, pixels=keys.extent is not None)
