"""The outer step of the reduced Newton method, for single fits and series. All methods are collective."""

import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.newton.modes import Modes
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.newton.step import NewtonEquations
from rbl_fenicsx.methods.newton.trust import BASIS_STEPS, WIDEST, TrustRegion
from rbl_fenicsx.methods.protocol import Point

SMALL_GAIN = 3e-3  # of a part of the objective
SLOW = 0.25  # of a variance for each reading that the fit uses up
SLIGHT = 3.0  # times a negligible gain, for a promise that is known to be more than is left
NEARLY = 40.0  # times a negligible gain; from there on the image shows what it will be
FOLLOWED = 0.2  # a gain over α R; with more to gain, the penalty has yet to shape the image
HALVINGS = 8


class Proposal(NamedTuple):
    """Attributes:
    promised: The fall of the objective from `here` to `trial`.
    is_ripe: The image has followed its weight, and can be judged.
    is_steady: Little is left to gain, and the weight stays as it is.
    point: The full model at `trial`, if it was solved there.
    """

    here: Trial
    trial: Trial
    promised: float
    negligible: float
    is_ripe: bool
    is_steady: bool
    point: Point | None = None


class Iteration:
    """Args:
        may_search: Whether weights below that of the noise may be tried.

    Attributes:
        point: The full model at the last trial that was accepted.
        may_displace: Whether the electrodes' shifts are still fitted.
    """

    def __init__(self, objective: Objective, may_search: bool = True) -> None:
        self.objective, self._run, self._may_search = objective, objective.run, may_search
        self.trust = objective.run.state.part(TrustRegion)
        self.trust.gains = []
        self.point: Point | None = None
        self._modes: Modes | None = None
        self._has_followed, self.may_displace = True, may_search

    def begin(self) -> None:
        """Forget the steps that were taken for other data."""
        self.point, self.trust.gains, self.trust.basis_steps = None, [], 0

    def take(self, point: Point) -> None:
        self.point = point
        self.objective.weight.take_residual(point.residual, point.misfit)

    def _value(self, trial: Trial) -> float:
        return self.objective.value(trial.x, trial.point.misfit)

    @property
    def _is_full(self) -> bool:
        """Whether steps are taken on the full model. A survey's snapshot brings all of the curvature by itself."""
        has_more = not (self.objective.weight.has_all_rows or self.objective.surrogate.stands_alone)
        return self.trust.basis_steps >= BASIS_STEPS and self.point is not None and has_more

    def _marquardt(self) -> Array:
        return self.trust.marquardt * self.objective.volumes

    def _linearise(self, here: Trial) -> tuple[Trial, NewtonEquations, Modes]:
        """Linearise at `here`, and renew the weight."""
        objective, weight, jacobian = self.objective, self.objective.weight, self.objective.jacobian(here)
        objective.adapt(here, jacobian)
        damping = self.trust.damping * objective.metric
        if self._is_full:  # then it only preconditions, and stands in for a few times the diagonal of JᵀJ
            damping = 3 * objective.graph.total(objective.sensitivity.norms**2) * objective.metric + self._marquardt()
        equations = NewtonEquations(objective, here, jacobian, here.x, self.trust.radius, damping)
        self._modes = modes = equations.modes(self._modes)
        if self.may_displace and weight.has_all_rows and weight.state.freedom:
            plain = here.point.residual + modes.through(equations.slope)
            shifts = self._run.stages.displace(here.point.state(), plain, partial(modes.left, weight.state.alpha))
            if shifts is not None:
                self._run.state.shifts, before = shifts, here.point.residual
                objective.surrogate.switch_to(self._run.model.system)
                here = objective.at(here.x)
                equations = NewtonEquations(objective, here, jacobian, here.x, self.trust.radius, damping)
                modes.shift(here.point.residual - before, here.point.residual)
        weight.estimate_noise(modes, here.point.misfit, here.point.rest, objective.penalty.kind == "sharp")
        weight.renew(objective.sensitivity, modes, self._has_followed)
        return here, equations, modes

    def _on_surrogate(self, here: Trial, equations: NewtonEquations, modes: Modes, steps: int) -> Trial:
        """Take a few damped steps, each with a line search."""
        objective, centre, trust = self.objective, here.x, self.trust

        def damped(trial: Trial) -> float:
            return self._value(trial) + trust.damping * objective.squared_length(trial.x - centre) / 2

        for number in range(steps):
            if number:
                jacobian, damping = objective.jacobian(here), trust.damping * objective.metric
                equations = NewtonEquations(objective, here, jacobian, centre, trust.radius, damping)
            step, before = equations.shortened(equations.step(modes)[0]), damped(here)
            trials = (equations.moved(step / 2**halvings) for halvings in range(HALVINGS))
            if (trial := next((trial for trial in trials if damped(trial) < before), None)) is None:
                break
            objective.penalty.follow(objective.variables.image(trial.x - here.x))
            here = trial
            self._run.count_steps()
            if self._run.limit():
                break
        return here

    def _on_full_model(
        self, here: Trial, equations: NewtonEquations, modes: Modes, start: Point
    ) -> tuple[Trial, Point, float]:
        """Take one step that the surrogate only preconditions. If it falls short, search along a parabola."""
        objective, correction, share = self.objective, None, 1.0
        step, promised = equations.full_step(modes, start, self._marquardt())
        step, before = equations.shortened(step), objective.value(here.x, start.misfit)
        for _ in range(HALVINGS):
            trial = equations.moved(step if correction is None else share * step + share**2 * correction)
            point = self._run.model.evaluate(trial.point.sigma, trial.point.state(), trial.point.factors)
            gain, change = before - objective.value(trial.x, point.misfit), trial.x - here.x
            if gain > (promised / 4 if correction is None else 0):
                break
            if correction is None:
                correction = equations.correction(modes, start, self._marquardt(), change, point)
            else:
                share /= 2
        way = self._run.ranks.max(objective.variables.dot(objective.volumes, change**2))
        self.trust.learn_of_full_model(way, promised, gain, share)
        objective.penalty.follow(objective.variables.image(change))
        self._run.count_steps()
        return trial, point, promised

    def from_blurred(self, here: Trial) -> Trial:
        """Take a step from a blurred image, with the data linearised about the sharp one.

        A penalty that favours edges also holds them where they are, and a moving body would grow fingers.
        """
        objective, jacobian = self.objective, self.objective.jacobian(here)
        point: Any = copy.copy(here.point)
        objective.penalty.choose(objective.penalty.kind)  # which forgets where the edges were
        if self._modes is None:  # else the last frame's scales will do
            objective.adapt(here, jacobian)
        objective.penalty.adapt(objective.weight.state.resolution, 0 * objective.variables.image(here.x))
        x = objective.blurred(here.x)
        point.residual = point.residual + jacobian.forward(here.x - x)
        equations = NewtonEquations(
            objective, Trial(x, point), jacobian, here.x, WIDEST, self.trust.damping * objective.metric
        )
        self._modes = equations.modes(self._modes)
        step = equations.step(self._modes)[0]
        objective.penalty.follow(objective.variables.image(step))
        return equations.moved(step)

    def propose(self, here: Trial, steps: int) -> Proposal:
        """Step from `here`, and steer the weight for the next step."""
        objective, weight, point = self.objective, self.objective.weight, None
        here, equations, modes = self._linearise(here)
        if self._is_full and self.point is not None:
            trial, point, promised = self._on_full_model(here, equations, modes, self.point)
        else:
            trial = self._on_surrogate(here, equations, modes, steps)
            promised = self._value(here) - self._value(trial)
        lesser_part = min(weight.state.alpha * objective.roughness(trial.x), here.point.misfit**2 / 2)
        # Compact bodies form through slow stretches; otherwise, what the noise blurs need not be pursued.
        slow = SLOW / 2 if self._run.model.is_anchored else SLOW
        blurred = (SMALL_GAIN + slow * weight.state.freedom * weight.share) * weight.variance(here.point.misfit)
        negligible = max(SMALL_GAIN * lesser_part, blurred)
        is_near = promised <= NEARLY * negligible or self.trust.is_fruitless
        is_shaped = promised <= max(FOLLOWED * lesser_part, negligible) or self.trust.is_fruitless
        self._has_followed = is_near or is_shaped or weight.share < 1
        is_steady, is_ripe = False, is_near or (self._has_followed and weight.is_searching)
        if is_ripe and (self.point is not None or weight.has_all_rows):  # a basis must first have met these data
            misfit = (point or trial.point).misfit
            may_search = self._may_search and objective.penalty.kind != "sharp"
            is_steady = weight.steer(misfit, objective.roughness(here.x), may_search, is_near, is_shaped)
        return Proposal(here, trial, promised, negligible, is_ripe, is_steady and is_near, point)

    def is_stationary(self, proposal: Proposal) -> bool:
        """Return whether the full model's objective has next to nothing to gain at `here`.

        A basis has the full gradient at a snapshot and less than the full curvature, so what it
        promises without damping is more than there is. If that stays large, only the full model can tell.
        """
        here, negligible, trust = proposal.here, proposal.negligible, self.trust
        slight = (SLIGHT if self._is_full else 1) * negligible  # Newton's step leaves little of what it promises
        is_calm = proposal.is_steady and (proposal.promised <= slight or trust.is_fruitless)
        if proposal.is_steady and self.objective.weight.is_in_vain(here.point.misfit):
            return True
        if self._is_full or not (is_calm and trust.damping):
            return is_calm
        jacobian = self.objective.jacobian(here)
        equations = NewtonEquations(self.objective, here, jacobian, here.x, trust.radius, np.zeros_like(here.x))
        is_bounded = equations.step(equations.modes(self._modes))[1] <= SLIGHT * negligible
        if trust.is_fruitless and self.objective.surrogate.stands_alone:
            return True
        if trust.is_fruitless and not is_bounded:
            trust.basis_steps, trust.gains = BASIS_STEPS, []
        return is_bounded

    def verify(self, proposal: Proposal) -> tuple[Trial, Point, bool]:
        """Solve at the trial, and let the surrogate learn. Return where to go on, the solution, and if it is better."""
        objective, (here, trial, promised, negligible, *_, point) = self.objective, proposal
        point = point or self._run.model.snapshot(trial.point.sigma, trial.point.factors, trial.point.state())
        objective.surrogate.learn(trial.point, point)
        # The surrogate now has the full model's misfit at both points.
        here, trial = (Trial(x, prediction.renewed()) for x, prediction in (here, trial))
        gain = self._value(here) - self._value(trial)
        self.trust.learn(objective.squared_length(trial.x - here.x), promised, gain, negligible)
        if gain > 0:
            self.take(point)
        return trial if gain > 0 else here, point, gain > 0
