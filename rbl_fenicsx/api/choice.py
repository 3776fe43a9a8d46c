"""Which method runs, and why."""

from collections.abc import Mapping
from typing import Any

from rbl_fenicsx.methods.settings import NEWTON, Settings, resolve, settings_for
from rbl_fenicsx.model.coercivity import why_unbounded
from rbl_fenicsx.model.problem import Problem

_OF_LANDWEBER = {"method", "preset", "step", "variable", "momentum", "estimator", "trust", "check_every_step"}


def _for_own_forms(problem: Problem, given: Mapping[str, Any], settings: Settings) -> tuple[Settings, str]:
    system, why = problem.discretisation.system, None
    if not settings.traits.is_automatic and system.units is not None:
        why = "needs positive Parameters"
    elif settings.method == "rbl" and (cause := why_unbounded(problem.discretisation, problem.start)):
        why = f"has no bound on its error, since {cause}"
    if why is not None:
        others = {key: value for key, value in given.items() if key not in _OF_LANDWEBER}
        return resolve(others, True), f'method = "{settings.method}" {why}. Running method = "{NEWTON}" in its place.'
    if settings.method == "rbl" and settings.estimator == "flux" and not system.is_symmetric:
        line = 'The flux estimator needs a symmetric form. Running method = "rbl" with estimator = "residual".'
        return settings.model_copy(update={"estimator": "residual"}), line
    return settings, ""


def chosen_settings(problem: Problem, given: Mapping[str, Any]) -> tuple[Settings, str]:
    """Return the settings, and a line on the method that runs unless it is the one that the user named. Collective."""
    system = problem.discretisation.system
    settings = settings_for(system, problem.delta is not None, given, problem.needs_newton)
    if problem.discretisation.own is not None:
        return _for_own_forms(problem, given, settings)
    if system.in_time or "method" in given or given.get("preset") == "paper":
        return settings, ""
    if not settings.traits.is_automatic:
        return settings, (
            f'Running method = "{settings.method}", since subdomains, a start and a noise level are all given. '
            f'method = "{NEWTON}" would give error bars, and as a rule a sharper image with far less error.'
        )
    if problem.delta is None or system.unknowns or system.stiffness.shifts is not None:
        needs = "a number is unknown" if system.unknowns else "no noise level is given"
        why = "this is a profile" if system.stiffness.shifts is not None else needs
        return settings, f'Running method = "{NEWTON}", since {why}. method = "rbl" cannot solve that.'
    why = "this is a survey" if system.ports else "the problem is not in the paper's form, with all given by hand"
    other = 'method = "rbl" would stop at the noise level, with a smoother image and no error bars.'
    return settings, f'Running method = "{NEWTON}", since {why}. {other}'
