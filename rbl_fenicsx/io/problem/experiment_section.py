"""The tables [[experiment]]."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field

from rbl_fenicsx.affine.history import History
from rbl_fenicsx.conduction.experiment import Exchange, Experiment, Flux, PointSource, Transfer, Value
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem import measured
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Noise, Sensors
from rbl_fenicsx.io.problem.data_section import DataSection
from rbl_fenicsx.io.problem.in_time.sections import OR_HISTORY, HistorySection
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
_IN_ORDER = Field(union_mode="left_to_right")
_Strength = Annotated[FormulaKey | UnknownSection | dict[str, float], _IN_ORDER]
_Source = Annotated[FormulaKey | UnknownSection | dict[str, float] | HistorySection, _IN_ORDER]
_Level = Annotated[FormulaKey | dict[str, float] | HistorySection, _IN_ORDER]
HistoryReader = Callable[[HistorySection], History] | None


class BoundarySection(Section):
    on: PlaceKey = Field(description='a group\'s name or number, "all", a side such as "left", or an expression')
    value: FormulaKey | HistorySection | None = Field(None, description=FORMULA + OR_HISTORY)
    flux: FormulaKey | UnknownSection | HistorySection | None = Field(
        None, description=FORMULA + OR_UNKNOWN + OR_HISTORY
    )
    transfer: FormulaKey | UnknownSection | None = Field(None, description=FORMULA + OR_UNKNOWN)
    ambient: FormulaKey | HistorySection | None = Field(None, description=FORMULA + OR_HISTORY)


class PointSection(Section):
    at: list[float] | PlaceKey | None = Field(None, description="coordinates such as [0.5, 0.5], or a group of points")
    on: PlaceKey | None = Field(None, description="the name or number of a group of points")
    rate: float | UnknownSection | HistorySection = Field(
        description="a number, positive for inflow" + OR_UNKNOWN + OR_HISTORY
    )


class ExchangeSection(Section):
    transfer: _Strength = Field(description=_IN_CELLS + OR_UNKNOWN)
    ambient: _Level = Field(0.0, description=_IN_CELLS + OR_HISTORY)


class NoiseSection(Section):
    std: Positive | None = Field(None, description="a positive standard deviation")
    delta: Positive | None = Field(None, description="a positive size in the data norm")
    relative: Positive | None = Field(None, description="a positive share, such as 0.01 for 1 %")
    each: Positive | None = Field(None, description="a positive share of each reading, such as 0.03 for 3 %")


class ExperimentSection(Section):
    initial: _Strength | None = Field(None, description=f'"steady", {_IN_CELLS}{OR_UNKNOWN}')
    source: _Source = Field(0.0, description=_IN_CELLS + OR_UNKNOWN + OR_HISTORY)
    points: list[PointSection] | None = Field(
        None, description="a list of entries such as { at = [0.5, 0.5], rate = 1.0 }"
    )
    exchange: ExchangeSection | None = Field(None, description="a table such as { transfer = 5.0, ambient = 20.0 }")
    boundary: list[BoundarySection] = Field([], description='a list of entries such as { on = "all", value = 0.0 }')
    data: DataSection | None = Field(None, description='a table such as { file = "u.csv", kind = "field" }')
    noise: NoiseSection | Literal["estimate"] | None = Field(
        None, description='{ std = ... }, { each = ... }, { delta = ... }, { relative = ... } or "estimate"'
    )

    def require_one_kind(self) -> None:
        for key in ("at", "times") if self.initial is None else ():
            if getattr(self.data, key, None) is not None:
                raise InputError(f"data.{key} is for readings in time. Give the experiment its initial state.")


def _drive(domain: Domain, key: str, value: Any, histories: HistoryReader) -> Any:
    if not isinstance(value, HistorySection):
        return read_formula(domain, key, value)
    with at(key):
        if histories is None:
            raise InputError("a history needs an experiment in time. Give an [[experiment]] its initial state.")
        return histories(value)


def _boundary(domain: Domain, entry: BoundarySection, histories: HistoryReader) -> Value | Flux | Transfer:
    given = {key: _drive(domain, key, value, histories) for key, value in entry if key != "on" and value is not None}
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


def _point(domain: Domain, number: int, entry: PointSection, histories: HistoryReader) -> PointSource:
    places = [place for place in (entry.at, entry.on) if place is not None]
    if len(places) != 1:
        raise InputError(f"points[{number}] needs one place. Give at, as coordinates or a group of points.")
    return PointSource(places[0], _drive(domain, f"points[{number}].rate", entry.rate, histories))


def read_exchange(domain: Domain, keys: ExchangeSection | None, histories: HistoryReader = None) -> Exchange | None:
    if keys is None:
        return None
    return Exchange(**{key: _drive(domain, f"exchange.{key}", value, histories) for key, value in keys})


def read_boundary(
    domain: Domain, entries: list[BoundarySection], histories: HistoryReader = None
) -> list[Value | Flux | Transfer]:
    boundary = []
    for place, entry in enumerate(entries, start=1):
        with at(f"boundary[{place}]"):
            boundary.append(_boundary(domain, entry, histories))
    return boundary


def read_experiment(
    domain: Domain, keys: ExperimentSection, data: measured.Field | Sensors | None, histories: HistoryReader
) -> Experiment:
    histories = None if keys.initial is None else histories
    boundary = read_boundary(domain, keys.boundary, histories)
    noise = Noise(**keys.noise.model_dump()) if isinstance(keys.noise, NoiseSection) else keys.noise
    source = keys.source
    if isinstance(source, UnknownSection) and not source.name and any(g.name == "guess" for g in domain.groups):
        source = {"guess": source.guess}
    return Experiment(
        initial="steady" if keys.initial == "steady" else read_formula(domain, "initial", keys.initial),
        source=_drive(domain, "source", source, histories),
        points=[_point(domain, number, entry, histories) for number, entry in enumerate(keys.points or [], start=1)],
        exchange=read_exchange(domain, keys.exchange, histories),
        boundary=boundary,
        data=data,
        noise=noise,
    )
