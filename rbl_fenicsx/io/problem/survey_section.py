"""The tables [[survey]]."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rbl_fenicsx.errors import at
from rbl_fenicsx.fem.experiment import Noise, Origin
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.surveys.description import Readings, Survey
from rbl_fenicsx.io.measurements.surveys.survey_file import read_electrode_points, read_survey
from rbl_fenicsx.io.problem.data_section import MISSING, MissingKey, markers
from rbl_fenicsx.io.problem.experiment_section import (
    BoundarySection,
    ExchangeSection,
    NoiseSection,
    read_boundary,
    read_exchange,
)
from rbl_fenicsx.io.problem.values import OR_UNKNOWN, PlaceKey, UnknownSection, beside, read_formula, read_place
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.validation import Positive, Section

_ARRAY = "the name of an array or a column, in quotes"
_READINGS = 'a table such as { file = "readings.csv" }'


class ReadingsSection(Section):
    file: str = Field(description="the path of the readings, in quotes")
    currents: str | None = Field(None, description=_ARRAY)
    pairs: str | None = Field(None, description=_ARRAY)
    voltages: str | None = Field(None, description=_ARRAY)
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    missing: MissingKey = Field(None, description=MISSING)


class SurveySection(Section):
    electrodes: list[PlaceKey | list[float]] | str = Field(
        description="a list of boundary groups or of points, or the path of a table of points"
    )
    contact: Positive | UnknownSection | list[Positive | UnknownSection] | None = Field(
        None, description=f"a positive impedance{OR_UNKNOWN}, or a list with one for each electrode"
    )
    data: ReadingsSection | None = Field(None, description=_READINGS)
    reference: ReadingsSection | None = Field(None, description=_READINGS)
    boundary: list[BoundarySection] = Field([], description='a list of entries such as { on = "far", value = 0.0 }')
    exchange: ExchangeSection | None = Field(None, description="a table such as { transfer = 5.0 }")
    noise: NoiseSection | None = Field(None, description="{ std = ... }, { delta = ... } or { relative = ... }")
    thickness: Positive | None = Field(None, description="a positive length")


def read_readings(domain: Domain, keys: ReadingsSection, folder: Path, count: int) -> Readings:
    """Collective."""
    path, names = beside(folder, keys.file), keys.model_dump(exclude={"file", "missing"})
    read = from_root(domain.comm, lambda: read_survey(path, count, missing=markers(keys.missing), **names))
    return Readings(read.currents, read.pairs, read.voltages, std=read.std, origin=Origin(str(path), read.lines))


def _electrodes(domain: Domain, given: list[Any] | str, folder: Path) -> Any:
    if isinstance(given, list):
        return [entry if isinstance(entry, list) else read_place(domain, "electrodes", entry) for entry in given]
    with at("electrodes"):
        path = beside(folder, given)
        return np.array(
            from_root(domain.comm, lambda: read_electrode_points(path, domain.dimension, domain.axisymmetric))
        )


def read_survey_section(domain: Domain, keys: SurveySection, folder: Path, with_data: bool) -> Survey:
    """Collective. Even without `with_data`, a data file that exists is read, for its patterns."""
    electrodes = _electrodes(domain, keys.electrodes, folder)
    readings = {}
    has_plan = from_root(domain.comm, lambda: keys.data is not None and beside(folder, keys.data.file).exists())
    for key in ("data", "reference")[: 2 if with_data else has_plan] if len(electrodes) else ():
        if (section := getattr(keys, key)) is not None:
            with at(key):
                readings[key] = read_readings(domain, section, folder, len(electrodes))
    contact = keys.contact
    return Survey(
        electrodes,
        contact=[read_formula(domain, "contact", entry) for entry in contact]
        if isinstance(contact, list)
        else read_formula(domain, "contact", contact),
        data=readings.get("data"),
        reference=readings.get("reference"),
        boundary=read_boundary(domain, keys.boundary),
        exchange=read_exchange(domain, keys.exchange),
        noise=None if keys.noise is None else Noise(**keys.noise.model_dump()),
        thickness=keys.thickness,
    )
