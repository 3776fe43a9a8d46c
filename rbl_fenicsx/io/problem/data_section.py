"""The key `data` of an experiment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, cast

from mpi4py import MPI

import numpy as np
from pydantic import Field

from rbl_fenicsx.arrays import Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem import measured
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Origin, Sensors
from rbl_fenicsx.io.measurements.data_file import (
    Measurements,
    image_frames,
    measurement_frames,
    read_image,
    read_measurements,
)
from rbl_fenicsx.io.measurements.rows import Choice, Wanted
from rbl_fenicsx.io.measurements.series import ALL, Frame, file_frames, is_pattern
from rbl_fenicsx.io.problem.field_shares import read_shares
from rbl_fenicsx.io.problem.values import PLACE, PlaceKey, beside, read_place
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root, on_root
from rbl_fenicsx.validation import Positive, Section

MissingKey = list[float] | float | bool | None
MISSING = "a list of the numbers that mean no reading, or false"


def markers(missing: MissingKey) -> list[float] | None:
    """Return the markers beside the usual ones, or None for none at all."""
    if missing is None or isinstance(missing, bool):
        return None if missing is False else []
    return np.ravel(missing).tolist()


class RowKeys(Section):
    """The keys that choose among a table's rows, for experiments and surveys."""

    time: float | str | None = Field(None, description='a number, a date in quotes, or "all"')
    where: dict[str, Wanted | list[Wanted]] | None = Field(
        None, description="the values of columns, such as { frequency = 1000 }"
    )
    ignore: list[str] | None = Field(None, description='a list of columns, such as ["weight"]')

    def choice(self) -> Choice:
        return Choice(self.time, self.where, self.ignore)


class EvenTimes(Section):
    first: float = Field(description="the time of the first frame")
    interval: Positive = Field(description="the positive time from one frame to the next")


class DataSection(RowKeys):
    file: str = Field(description="the path of the data, in quotes")
    kind: Literal["field", "sensors"] = Field(description='"field" or "sensors"')
    column: str | None = Field(None, description="the name of a column, in quotes")
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    region: PlaceKey | None = Field(None, description=PLACE)
    scale: Positive | None = Field(None, description="a positive factor on the coordinates")
    extent: list[float] | None = Field(None, min_length=4, max_length=4, description="[left, right, bottom, top]")
    missing: MissingKey = Field(None, description=MISSING)
    at: list[float] | dict[str, list[float]] | None = Field(
        None, description="a sensor's coordinates, or those of several by name, such as { P25 = [25.0, 0.0] }"
    )
    times: list[float] | EvenTimes | None = Field(
        None, description="a time for each frame, or { first = 0.02, interval = 0.02 }"
    )


@dataclass(frozen=True, eq=False)
class _PartOfFile(Origin):
    """Names readings that are not simply the rows of their file: those of one time, or pixels."""

    rows: Indices | None = None
    width: int | None = None

    def number(self, index: int) -> int:
        """Return the reading's data row in the file, counted from 1."""
        return int(index if self.rows is None else self.rows[index]) + 1

    def row(self, index: int) -> str:
        if self.width:
            return f"pixel {index % self.width + 1} of row {index // self.width + 1}"
        number = self.number(index)
        return f"row {number}" if self.lines is None else f"line {self.lines[index]} (data row {number})"


def _check_image_keys(domain: Domain, keys: DataSection) -> None:
    assert keys.extent is not None
    left, right, bottom, top = keys.extent
    if left == right or bottom == top:
        raise InputError(f"data.extent is {keys.extent}, which has no area. Give [left, right, bottom, top].")
    if domain.axes != 2:
        raise InputError(
            "data.extent places an image on a plane mesh. In 3D, give the pixels as sensors with x, y and z."
        )
    if keys.column is not None or keys.where is not None or keys.ignore is not None:
        raise InputError("an image has no columns to choose from. Give data either extent, or column and where.")


def _read(domain: Domain, keys: DataSection, names: Sequence[str], path: Path, series: bool = False) -> Any:
    """Return the file's `Measurements`, or with `series` its frames."""
    missing = markers(keys.missing)
    if keys.extent is None:
        options: dict[str, Any] = {"axisymmetric": domain.axisymmetric, "missing": missing, **vars(keys.choice())}
        read = measurement_frames if series else read_measurements
        return read(path, domain.axes, names, keys.column, keys.sheet, **options)
    _check_image_keys(domain, keys)
    image = (path, keys.extent, keys.sheet, missing)
    return image_frames(*image) if series else read_image(*image, keys.time)


