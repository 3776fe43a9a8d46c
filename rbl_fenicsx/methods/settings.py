"""The solver's settings: the keys of [solver] and the keywords of `reconstruct`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.validation import Count, Positive, Section, Whole, validated

PAPER = {"step": "paper", "momentum": False, "variable": "linear", "estimator": "residual", "tau": 2.5}


class Settings(Section):
    """Every setting of a reconstruction. docs/problem-file.md explains them."""

    method: Literal["rbl", "landweber", "gauss-newton"] = Field(
        "rbl", description='"rbl", "landweber" or "gauss-newton"'
    )
    preset: Literal["default", "paper"] = Field("default", description='"default" or "paper"')
    step: Literal["auto", "paper"] | Positive = Field("auto", description='"auto", "paper" or a positive number')
    momentum: bool = Field(True, description="true or false")
    variable: Literal["log", "linear"] = Field("log", description='"log" or "linear"')
    estimator: Literal["flux", "residual"] = Field("flux", description='"flux" or "residual"')
    tau: float = Field(1.2, ge=1, description="a number of at least 1")
    trust: Positive = Field(0.5, description="a positive number, the estimator's limit in units of δ")
    penalty: Literal["none", "smooth", "tv"] = Field("none", description='"none", "smooth" or "tv"')
    check_every_step: bool = Field(False, description="true or false")
    max_steps: Annotated[Whole, Field(ge=0)] = Field(10_000_000, description="a whole number")
    max_outer_steps: Count = Field(500, description="a positive whole number")
    max_basis: Annotated[Count, Field(ge=4, le=1000)] = Field(48, description="a whole number from 4 to 1000")
    basis_memory: Positive = Field(2000.0, description="a positive number of megabytes a rank")
    sensitivity_probes: Annotated[Whole, Field(ge=0, le=1000)] = Field(12, description="a whole number from 0 to 1000")
    time_limit: Positive | None = Field(None, description="a positive number of seconds")
    checkpoint_interval: Positive = Field(60.0, description="a positive number of seconds")
    petsc: dict[str, str | bool | int | float | None] = Field(
        {}, description='a table of PETSc options, such as { ksp_type = "cg", pc_type = "gamg" }'
    )

    @property
    def safeguarded(self) -> bool:
        """Whether the step adapts. A step that the user gave is taken as it is."""
        return self.step == "auto"


def resolve(given: Mapping[str, Any]) -> Settings:
    """Fill in the preset's values and refuse combinations that are not offered."""
    paper = given.get("preset") == "paper"
    settings = validated(Settings, {**PAPER, **given} if paper else given)
    if paper and "trust" not in given:
        if settings.tau > 2:
            settings = settings.model_copy(update={"trust": settings.tau - 2})
        elif settings.method == "rbl":
            raise InputError(
                f"the paper's trust limit, tau - 2, needs tau > 2 and tau is {settings.tau}. "
                "Raise tau, or also set trust = 0.5."
            )
    if settings.penalty == "tv" and settings.method != "gauss-newton":
        raise InputError(
            f'penalty = "tv" is not offered with method = "{settings.method}". '
            'Use method = "gauss-newton", or penalty = "smooth".'
        )
    if settings.method == "gauss-newton":
        if given.get("step", "auto") != "auto":
            raise InputError('method = "gauss-newton" chooses its own step. Use step = "auto", or method = "rbl".')
        settings = settings.model_copy(update={"step": "auto"})
    return settings
