"""Asks the reduced Newton method whether a target that another method is slow to meet can be met at all."""

from math import log

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.methods.control.run import Observer, Run
from rbl_fenicsx.methods.control.state import Iterate, Progress, State
from rbl_fenicsx.methods.control.stopping import Reason, Stop
from rbl_fenicsx.methods.newton.weight import beyond_reach
from rbl_fenicsx.methods.reduced_newton import reduced_newton
from rbl_fenicsx.methods.settings import NEWTON, Settings

USUAL_STEPS = 4000  # with momentum; several times what a run takes
HOPELESS_STEPS = 200_000
CLOSE_ENOUGH = 1.3  # times the least misfit, about as the default τ is to δ


class _UntilItFits(Observer):
    def __init__(self, run: Run) -> None:
        self._run, self._fits = run, False

    def progress(self, row: Progress, sigma: Array) -> None:
        self._fits |= row.residual <= self._run.target

    def request(self) -> Reason | None:
        return Reason.CALLBACK if self._fits else self._run.observer.request()


class SecondOpinion:
    """Implements `Adviser`. All methods are collective.

    Attributes:
        misfit: The least that the reduced Newton method reached; None if it has not been asked, or failed.
        within_reach: Whether the target can be met; None if that is not established.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._has_been_asked, self._has_judged = run, False, False
        self.misfit: float | None = None
        self.within_reach: bool | None = None

    @property
    def is_due(self) -> bool:
        has_many_steps = self._run.settings.momentum and self._run.state.steps >= USUAL_STEPS
        return has_many_steps and not self._has_judged

    @property
    def _length(self) -> float:
        run = self._run
        solves = (run.model.solves - run.state.setup_solves) / run.model.system.stiffness.experiments
        return solves / run.settings.traits.usual_solves

    def ask(self) -> None:
        if self._has_been_asked:
            return
        run, model, origin, self._has_been_asked = self._run, self._run.model, self._run.state.origin, True
        keys = {"method": NEWTON, "penalty": "tv", "max_outer_steps": 60, "max_steps": 1000}
        state = State(Iterate.at_rest(origin), origin, pde_solves=model.solves)
        other = Run(run.stages, run.settings.model_copy(update=keys), state, _UntilItFits(run))
        with run.setup():
            try:
                reduced_newton(other, model.evaluate(origin), ())
            except Stop as stop:
                self._judge(min(row.residual for row in state.history), stop.reason == Reason.SETTLED)
            except LinearSolveError:
                return

    def _judge(self, misfit: float, has_settled: bool) -> None:
        self.misfit = misfit
        if misfit <= self._run.target:
            self.within_reach = True
        elif has_settled and 0.95 * beyond_reach(self._run.model) * misfit > self._run.target:  # with no penalty
            self.within_reach = False

    def advises_to_stop(self, best: float) -> bool:
        """Return whether a run whose lowest misfit is `best` has nothing more to gain in reasonable time."""
        if self.is_due or self._length >= 1:
            self._has_judged |= self.is_due
            self.ask()
        if self.within_reach is False:
            return best <= CLOSE_ENOUGH * (self.misfit or 0.0)
        # A user who has set max_steps has said how long to wait.
        is_patient = self._run.settings.max_steps != Settings.model_fields["max_steps"].default
        if is_patient or self.misfit is None:
            return False
        return self._is_hopeless(best) if self.within_reach else self._length >= 4 and self._is_crawling(best)

    def _is_crawling(self, best: float) -> bool:
        """Return whether the second half of the run has covered less than a third of what is still left."""
        history = self._run.state.history
        before = min(row.residual for row in history if 2 * row.step <= self._run.state.steps)
        return 3 * (before - best) < best - self._run.target

    def _is_hopeless(self, best: float) -> bool:
        """Extend the fall of the misfit over the last seven eighths of the steps, as a power law."""
        history, steps = self._run.state.history, self._run.state.steps
        if steps < USUAL_STEPS:
            return False
        earlier = next(row for row in reversed(history) if 8 * row.step <= steps)
        rate = log(earlier.residual / best) / log(steps / max(earlier.step, 1))
        return log(best / self._run.target) > rate * log(max(HOPELESS_STEPS / steps, 8))
