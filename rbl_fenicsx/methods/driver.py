"""From settings to a finished iteration: begins it, picks the method, and chooses what to return."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate
from rbl_fenicsx.methods.control.stopping import FAR_ABOVE, NEARLY_AS_GOOD, RESUMABLE, Reason, Stop
from rbl_fenicsx.methods.gauss_newton import gauss_newton
from rbl_fenicsx.methods.landweber import landweber
from rbl_fenicsx.methods.newton.weight import HELD_BACK, WeightState
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.rbl import rbl
from rbl_fenicsx.methods.reduced_newton import reduced_newton
from rbl_fenicsx.methods.second_opinion import SecondOpinion
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.methods.steps.penalties import make_penalty
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.snapshots import Snapshot

LITTLE = 0.5  # a misfit, as a share of the data, at which the model explains little
NEARLY_EXACT = 1e-3  # of the data; a misfit below it needs no excuse
ABSURD = 1e6  # a factor on the start or on a guess


class Doubt(Enum):
    """Why a fit that has settled does not count as converged."""

    FAR_ABOVE = auto()
    HELD_BACK = auto()
    EXPLAINS_LITTLE = auto()
    RAN_OFF = auto()


@dataclass(frozen=True, eq=False)
class Outcome:
    """Attributes:
    point: The full model at `sigma`; None if no linear solve succeeded there.
    detail: What the linear solver said, if it failed.
    within_reach, least_misfit: The `SecondOpinion` on another method's target.
    on_bounds: Whether the reduced Newton method ended with some of σ on a bound.
    """

    reason: Reason
    sigma: Array
    misfit: float | None
    point: Point | None
    detail: str = ""
    doubt: Doubt | None = None
    within_reach: bool | None = None
    least_misfit: float | None = None
    on_bounds: bool = False


def iterate(run: Run, snapshots: Iterable[Snapshot] = (), again: bool = False) -> Outcome:
    """Run the method of `run.settings` to its end; `again` if it begins anew after a history. Collective."""
    variable, opinion = run.stages.bounds(run.settings.variable == "log"), SecondOpinion(run)
    # A step that the user fixed asks for the textbook iteration, however long it takes.
    run.adviser = opinion if run.settings.safeguarded else None
    try:
        _iterate(run, variable, snapshots, again or not run.state.history)
    except Stop as stop:
        if stop.reason == Reason.STAGNATION and run.state.candidates[-1].misfit > run.target:
            opinion.ask()
        outcome = _conclude(run, stop.reason, least_misfit=opinion.misfit)
        return replace(outcome, within_reach=opinion.within_reach, least_misfit=opinion.misfit)
    except LinearSolveError as failure:
        return _conclude(run, Reason.SOLVER_FAILED, str(failure))
    raise RuntimeError("a method returned without a reason")


def _iterate(run: Run, variable: Variable, snapshots: Iterable[Snapshot], at_start: bool) -> None:
    model, settings, state = run.model, run.settings, run.state
    point = model.evaluate(state.iterate.sigma, factors=np.array(state.factors) if state.factors else None)
    level_is_open = variable.logarithmic and settings.safeguarded and not model.has_reference
    level_is_open &= model.system.units is None
    if at_start and level_is_open and settings.max_steps:
        with run.setup():
            point, state.start_factor = model.with_level(point, (variable.lower, variable.upper), run.target)
        state.origin, state.iterate = point.sigma, Iterate.at_rest(point.sigma)
    if settings.traits.is_automatic:
        reduced_newton(run, point, snapshots)
    penalty = make_penalty(settings.penalty, model)
    if settings.method == "gauss-newton":
        gauss_newton(run, variable, penalty, point)
    elif settings.method == "landweber":
        landweber(run, Descent(run, variable, penalty), point)
    else:
        rbl(run, Descent(run, variable, penalty), point, snapshots)


def _conclude(run: Run, reason: Reason, detail: str = "", least_misfit: float | None = None) -> Outcome:
    candidates, point = run.state.candidates, run.latest
    if not candidates:
        return Outcome(reason, run.state.iterate.sigma, None, None, detail)
    if point is not None and run.settings.traits.is_automatic:
        return _conclude_newton(run, point, reason, detail)
    if point is not None and point.misfit <= run.target:
        reason = reason if reason == Reason.START_FITS else Reason.DISCREPANCY
        return Outcome(reason, point.sigma, point.misfit, point)
    if reason in RESUMABLE:
        run.checkpoint()
    overfitted = reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS) and candidates[-1].misfit > run.target
    overfitted &= candidates[-1].misfit < NEARLY_AS_GOOD * (least_misfit or np.inf)
    misfit, sigma = candidates[0 if overfitted else -1]
    if point is None or point.sigma is not sigma:
        try:
            point = run.model.evaluate(sigma)
        except LinearSolveError:
            point = None
    return Outcome(Reason.DISCREPANCY if misfit <= run.target else reason, sigma, misfit, point, detail)


def _conclude_newton(run: Run, point: Point, reason: Reason, detail: str) -> Outcome:
    if reason in RESUMABLE or reason == Reason.MAX_OUTER_STEPS:
        run.checkpoint()
    if run.change_model(last=True) is not None:
        point, run.reduced, run.penalty = run.latest or point, None, None
    with suppress(LinearSolveError):
        point = run.model.confirm(point)
    doubt = _doubt(run, point) if reason == Reason.SETTLED else None
    limits = run.stages.bounds(logarithmic=True)
    resting = np.isclose(point.sigma, limits.lower, atol=0) | np.isclose(point.sigma, limits.upper, atol=0)
    on_bounds = run.model.system.ranks.sum(float(resting.sum())) > 0
    reason = Reason.STAGNATION if doubt else reason
    return Outcome(reason, point.sigma, point.misfit, point, detail, doubt, on_bounds=on_bounds)


def _doubt(run: Run, point: Point) -> Doubt | None:
    model, system = run.model, run.model.system
    size, attainable = (
        system.data_norm(system.data),
        max(run.state.part(WeightState).estimate, model.given_delta or 0.0),
    )
    variation = system.variation()
    if point.misfit > max(HELD_BACK * attainable, NEARLY_EXACT * variation):
        return Doubt.HELD_BACK
    if model.given_delta:
        return Doubt.FAR_ABOVE if point.misfit > FAR_ABOVE * model.given_delta else None
    # An estimated level that the misfit meets shows that the data are simply that noisy.
    is_noise = model.noise_is_known and point.misfit <= run.target
    # Readings far from zero are half explained by any model that gets their level right.
    if not is_noise and point.misfit > min(LITTLE * size, max(0.7 * variation, 0.1 * size)):
        return Doubt.EXPLAINS_LITTLE
    change = np.abs(system.departures(point.sigma, run.state.origin)) * (system.slopes(point.sigma) == point.sigma)
    ran_off = system.ranks.largest(change) > np.log(ABSURD) or (np.abs(point.factors) > ABSURD).any()
    return Doubt.RAN_OFF if ran_off else None
