"""The reduced Newton method from one frame of a series to the next, on one objective and one basis.

A frame starts from the last one's image, but its penalty counts from the same origin as all others',
so nothing of the last frame stays in it. All methods are collective.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import Stop
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.newton.trust import WIDEST, Trust
from rbl_fenicsx.methods.newton.variables import Jacobian
from rbl_fenicsx.methods.newton.weight import round_off
from rbl_fenicsx.methods.reduced_newton import NEARLY
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

STALE = 0.05  # a change of log σ, as the data feel it, from which the derivative is made anew
BLUR = 0.5  # resolution lengths
FAR = 10.0  # times the usual misfit; after such a jump the origin may be a better start than the last frame
STUCK = 2.0  # times the usual misfit; a fit that ends there may have been held back by the last frame's edges
SLACK = 0.5  # of the spring in one step at most, since one lucky step says little of a basis made for other frames
MOST_SNAPSHOTS = 36  # those of frames long past add little but cost
HASTE = 3.0  # on a concave penalty's negligible gain, whose slow stretches were crossed in the frames before
MOST_STEPS = 60  # of one frame; a first fit takes fewer
LONGEST_TRUST = 8  # frames in a row that the full model does not see
CHANCE = 3.0  # standard deviations of the misfit's square, for noise alone


class Settled(NamedTuple):
    """Attributes:
    is_confirmed: The full model was solved at `trial`.
    has_settled: False if the steps ran out.
    jump: The misfit that the last frame's image has with this frame's data.
    """

    trial: Trial
    is_confirmed: bool = True
    has_settled: bool = True
    jump: float = 0.0


class _KeptJacobian(Jacobian):
    @cached_property
    def _norms(self) -> Array:
        return super().column_norms()

    def column_norms(self) -> Array:
        return self._norms


class KeptObjective(Objective):
    """Keeps a survey's derivative while the image stays near where it was made. A basis makes its own cheaply."""

    kept: tuple[Array, Jacobian] | None = None

    def _jacobian(self, trial: Trial) -> Jacobian:
        if not (self._reduced.is_exact and hasattr(self, "metric")):
            return super()._jacobian(trial)
        if self.kept is None or self.distance(trial.x, self.kept[0]) > STALE:
            self.kept = None  # before the new one takes its memory
            self.kept = trial.x, _KeptJacobian(trial.point.derivative(), self.variables, trial.x)
            self.kept[1].column_norms()
        return copy.copy(self.kept[1])  # a step changes its scale

    def loosened(self, here: Trial) -> Trial:
        """Take a step from a blurred image, with the data linearised about the sharp one.

        A penalty that favours edges also holds them where they are, and a moving body would grow fingers.
        """
        jacobian, memory, penalty, count = self._jacobian(here), self._memory, self.penalty, self.graph.count
        penalty.choose(memory.penalty)
        self._adapt(jacobian, here)
        penalty.adapt(memory.resolution, np.zeros(count))
        solver, x, free = self._run.stages.graph_solver, here.x.copy(), self.variables.free[:count]
        conductances = penalty.weights.T @ (penalty.areas**2 / penalty.volumes)
        solver.set_values((BLUR * memory.resolution) ** 2 * conductances, penalty.volumes, free)
        x[:count] = np.where(free, solver.solve(penalty.volumes * x[:count]), x[:count])
        point = copy.copy(here.point)
        point.residual = point.residual + jacobian.forward(here.x - x)
        lower, upper = np.maximum(self._lower, here.x - WIDEST), np.minimum(self._upper, here.x + WIDEST)
        step = self._step(Trial(x, point), jacobian, here.x, lower, upper, renews=True)
        penalty.follow(step[:count])
        return self.at(np.clip(x + step, lower, upper))

    def distance(self, one: Array, other: Array) -> float:
        """Return the root mean square of the difference, over what the data see."""
        weights = self.metric + (np.arange(len(one)) >= self.graph.count)
        return self._run.ranks.max(self.variables.dot(weights, (one - other) ** 2)) ** 0.5

    def take_data(self, reads_the_same: bool) -> None:
        model = self._run.model
        least = max(model.given_delta or 0, round_off(model))
        self.rule = replace(
            self.rule, readings=model.reading_count, variance=self._run.stages.variance, least_noise=least
        )
        self.kept, self._ceiling = self.kept if reads_the_same else None, np.inf


