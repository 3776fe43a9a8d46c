"""The key `data` of an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rbl_fenicsx.arrays import Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem import experiment
from rbl_fenicsx.fem.experiment import Origin, Sensors
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.io.measurements.data_file import Measurements, read_image, read_measurements
from rbl_fenicsx.io.problem.values import PLACE, PlaceKey, beside, read_place
from rbl_fenicsx.parallel import on_root
from rbl_fenicsx.validation import Positive, Section

MissingKey = list[float] | float | bool | None
MISSING = "a list of the numbers that mean no reading, or false"


def markers(missing: MissingKey) -> list[float] | None:
    """Return the markers beside the usual ones, or None for none at all."""
    if missing is None or isinstance(missing, bool):
        return None if missing is False else []
    return np.ravel(missing).tolist()


class DataSection(Section):
    file: str = Field(description="the path of the data, in quotes")
    kind: Literal["field", "sensors"] = Field(description='"field" or "sensors"')
    column: str | None = Field(None, description="the name of a column, in quotes")
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    region: PlaceKey | None = Field(None, description=PLACE)
    scale: Positive | None = Field(None, description="a positive factor on the coordinates")
    extent: list[float] | None = Field(None, min_length=4, max_length=4, description="[left, right, bottom, top]")
    missing: MissingKey = Field(None, description=MISSING)
    time: float | str | None = Field(None, description="a number, or a date in quotes")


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


def _read(domain: Domain, keys: DataSection, path: Path, names: Sequence[str]) -> Measurements:
    missing = markers(keys.missing)
    if keys.extent is None:
        options: dict[str, Any] = {"axisymmetric": domain.axisymmetric, "time": keys.time, "missing": missing}
        return read_measurements(path, domain.dimension, names, keys.column, keys.sheet, **options)
    left, right, bottom, top = keys.extent
    if left == right or bottom == top:
        raise InputError(f"data.extent is {keys.extent}, which has no area. Give [left, right, bottom, top].")
    if domain.dimension != 2:
        raise InputError(
            "data.extent places an image on a plane mesh. In 3D, give the pixels as sensors with x, y and z."
        )
    if keys.column is not None or keys.time is not None:
        raise InputError(
            "an image has no columns or times to choose from. Give data either extent, or column and time."
        )
    return read_image(path, keys.extent, keys.sheet, missing)


def read_data(domain: Domain, keys: DataSection, folder: Path, names: Sequence[str]) -> experiment.Field | Sensors:
    """Read the file on rank 0, from the first of the columns `names` unless the keys name one. Collective."""
    path = beside(folder, keys.file)
    region = None if keys.region is None else read_place(domain, "data.region", keys.region)
    read = on_root(domain.comm, lambda: _read(domain, keys, path, names))
    points, values, std, lines, rows, width = read or (None,) * len(Measurements._fields)
    points = None if points is None else points * (keys.scale or 1.0)
    origin = _PartOfFile(str(path), lines, rows=rows, width=width)
    shared: dict[str, Any] = {"region": region, "check_units": keys.scale is None}
    if keys.kind == "sensors":
        return Sensors(points, values, std=std, origin=domain.comm.bcast(origin), **shared)
    return experiment.Field(values, points=points, origin=origin, pixels=keys.extent is not None, **shared)
