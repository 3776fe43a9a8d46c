"""From settings to a finished iteration: begins it, picks the method, and chooses what to return."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate
from rbl_fenicsx.methods.control.stopping import FAR_ABOVE, RESUMABLE, Reason, Stop
from rbl_fenicsx.methods.gauss_newton import gauss_newton
from rbl_fenicsx.methods.landweber import landweber
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.rbl import rbl
from rbl_fenicsx.methods.reduced_newton import reduced_newton
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.methods.steps.penalties import make_penalty
from rbl_fenicsx.methods.steps.start_factor import fit_start_factor
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.snapshots import Snapshot


@dataclass(frozen=True, eq=False)
class Outcome:
    """Attributes:
    point: The full model at `sigma`; None if no linear solve succeeded there.
    detail: What the linear solver said, if it failed.
    """

    reason: Reason
    sigma: Array
    misfit: float | None
    point: Point | None
    detail: str = ""


def iterate(run: Run, bounds: tuple[float, float] | None, snapshots: Iterable[Snapshot] = ()) -> Outcome:
    """Run the method of `run.settings` to its end. Collective."""
    try:
        _iterate(run, bounds, snapshots)
    except Stop as stop:
        return _conclude(run, stop.reason)
    except LinearSolveError as failure:
        return _conclude(run, Reason.SOLVER_FAILED, str(failure))
    raise RuntimeError("a method returned without a reason")


def _iterate(run: Run, bounds: tuple[float, float] | None, snapshots: Iterable[Snapshot]) -> None:
    model, settings, state = run.model, run.settings, run.state
    free = model.system.parameters.free
    lower, upper = bounds or (-np.inf, np.inf)
    variable = Variable(settings.variable == "log", np.where(free, lower, -np.inf), np.where(free, upper, np.inf))
    point = model.evaluate(
        state.iterate.sigma, factors=np.array(state.newton.factors) if state.newton.factors else None
    )
    level_is_open = variable.logarithmic and settings.safeguarded and not model.has_reference
    if not state.history and level_is_open and settings.max_steps:
        with run.setup():
            point, state.start_factor = fit_start_factor(run, variable, point)
        state.origin, state.iterate = point.sigma, Iterate.at_rest(point.sigma)
    if settings.method == "reduced-newton":
        reduced_newton(run, variable, point, snapshots)
    penalty = make_penalty(settings.penalty, model)
    if settings.method == "gauss-newton":
        gauss_newton(run, variable, penalty, point)
    elif settings.method == "landweber":
        landweber(run, Descent(run, variable, penalty), point)
    else:
        rbl(run, Descent(run, variable, penalty), point, snapshots)


def _conclude(run: Run, reason: Reason, detail: str = "") -> Outcome:
    candidates, point = run.state.candidates, run.latest
    if not candidates:
        return Outcome(reason, run.state.iterate.sigma, None, None, detail)
    if point is not None and run.settings.method == "reduced-newton":
        return _conclude_newton(run, point, reason, detail)
    if point is not None and point.misfit <= run.target:
        reason = reason if reason == Reason.START_FITS else Reason.DISCREPANCY
        return Outcome(reason, point.sigma, point.misfit, point)
    if reason in RESUMABLE:
        run.checkpoint()
    overfitted = reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS) and candidates[-1].misfit > run.target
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
    with suppress(LinearSolveError):
        point = run.model.confirm(point)
    if reason == Reason.SETTLED and point.misfit > FAR_ABOVE * (run.model.given_delta or np.inf):
        reason = Reason.STAGNATION
    return Outcome(reason, point.sigma, point.misfit, point, detail)