class Follower:
    """Fits frames on one set of subdomains."""

    def __init__(self, run: Run, reduced: JointModel) -> None:
        self._run, self.reduced, self.objective = run, reduced, KeptObjective(run, reduced)
        self._trust = Trust(run, self.objective)
        reduced.capacity = min(reduced.capacity, max(len(reduced), MOST_SNAPSHOTS))
        self._trusted = self._unseen = 0  # frames that may go without the full model, and that have
        self._reach = self._squares = 0.0  # the move and the mean squared misfit of the last frame that bore out

    def take_data(self) -> None:
        """Go on with the readings that the run's model has now."""
        reads_the_same = self.reduced.switch_to(self._run.model.system)
        self.objective.take_data(reads_the_same)
        self._trusted *= reads_the_same

    def settle(self, x: Array, usual: float, must_confirm: bool) -> Settled:
        """Fit a new frame from the last one's `x`, given the `usual` misfit. Raises `Stop` if the run is to end."""
        objective = self.objective
        here = objective.at(x)
        jump = here.point.misfit
        if jump > FAR * usual and self._at_origin(x).point.misfit < jump:
            return self._afresh(x)._replace(jump=jump)
        if self.reduced.is_exact and self._run.state.newton.penalty in ("tv", "sharp"):
            moved = objective.loosened(here)
            settled = self._on_full_model(moved, objective.value(here) - objective.value(moved))
        else:
            moved = objective.loosened(here) if objective.penalty.is_concave else here
            settled = self.go_on(moved.x, must_confirm)
        if not settled.trial.point.misfit <= STUCK * usual:
            kept, again = copy.copy(self._run.state.newton), self._afresh(x)
            if objective.value(again.trial) < objective.value(objective.at(settled.trial.x)):
                return again._replace(jump=jump)
            vars(self._run.state.newton).update(vars(kept))
            settled = settled._replace(trial=objective.at(settled.trial.x))
        return settled._replace(jump=jump)

    def go_on(self, x: Array, must_confirm: bool = True, from_origin: bool = False) -> Settled:
        """Minimise the objective from `x`."""
        memory = self._run.state.newton
        memory.begin_stage()
        here = self.objective.at(x)
        if self.reduced.is_exact:
            return self._on_full_model(here)
        trial = self.objective.descend(here, steps=1)
        if not must_confirm and self._unseen < self._trusted and self._is_as_before(here, trial):
            self._unseen += 1
            return Settled(trial, is_confirmed=False)
        rule = self.objective.rule
        if not from_origin:
            # A basis that grows from this frame's residuals absorbs its noise, and the weight would fall with each.
            floor = min(memory.noise, (self._squares or np.inf) ** 0.5)
            self.objective.rule = replace(rule, least_noise=max(rule.least_noise, floor))
        try:
            return self._on_basis(here, trial, from_origin)
        finally:
            self.objective.rule = rule

    def _at_origin(self, x: Array) -> Trial:
        """The unknown numbers stay as they are."""
        return self.objective.at(x * (np.arange(len(x)) >= self.objective.graph.count))

    def _afresh(self, x: Array) -> Settled:
        """Begin as a single fit does, with a heavy weight and with no edges to hold on to."""
        memory, x = self._run.state.newton, self._at_origin(x).x
        memory.noise = memory.weight = memory.spring = 0.0
        if (kind := memory.penalty) == "sharp":
            self.objective.choose("tv")
            x = self.go_on(x, from_origin=True).trial.x
        self.objective.choose(kind)
        return self.go_on(x, from_origin=True)

    def _is_done(self, here: Trial, trial: Trial, last_gain: float, haste: float = 1.0) -> bool:
        """Return whether the weight has stopped falling, and this gain or, going by the last, the next is slight."""
        if reason := self._run.limit():
            raise Stop(reason)
        objective, memory = self.objective, self._run.state.newton
        gain, negligible = objective.value(here) - objective.value(trial), self._trust.negligible(trial)
        if memory.penalty != "sharp" and memory.noise > 1.2 * max(memory.least_noise, objective.rule.least_noise):
            return False
        slight = haste * negligible
        is_calm = gain <= negligible or (gain <= NEARLY * slight and gain**2 <= slight * last_gain)
        is_calm = is_calm or self._trust.has_settled(here, trial, gain, negligible, self.reduced.is_exact)
        return is_calm and self._trust.holds_weight(min(here.point.misfit, trial.point.misfit), memory.noise)

    def _on_full_model(self, here: Trial, gain: float = 0.0) -> Settled:
        for number in range(MOST_STEPS):
            trial = self.objective.descend(here, steps=1)
            if self._is_done(here, trial, gain, HASTE if not number and self.objective.penalty.is_concave else 1.0):
                return Settled(trial)
            here, gain = trial, self.objective.value(here) - self.objective.value(trial)
        return Settled(here, has_settled=False)

    def _is_as_before(self, here: Trial, trial: Trial) -> bool:
        """Return whether neither the move nor the misfit exceeds what the full model last bore out."""
        count = self.objective.rule.readings
        fits = trial.point.misfit**2 <= self._squares * (1 + CHANCE * 2 / count**0.5)
        return fits and self.objective.distance(here.x, trial.x) <= 2 * self._reach

    def _on_basis(self, here: Trial, trial: Trial, from_origin: bool) -> Settled:
        """Solve at the trial and enrich, until the enriched model finds nothing better."""
        memory = self._run.state.newton
        objective, first, is_confirmed, gained = self.objective, here, False, 0.0
        for number in range(MOST_STEPS):
            promised = objective.value(here) - objective.value(trial)
            point = self._run.model.snapshot(trial.point.sigma, trial.point.factors, trial.point.state())
            self.reduced.enrich(Snapshot(point.sigma, point.state, point.dual(trial.point.dual(), of_correction=True)))
            here, trial = objective.at(here.x), objective.at(trial.x)
            gain = objective.value(here) - objective.value(trial)
            spring = memory.spring
            self._trust.learn(here, trial, promised, gain)
            memory.spring = max(memory.spring, SLACK * spring)
            if gain > 0 or objective.distance(here.x, trial.x) == 0:
                here, is_confirmed, gained = trial, True, gained + gain
            trial = objective.descend(here, steps=1)
            if self._is_done(here, trial, 0.0 if from_origin else gained):
                self._trusted = 0 if number else min(2 * self._trusted or 1, LONGEST_TRUST)
                self._unseen, self._squares = 0, here.point.misfit**2
                self._reach = objective.distance(first.x, here.x)
                return Settled(here, is_confirmed)
        self._trusted = 0
        return Settled(here, is_confirmed, has_settled=False)
