"""The tables [[experiment]]."""

from typing import Annotated, Literal

from pydantic import Field

from rbl_fenicsx.conduction.experiment import Exchange, Experiment, Flux, PointSource, Transfer, Value
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem import measured
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Noise, Sensors
from rbl_fenicsx.io.problem.data_section import DataSection
from rbl_fenicsx.io.problem.values import (
    FORMULA,
    OR_UNKNOWN,
    FormulaKey,
    PlaceKey,
    UnknownSection,
    read_formula,
    read_place,
)
from rbl_fenicsx.validation import Positive, Section

_IN_CELLS = f"{FORMULA}, or numbers by group"
_Strength = Annotated[FormulaKey | UnknownSection | dict[str, float], Field(union_mode="left_to_right")]


class BoundarySection(Section):
    on: PlaceKey = Field(description='a group\'s name or number, "all", a side such as "left", or an expression')
    value: FormulaKey | None = Field(None, description=FORMULA)
    flux: FormulaKey | UnknownSection | None = Field(None, description=FORMULA + OR_UNKNOWN)
    transfer: FormulaKey | UnknownSection | None = Field(None, description=FORMULA + OR_UNKNOWN)
    ambient: FormulaKey | None = Field(None, description=FORMULA)


class PointSection(Section):
    at: list[float] | PlaceKey | None = Field(None, description="coordinates such as [0.5, 0.5], or a group of points")
    on: PlaceKey | None = Field(None, description="the name or number of a group of points")
    rate: float | UnknownSection = Field(description="a number, positive for inflow" + OR_UNKNOWN)


class ExchangeSection(Section):
    transfer: _Strength = Field(description=_IN_CELLS + OR_UNKNOWN)
    ambient: FormulaKey | dict[str, float] = Field(0.0, description=_IN_CELLS)


class NoiseSection(Section):
    std: Positive | None = Field(None, description="a positive standard deviation")
    delta: Positive | None = Field(None, description="a positive size in the data norm")
    relative: Positive | None = Field(None, description="a positive share, such as 0.01 for 1 %")
    each: Positive | None = Field(None, description="a positive share of each reading, such as 0.03 for 3 %")


class ExperimentSection(Section):
    source: _Strength = Field(0.0, description=_IN_CELLS + OR_UNKNOWN)
    points: list[PointSection] | None = Field(
        None, description="a list of entries such as { at = [0.5, 0.5], rate = 1.0 }"
    )
    exchange: ExchangeSection | None = Field(None, description="a table such as { transfer = 5.0, ambient = 20.0 }")
    boundary: list[BoundarySection] = Field([], description='a list of entries such as { on = "all", value = 0.0 }')
    data: DataSection | None = Field(None, description='a table such as { file = "u.csv", kind = "field" }')
    noise: NoiseSection | Literal["estimate"] | None = Field(
        None, description='{ std = ... }, { each = ... }, { delta = ... }, { relative = ... } or "estimate"'
    )


def _boundary(domain: Domain, entry: BoundarySection) -> Value | Flux | Transfer:
    given = {key: read_formula(domain, key, value) for key, value in entry if key != "on" and value is not None}
    on = read_place(domain, "on", entry.on)
    for kind, keys in (
        (Value, {"value"}),
        (Flux, {"flux"}),
        (Transfer, {"transfer", "ambient"}),
        (Transfer, {"transfer"}),
    ):
        if given.keys() == keys:
            return kind(on, **given)
    raise InputError(
        f"it has {' and '.join(given) or 'no condition'}. Give a value, a flux, or a transfer with its ambient."
    )


def _point(domain: Domain, number: int, entry: PointSection) -> PointSource:
    places = [place for place in (entry.at, entry.on) if place is not None]
    if len(places) != 1:
        raise InputError(f"points[{number}] needs one place. Give at, as coordinates or a group of points.")
    return PointSource(places[0], read_formula(domain, f"points[{number}].rate", entry.rate))


def read_exchange(domain: Domain, keys: ExchangeSection | None) -> Exchange | None:
    if keys is None:
        return None
    return Exchange(**{key: read_formula(domain, f"exchange.{key}", value) for key, value in keys})


def read_boundary(domain: Domain, entries: list[BoundarySection]) -> list[Value | Flux | Transfer]:
    boundary = []
    for place, entry in enumerate(entries, start=1):
        with at(f"boundary[{place}]"):
            boundary.append(_boundary(domain, entry))
    return boundary


def read_experiment(domain: Domain, keys: ExperimentSection, data: measured.Field | Sensors | None) -> Experiment:
    boundary = read_boundary(domain, keys.boundary)
    noise = Noise(**keys.noise.model_dump()) if isinstance(keys.noise, NoiseSection) else keys.noise
    source = keys.source
    if isinstance(source, UnknownSection) and not source.name and any(g.name == "guess" for g in domain.groups):
        source = {"guess": source.guess}
    return Experiment(
        source=read_formula(domain, "source", source),
        points=[_point(domain, number, entry) for number, entry in enumerate(keys.points or [], start=1)],
        exchange=read_exchange(domain, keys.exchange),
        boundary=boundary,
        data=data,
        noise=noise,
    )
