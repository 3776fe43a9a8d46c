"""The repeat loop of Algorithm 2: Landweber steps on the reduced model while it is trusted."""

from collections.abc import Callable
from math import inf

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.reduced.rbl.fast_loop import FastLoop, Position
from rbl_fenicsx.reduced.rbl.model import ReducedModel, ReducedPoint

Estimator = Callable[[ReducedPoint], float]

LONGEST_STRIDE = 200_000  # about a second, so that signals and checkpoints are not kept waiting


class InnerLoop:
    """Moves `run.state.iterate` as far as the present bases allow.

    The plain loop in `__call__` is the definition and takes every decision. The compiled loop
    only skips over steps at which nothing would be decided.
    """

    def __init__(self, run: Run, descent: Descent, reduced: ReducedModel, estimator: Estimator) -> None:
        self._run, self._descent, self._reduced, self._estimator = run, descent, reduced, estimator
        self._trust = run.settings.trust * run.model.delta
        self._may_skip = descent.is_plain and not run.settings.check_every_step

    def __call__(self) -> ReducedPoint:
        """Run to the end and return the reduced solution there."""
        run, descent, state = self._run, self._descent, self._run.state
        point = self._reduced.evaluate(state.iterate.sigma)
        # A short run is not worth compiling for, nor a short loop worth forming the small matrix.
        taken, skip_at = 0, max(2, 100 - state.steps, len(self._reduced) ** 2 // 150)
        while True:
            trial = descent.advance(state.iterate, point.gradient())
            if not descent.is_usable(trial.sigma):
                if not taken:  # the gradient was the full model's, so the step is to blame
                    raise descent.failure
                return point
            run.count_steps()
            trial_point = self._reduced.evaluate(trial.sigma)
            bound = self._estimator(trial_point)
            ends = not (trial_point.misfit > run.target and bound <= self._trust)
            rise = trial_point.misfit - point.misfit if run.settings.safeguarded else -inf
            # The first step has the full model's gradient; if the bases cannot tell its gain, that model must.
            ends |= not taken and 0 <= rise < bound
            if not ends and rise >= 0:
                if taken and trial.age <= 1:  # the step worked before, so the dual basis is to blame
                    return point
                state.iterate = descent.back_off(trial, point.sigma)
            else:
                state.iterate, point, taken = trial, trial_point, taken + 1
                run.record(point.sigma, point.misfit, bound, always=ends)
            # A gain that dwindles may be the dual basis's fault too, which no estimator sees.
            if ends or run.plateau.observe(state.effort, point.misfit) or run.limit():
                return point
            if run.adviser and run.adviser.is_due:
                return point
            run.checkpoint(if_due=True)
            if taken >= skip_at and self._may_skip and FastLoop.suits(self._reduced):
                before = state.steps
                point = self._skip(point, bound)
                # On a bound every attempt fails at once, so attempts become rarer.
                skip_at = taken + 8 if state.steps > before + 8 else 2 * taken + 8

    def _skip(self, point: ReducedPoint, bound: float) -> ReducedPoint:
        """Go to the last iterate before a test fails, trying the estimator at growing strides."""
        run, state = self._run, self._run.state
        loop = FastLoop(self._reduced, point.sigma, self._descent.step, run.target, run.settings.safeguarded)
        good, stride, failing = loop.start, 4, inf
        while True:
            room = min(run.plateau.next_mark - state.effort, run.settings.max_steps - state.steps) - 1
            count = min(stride if failing == inf else int(failing - good.steps) // 2, room)
            trial = loop.advance(good, count) if count > 0 else good
            taken = trial.steps - good.steps
            if not taken:
                return point
            trial_point, trial_bound = self._inspect(loop, trial)
            if trial_point is None:
                failing = trial.steps
                continue
            stride = self._next_stride(trial.steps, (trial_bound - bound) / taken, trial_bound)
            good, point, bound = trial, trial_point, trial_bound
            state.iterate = Iterate.at_rest(point.sigma)
            run.count_steps(taken)
            run.record(point.sigma, point.misfit, bound)
            if taken < count or run.limit():
                return point
            run.checkpoint(if_due=True)

    def _inspect(self, loop: FastLoop, position: Position) -> tuple[ReducedPoint | None, float]:
        """Return the iterate and its bound, or None if the plain loop would not have passed it."""
        sigma, variable = loop.sigma(position), self._descent.variable
        inside = (sigma > 0) & (sigma >= variable.lower) & (sigma <= variable.upper)
        if self._run.ranks.any(not inside.all()):
            return None, inf
        point = self._reduced.evaluate(sigma)
        bound = self._estimator(point)
        return (point if bound <= self._trust else None), bound

    def _next_stride(self, taken: int, slope: float, bound: float) -> int:
        """Aim short of where the estimator is heading for its limit: steps past it are wasted."""
        distance = 0.7 * (self._trust - bound) / slope if slope > 0 else inf
        return int(min(max(distance, 4 + taken / 500), 6 * taken, LONGEST_STRIDE))
