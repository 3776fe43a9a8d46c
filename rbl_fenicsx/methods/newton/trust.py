"""How far the reduced model is followed in one outer step, and when nothing is left to gain."""

import numpy as np

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.protocol import Point

WIDEST = 1.5  # in log σ
SMALL_GAIN = 3e-3  # of a part of the objective
SMALL_MOVE = 2e-3  # of the way from the start
SPRING_SHARE = 0.4  # of the curvature that would explain the last shortfall
SLOW = 0.1  # of a variance for each reading that the fit uses up
STEADY = 1.3  # a factor on the weight in one outer step
PATIENCE = 12  # outer steps


class Trust:
    """A radius in the largest change, and a spring that stands in for the curvature that the basis lacks.

    The reduced model is flat in directions that no snapshot has explored, and its minimum runs
    off along them. By how much its last promise fell short says how steep they really are. All
    methods are collective.
    """

    def __init__(self, run: Run, objective: Objective) -> None:
        self._ranks, self._objective, self._memory = run.ranks, objective, run.state.newton

    def learn(self, here: Trial, trial: Trial, promised: float, gain: float) -> None:
        memory, objective = self._memory, self._objective
        way = objective.variables.dot(objective.metric, (trial.x - here.x) ** 2)
        memory.spring = self._ranks.max(SPRING_SHARE * 2 * max(promised - gain, 0.0) / (way or np.inf))
        # Snapshots at rejected steps mend the model, so the radius need not shrink to their length.
        memory.radius = min(1.5 * memory.radius, WIDEST) if gain > 0 else memory.radius / 2
        memory.gains = [*memory.gains[1 - PATIENCE :], max(gain, 0.0)]

    def holds_weight(self, misfit: float, noise_before: float) -> bool:
        """Adjust the weight of a fit that is nearly at rest. Return whether it and the noise level are steady."""
        memory, last = self._memory, self._memory.restraint
        memory.restraint = self._ranks.max(self._objective.rule.restraint(last, memory.noise, misfit))
        deviation = self._objective.rule.deviation
        changes = memory.restraint / last, (deviation(memory.noise) / deviation(noise_before or memory.noise)) ** 4
        is_steady = all(1 / STEADY < change < STEADY for change in changes)
        memory.calm *= is_steady
        return is_steady

    def negligible(self, trial: Trial) -> float:
        """Return a gain that means nothing beside either part of the objective, or beside the noise."""
        rule = self._objective.rule
        variance = rule.deviation(self._memory.noise) ** 2
        lesser_part = min(self._objective.cost(trial), rule.readings * variance / 2)
        # A concave penalty passes through slow stretches; otherwise, what the noise blurs need not be pursued.
        share = SLOW if self._objective.penalty.is_concave else 1.0
        of_noise = SMALL_GAIN + share * self._memory.freedom * rule.fade
        return self._ranks.max(max(SMALL_GAIN * lesser_part, of_noise * variance))

    def has_settled(self, here: Trial, trial: Trial, promised: float, negligible: float, is_exact: bool) -> bool:
        """A reduced model must promise nothing twice, since the snapshot between may show it more."""
        memory, dot = self._memory, self._objective.variables.dot
        weights = self._objective.metric + (np.arange(len(trial.x)) >= self._objective.graph.count)
        still = dot(weights, (trial.x - here.x) ** 2) <= SMALL_MOVE**2 * dot(weights, trial.x**2)
        # Data without noise let the objective fall for ever, while the image no longer moves.
        memory.still = 0 if self._ranks.any(not still) else memory.still + 1
        memory.calm = memory.calm + 1 if promised <= negligible else 0
        fruitless = len(memory.gains) == PATIENCE and sum(memory.gains) <= PATIENCE * negligible
        return memory.calm >= 2 - is_exact or memory.still >= 5 or fruitless

    def is_confirmed(self, trial: Trial, point: Point, promised: float, negligible: float) -> bool:
        """Return whether the full model's `point` at `trial` is about as good as the last iterate, or better."""
        return (point.misfit**2 - trial.point.misfit**2) / 2 <= promised + negligible or self._memory.still >= 8
