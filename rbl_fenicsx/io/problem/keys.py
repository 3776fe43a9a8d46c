"""The keys of a problem file. docs/problem-file.md explains them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from rbl_fenicsx.io.problem.experiment_section import ExperimentSection
from rbl_fenicsx.io.problem.in_time.sections import CapacitySection, TimeSection
from rbl_fenicsx.io.problem.mesh_section import MeshSection
from rbl_fenicsx.io.problem.survey_section import SurveySection
from rbl_fenicsx.io.problem.values import PlaceKey
from rbl_fenicsx.validation import Count, Positive, Section, Whole

FORMAT = 1

Conductivity = Positive | str | dict[str, Positive]
_CONDUCTIVITY = "a positive number, an expression, a CSV file, or positive numbers by group"


class ConductivitySection(Section):
    subdomains: list[Count] | Literal["auto", "tags", "cells"] = Field(
        "auto", description='"auto", a grid of positive whole numbers such as [30, 30], "tags" or "cells"'
    )
    start: Conductivity = Field("auto", description=f'"auto", {_CONDUCTIVITY}')
    truth: Conductivity | None = Field(None, description=_CONDUCTIVITY)
    anisotropy: list[Positive] | dict[str, list[Positive]] | None = Field(
        None, description="a positive factor for each axis, such as [1, 0.25], or such lists by group"
    )
    bounds: list[Positive] | None = Field(None, description="two positive numbers, [low, high]")
    fixed: list[PlaceKey] = Field([], description="a list of groups or expressions")


class ProblemSection(Section):
    format: Annotated[Whole, Field(ge=1, le=FORMAT)] = Field(
        FORMAT, description=f"{FORMAT}, or upgrade rbl-fenicsx if the file comes from a newer release"
    )
    mesh: MeshSection = Field(MeshSection.model_validate({}), description="a [mesh] table with a file or cells")
    conductivity: ConductivitySection = Field(
        ConductivitySection.model_validate({}), description="a [conductivity] table"
    )
    capacity: CapacitySection | None = Field(None, description="a [capacity] table")
    time: TimeSection | None = Field(None, description="a [time] table")
    experiment: list[ExperimentSection] = Field([], description="[[experiment]] tables, with two brackets")
    survey: list[SurveySection] = Field([], description="[[survey]] tables, with two brackets")
    solver: dict[str, Any] = Field({}, description="a [solver] table")
