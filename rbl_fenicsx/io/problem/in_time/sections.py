"""The tables [time] and [capacity], and histories."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rbl_fenicsx.affine.history import History
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.own.description import Parameter
from rbl_fenicsx.io.measurements.logs import Clock, moment, read_history
from rbl_fenicsx.io.problem.values import FORMULA, OR_UNKNOWN, FormulaKey, UnknownSection, beside, read_formula
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.validation import Positive, Section

OR_HISTORY = ', or in time { steps = [[0, 1.5], [60, 0]] } or { file = "log.csv" }'
_Rows = Annotated[list[Annotated[list[float], Field(min_length=2, max_length=2)]], Field(min_length=1)]
_Date = Annotated[
    str, BeforeValidator(lambda value: value.isoformat() if isinstance(value, date | datetime) else value)
]
_ROWS = "rows of a time and a value, such as [[0, 1.5], [60, 0]]"
_CAPACITY = "a positive number, an expression, or positive numbers by group"


class TimeSection(Section):
    unit: Literal["ms", "s", "min", "h", "d"] | None = Field(None, description='"ms", "s", "min", "h" or "d"')
    start: _Date | None = Field(None, description='the date of t = 0, such as "2024-05-31 14:30:00"')
    day_first: bool | None = Field(None, description="true if 05/06/2025 is in June, false if in May")

    def clock(self) -> Clock:
        with at("time.start"):
            return Clock(self.unit, None if self.start is None else moment(self.start, self.day_first), self.day_first)


class CapacitySection(Section):
    value: Positive | str | UnknownSection | dict[str, Positive] | None = Field(
        None, union_mode="left_to_right", description=_CAPACITY + OR_UNKNOWN
    )
    start: Positive | str | dict[str, Positive] | None = Field(None, description=_CAPACITY)
    bounds: list[Positive] | None = Field(None, description="two positive numbers, [low, high]")

    def capacity(self, domain: Domain, as_known: bool = False) -> Any:
        """With `as_known`, an image is its start."""
        with at("capacity"):
            if (self.value is None) == (self.start is None) or (self.bounds and self.start is None):
                raise InputError("give either value, or for an image start and perhaps bounds.")
            found = read_formula(domain, *(("value", self.value) if self.start is None else ("start", self.start)))
            return (
                found
                if self.start is None or as_known
                else Parameter(domain.mesh, "capacity", found, bounds=self.bounds)
            )


class HistorySection(Section):
    steps: _Rows | bool = Field(False, description=f"{_ROWS}, or true beside a file")
    ramps: _Rows | None = Field(None, description=_ROWS)
    file: str | None = Field(None, description="the path of a table with times, in quotes")
    column: str | None = Field(None, description="the name of a column, in quotes")
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    factor: FormulaKey | UnknownSection | dict[str, float] = Field(
        1.0, union_mode="left_to_right", description=FORMULA + OR_UNKNOWN
    )

    def history(self, domain: Domain, folder: Path, clock: Clock) -> History:
        """Collective."""
        rows = [each for each in (self.steps, self.ramps) if isinstance(each, list)]
        if len(rows) + (self.file is not None) != 1 or (rows and (self.column or self.sheet or self.steps is True)):
            raise InputError("a history needs its rows as exactly one of steps, ramps and file.")
        if self.file is None:
            times, values = zip(*rows[0], strict=True)
        else:
            path = beside(folder, self.file)
            times, values = from_root(domain.comm, lambda: read_history(path, clock, self.column, self.sheet))  # type: ignore[assignment]
        return History(times, values, steps=bool(self.steps), factor=read_formula(domain, "factor", self.factor))
