"""How far the reduced model is followed in one outer step, and when nothing is left to gain."""

import numpy as np

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.objective import Objective, Region, Trial
from rbl_fenicsx.methods.protocol import Point

WIDEST = 1.5  # in log σ
SMALL_GAIN = 3e-3  # of a part of the objective
SMALL_MOVE = 2e-3  # of the way from the start
SPRING_SHARE = 0.4  # of the curvature that would explain the last shortfall
NOISE_GAIN = 0.4  # of a reading's variance, for each reading that the fit uses up
PATIENCE = 12  # outer steps


class Trust:
    """A radius in the largest change, and a spring that stands in for the curvature that the basis lacks.

    The reduced model is flat in directions that no snapshot has explored, and its minimum runs
    off along them. By how much its last promise fell short says how steep they really are. All
    methods are collective.
    """

    def __init__(self, run: Run, objective: Objective) -> None:
        self._system, self._objective, self._memory = run.model.system, objective, run.state.newton

    def around(self, here: Trial, point: Point) -> Region:
        """The data feel a subdomain in proportion to the energy in it, so that is the spring's metric."""
        system, sizes = self._system, self._objective.graph.sizes
        parts = point.sigma * (system.stiffness.functionals(point.state) @ point.state)
        energy = np.abs(system.parameters.everywhere(system.parameters.assemble(parts)))
        self._metric = np.zeros_like(here.x)
        self._metric[: len(sizes)] = energy / (energy.sum() or 1.0) + 0.01 * sizes
        return Region(here.x, self._memory.radius, self._memory.spring * self._metric)

    def learn(self, here: Trial, trial: Trial, promised: float, gain: float) -> None:
        memory, move = self._memory, trial.x - here.x
        shortfall = 2 * max(promised - gain, 0.0) / (self._metric @ move**2 or np.inf)
        memory.spring = self._system.ranks.max(float(SPRING_SHARE * shortfall))
        # Snapshots at rejected steps mend the model, so the radius need not shrink to their length.
        memory.radius = min(1.5 * memory.radius, WIDEST) if gain > 0 else memory.radius / 2
        memory.gains = [*memory.gains[1 - PATIENCE :], max(gain, 0.0)]

    def _negligible(self, trial: Trial) -> float:
        """Return a gain that means nothing beside either part of the objective, or beside one reading's noise."""
        rule = self._objective.rule
        variance = rule.variance(trial.point.misfit)
        lesser_part = min(self._memory.weight * trial.penalty, rule.readings * variance / 2)
        # Sharpening passes through slow stretches; without it, what the noise blurs need not be pursued.
        of_noise = 1e-3 + NOISE_GAIN * self._memory.freedom * rule.fade * (not self._objective.penalty.is_very_concave)
        return self._system.ranks.max(max(SMALL_GAIN * lesser_part, of_noise * variance))

    def has_settled(self, here: Trial, trial: Trial, promised: float) -> bool:
        memory, sizes = self._memory, self._objective.graph.sizes
        weights = np.append(sizes, np.ones(len(trial.x) - len(sizes)))
        still = weights @ (trial.x - here.x) ** 2 <= SMALL_MOVE**2 * (weights @ trial.x**2)
        # Data without noise let the objective fall for ever, while the image no longer moves.
        memory.still = 0 if self._system.ranks.any(not still) else memory.still + 1
        negligible = self._negligible(trial)
        memory.calm = memory.calm + 1 if promised <= negligible and self._objective.first_easing == 1 else 0
        fruitless = len(memory.gains) == PATIENCE and sum(memory.gains) <= PATIENCE * negligible
        return memory.calm >= 2 or memory.still >= 5 or fruitless

    def bears_out(self, here: Trial, trial: Trial, point: Point) -> bool:
        """Return whether the full model's `point` at `trial` is about as good as `here`, or better."""
        excess = (point.misfit**2 - trial.point.misfit**2) / 2 + self._objective.value(trial)
        return excess <= self._objective.value(here) + self._negligible(trial) or self._memory.still >= 8
