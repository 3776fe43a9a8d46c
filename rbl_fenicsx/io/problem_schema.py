"""The keys of a problem file. docs/problem-file.md explains them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rbl_fenicsx.schema import Count, Positive, Section, Whole

FORMAT = 1

Formula = float | str
Conductivity = Positive | str | dict[str, Positive]
Place = str | int
_FORMULA = "a number or an expression in quotes"
_CONDUCTIVITY = "a positive number, an expression, a CSV file, or positive numbers by group"
_PLACE = "a group's name or number, or an expression"


class MeshSection(Section):
    file: str | None = Field(None, description="the path of a mesh, in quotes")
    tags: list[str] | None = Field(None, description="a list of XDMF files")
    cells: Annotated[list[Count], Field(min_length=2, max_length=3)] | None = Field(
        None, description="two or three positive whole numbers, such as [150, 150]"
    )
    size: list[Positive] | None = Field(None, description="two or three positive lengths")
    cell_type: Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = Field(
        None, description='"triangle", "quadrilateral", "tetrahedron" or "hexahedron"'
    )
    degree: Annotated[Whole, Field(ge=1, le=2)] = Field(1, description="1 or 2")


class ConductivitySection(Section):
    subdomains: list[Count] | Literal["tags", "cells"] | None = Field(
        None, description='a grid of positive whole numbers such as [30, 30], "tags" or "cells"'
    )
    start: Conductivity | None = Field(None, description=_CONDUCTIVITY)
    truth: Conductivity | None = Field(None, description=_CONDUCTIVITY)
    bounds: list[Positive] | None = Field(None, description="two positive numbers, [low, high]")
    fixed: list[Place] = Field([], description="a list of groups or expressions")


class BoundarySection(Section):
    on: Place = Field(description='a group\'s name or number, "all", a side such as "left", or an expression')
    value: Formula | None = Field(None, description=_FORMULA)
    flux: Formula | None = Field(None, description=_FORMULA)
    transfer: Formula | None = Field(None, description=_FORMULA)
    ambient: Formula | None = Field(None, description=_FORMULA)


class DataSection(Section):
    file: str = Field(description="the path of the data, in quotes")
    kind: Literal["field", "sensors"] = Field(description='"field" or "sensors"')
    column: str | None = Field(None, description="the name of a column, in quotes")
    sheet: str | None = Field(None, description="the name of a sheet, in quotes")
    region: Place | None = Field(None, description=_PLACE)
    scale: Positive | None = Field(None, description="a positive factor on the coordinates")


class NoiseSection(Section):
    std: Positive | None = Field(None, description="a positive standard deviation")
    delta: Positive | None = Field(None, description="a positive size in the data norm")
    relative: Positive | None = Field(None, description="a positive share, such as 0.01 for 1 %")


class ExperimentSection(Section):
    source: Formula | dict[str, float] = Field(0.0, description=f"{_FORMULA}, or numbers by group")
    boundary: list[BoundarySection] = Field([], description='a list of entries such as { on = "all", value = 0.0 }')
    data: DataSection | None = Field(None, description='a table such as { file = "u.csv", kind = "field" }')
    noise: NoiseSection | Literal["estimate"] | None = Field(
        None, description='{ std = ... }, { delta = ... }, { relative = ... } or "estimate"'
    )


class ProblemSection(Section):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = Field(
        FORMAT, description=f"{FORMAT}, or upgrade rbl-fenicsx if the file comes from a newer release"
    )
    mesh: MeshSection = Field(description="a [mesh] table with a file or cells")
    conductivity: ConductivitySection = Field(description="a [conductivity] table")
    experiment: list[ExperimentSection] = Field(
        min_length=1, description="one or more [[experiment]] tables, with two brackets"
    )
    solver: dict[str, Any] = Field({}, description="a [solver] table")