def _check_even(read: Measurements, path: Path) -> None:
    """A field is compared by area, so its points cannot count differently."""
    if read.weights is not None:
        log.warning(
            f'{path}: its weights differ, but the points of a field all count alike. Give kind = "sensors" to use '
            "them, or name their column in ignore."
        )
    if read.std is not None and np.nanmax(read.std) > np.nanmin(read.std):
        log.warning(f'{path}: its deviations are not used for a field. Give kind = "sensors" to use them.')


def _data(domain: Domain, keys: DataSection, path: Path, read: Callable[[], Measurements]) -> measured.Field | Sensors:
    """Call `read` on rank 0. Collective."""

    def checked() -> Measurements:
        found = read()
        if keys.kind == "field":
            _check_even(found, path)
        return found

    region = None if keys.region is None else read_place(domain, "data.region", keys.region)
    points, values, std, lines, rows, width, weights = on_root(domain.comm, checked) or (None,) * 7
    points = None if points is None else points * (keys.scale or 1.0)
    origin = _PartOfFile(str(path), lines, rows=rows, width=width)
    shared: dict[str, Any] = {"region": region, "check_units": keys.scale is None}
    if keys.kind == "sensors":
        return Sensors(points, values, std=std, weights=weights, origin=domain.comm.bcast(origin), **shared)
    return measured.Field(values, points=points, origin=origin, pixels=keys.extent is not None, **shared)


def is_series(comm: MPI.Comm, keys: Any, folder: Path) -> bool:
    """Return whether the `data` of an experiment or a survey names several frames. Collective."""
    beside(folder, keys.file)
    return keys.time == ALL or from_root(comm, lambda: is_pattern(folder, keys.file))


def read_data(domain: Domain, keys: DataSection, folder: Path, names: Sequence[str]) -> measured.Field | Sensors:
    """Read the first of the columns `names`, unless the keys name one. Collective."""
    path = beside(folder, keys.file)
    if is_series(domain.comm, keys, folder):
        raise InputError(f"{path}: data names a series, and one frame is needed here. Name one file and one time.")
    is_plain = keys.kind == "field" and not (keys.extent or keys.where or keys.ignore or isinstance(keys.time, str))
    choices = names, keys.column, cast(float, keys.time), markers(keys.missing)
    if is_plain and (shares := read_shares(domain, path, *choices)):
        region = None if keys.region is None else read_place(domain, "data.region", keys.region)
        about: dict[str, Any] = {"region": region, "check_units": keys.scale is None, "origin": Origin(str(path))}
        return measured.FieldShares(shares[1], points=shares[0] * (keys.scale or 1.0), **about)
    return _data(domain, keys, path, partial(_read, domain, keys, names, path))


def listed_frames(
    domain: Domain, keys: DataSection, folder: Path, names: Sequence[str]
) -> list[tuple[Path, Frame[Measurements]]]:
    """List the frames of one file, or of a pattern, each with its file. For one rank."""
    if not is_pattern(folder, keys.file):
        path = beside(folder, keys.file)
        return [(path, frame) for frame in _read(domain, keys, names, path, series=True)]
    each = keys.model_copy(update={"time": None}) if keys.time == ALL else keys
    frames = file_frames(folder, keys.file, lambda path: path)
    return [(path := find(), Frame(name, partial(_read, domain, each, names, path))) for name, find in frames]


def data_frames(
    domain: Domain, keys: DataSection, folder: Path, names: Sequence[str]
) -> list[Frame[measured.Field | Sensors]]:
    """List the frames of a series, the same on all ranks. Collective, and so is each frame's `read`.

    A file with times is parsed here, once. A bad frame raises its `InputError` only when it is read.
    """
    frames = on_root(domain.comm, lambda: listed_frames(domain, keys, folder, names)) or []
    labels = domain.comm.bcast([(path, frame.time) for path, frame in frames])

    def read(index: int) -> measured.Field | Sensors:
        return _data(domain, keys, labels[index][0], lambda: frames[index][1].read())

    return [Frame(time, partial(read, index)) for index, (_, time) in enumerate(labels)]
