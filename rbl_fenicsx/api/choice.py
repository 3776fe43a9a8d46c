"""Which method runs, and why."""

from collections.abc import Mapping
from typing import Any

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.methods.settings import NEWTON, Settings, settings_for
from rbl_fenicsx.model.problem import Problem


def chosen_settings(problem: Problem, given: Mapping[str, Any]) -> tuple[Settings, str]:
    """Return the settings, and where the user has named no method, a line on the one that runs."""
    system = problem.discretisation.system
    settings = settings_for(system, problem.delta is not None, given, problem.needs_newton)
    if problem.discretisation.own is not None:
        if settings.traits.is_automatic or (not settings.traits.keeps_snapshots and system.units is None):
            return settings, ""
        lacks = "has no bound on its error for a form of your own" if system.units is None else "needs positive values"
        raise InputError(f'method = "{settings.method}" {lacks}. Leave it out, and method = "{NEWTON}" runs.')
    if "method" in given or given.get("preset") == "paper":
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
