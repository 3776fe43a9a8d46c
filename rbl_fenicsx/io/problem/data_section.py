"""The key `data` of an experiment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import Field

from rbl_fenicsx.fem import experiment
from rbl_fenicsx.fem.experiment import Origin, Sensors
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.io.measurements.data_file import read_measurements
from rbl_fenicsx.io.problem.values import PLACE, PlaceKey, beside, read_place
from rbl_fenicsx.parallel import on_root
from rbl_fenicsx.validation import Positive, Section


class DataSection(Section):
    file: str = Field(description="the path of the data, in quotes")
    kind: Literal["field", "sensors"] = Field(description='"field" or "sensors"')
    column: str | None = Field(None, description="the name of a column, in quotes")
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    region: PlaceKey | None = Field(None, description=PLACE)
    scale: Positive | None = Field(None, description="a positive factor on the coordinates")


def read_data(domain: Domain, keys: DataSection, folder: Path, names: Sequence[str]) -> experiment.Field | Sensors:
    """Read the file on rank 0, from the first of the columns `names` unless the keys name one. Collective."""
    path = beside(folder, keys.file)
    region = None if keys.region is None else read_place(domain, "data.region", keys.region)
    read = on_root(
        domain.comm,
        lambda: read_measurements(
            path, domain.dimension, names, keys.column, keys.sheet, axisymmetric=domain.axisymmetric
        ),
    )
    points, values, std, lines = read or (None, None, None, None)
    points = None if points is None else points * (keys.scale or 1.0)
    check_units = keys.scale is None
    if keys.kind == "sensors":
        origin = Origin(str(path), domain.comm.bcast(lines))
        return Sensors(points, values, std=std, region=region, check_units=check_units, origin=origin)
    origin = Origin(str(path), lines)
    return experiment.Field(values, points=points, region=region, check_units=check_units, origin=origin)
