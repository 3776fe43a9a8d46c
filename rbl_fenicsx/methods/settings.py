"""The solver's settings: the keys of [solver] and the keywords of `reconstruct`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.validation import Count, Positive, Section, Whole, validated

PAPER = {"step": "paper", "momentum": False, "variable": "linear", "estimator": "residual", "tau": 2.5}
NEWTON = "reduced-newton"


class Traits(NamedTuple):
    """What a method can do.

    Attributes:
        is_automatic: It finds its own noise level, weight and subdomains, and fits unknown numbers.
        usual_solves: Several times what a run takes for each experiment, before it asks for a second opinion.
    """

    is_automatic: bool = False
    keeps_snapshots: bool = False
    has_outer_steps: bool = True
    usual_solves: int = 400
    penalties: tuple[str, ...] = ("none", "smooth")


METHODS = {
    NEWTON: Traits(is_automatic=True, keeps_snapshots=True, penalties=("auto", "none", "smooth", "tv")),
    "rbl": Traits(keeps_snapshots=True, usual_solves=70),
    "gauss-newton": Traits(penalties=("none", "smooth", "tv")),
    "landweber": Traits(has_outer_steps=False),
}


class Settings(Section):
    """Every setting of a reconstruction. docs/problem-file.md explains them."""

    method: Literal["rbl", "reduced-newton", "landweber", "gauss-newton"] = Field(
        "rbl", description='"reduced-newton", "rbl", "landweber" or "gauss-newton"'
    )
    preset: Literal["default", "paper"] = Field("default", description='"default" or "paper"')
    step: Literal["auto", "paper"] | Positive = Field("auto", description='"auto", "paper" or a positive number')
    momentum: bool = Field(True, description="true or false")
    variable: Literal["log", "linear"] = Field("log", description='"log" or "linear"')
    estimator: Literal["flux", "residual"] = Field("flux", description='"flux" or "residual"')
    tau: float = Field(1.2, ge=1, description="a number of at least 1")
    trust: Positive = Field(0.5, description="a positive number, the estimator's limit in units of δ")
    penalty: Literal["auto", "none", "smooth", "tv"] = Field("none", description='"auto", "none", "smooth" or "tv"')
    weight: Positive = Field(1.0, description="a positive factor on the automatic weight")
    outliers: Literal["report", "drop"] = Field("report", description='"report" or "drop"')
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

    @property
    def traits(self) -> Traits:
        return METHODS[self.method]


_ONLY_NEWTON = {"weight": 1.0, "outliers": "report"}


def _newton_settings(given: Mapping[str, Any]) -> Settings:
    settings = validated(Settings, {"penalty": "auto", **given, "method": NEWTON})
    for key, value in (("preset", "default"), ("step", "auto"), ("variable", "log")):
        if getattr(settings, key) != value:
            raise InputError(f'method = "{NEWTON}" takes only {key} = "{value}". Remove {key}, or use method = "rbl".')
    return settings


def resolve(given: Mapping[str, Any], needs_newton: bool = False) -> Settings:
    """Fill in the defaults and the preset's values, and refuse combinations that are not offered.

    Args:
        needs_newton: The problem has a survey, an unknown number or no noise level.
    """
    if given.get("method", NEWTON if needs_newton and given.get("preset") != "paper" else None) == NEWTON:
        return _newton_settings(given)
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
    for key, usual in _ONLY_NEWTON.items():
        if getattr(settings, key) != usual:
            raise InputError(f'{key} is not offered with method = "{settings.method}". Add method = "{NEWTON}".')
    if settings.penalty not in settings.traits.penalties:
        raise InputError(
            f'penalty = "{settings.penalty}" is not offered with method = "{settings.method}". '
            'Use method = "reduced-newton", or penalty = "smooth".'
        )
    if settings.method == "gauss-newton":
        if given.get("step", "auto") != "auto":
            raise InputError('method = "gauss-newton" chooses its own step. Use step = "auto", or method = "rbl".')
        settings = settings.model_copy(update={"step": "auto"})
    return settings


def settings_for(
    system: AffineSystem, noise_is_known: bool, given: Mapping[str, Any], prefers_newton: bool = False
) -> Settings:
    """Resolve the settings for a problem, and refuse a method that cannot solve it."""
    prefers_newton |= given.get("penalty") == "auto"
    settings = resolve(
        given, bool(prefers_newton or system.ports or system.unknowns or system.in_time or not noise_is_known)
    )
    if settings.traits.is_automatic:
        return settings
    method = f'method = "{settings.method}"' if "method" in given else 'preset = "paper"'
    remedy = f'use method = "{NEWTON}"'
    if system.in_time:
        raise InputError(f"{method} cannot fit measurements in time. Remove it, or {remedy}.")
    if system.stiffness.shifts is not None:
        raise InputError(f"{method} cannot run a profile (2.5D). Remove it, or {remedy}.")
    if system.unknowns:
        raise InputError(
            f"{system.unknowns[0].name} is unknown, and {method} fits only σ. Give its number, or {remedy}."
        )
    if not noise_is_known:
        raise InputError(
            f"noise is missing, and {method} needs it in order to stop. Give its std, its relative size or delta "
            f"(a field can also have it estimated, and a table can bring a std column), or {remedy}."
        )
    return settings
