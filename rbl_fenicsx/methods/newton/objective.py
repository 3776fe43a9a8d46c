"""The objective ½‖r‖² + α R(x), and its minimisation on a reduced model."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.emphasis import emphasis
from rbl_fenicsx.methods.newton.penalty import MOST_SHARPENED, Penalty
from rbl_fenicsx.methods.newton.small_problem import SmallProblem
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.newton.weight import WeightRule, round_off
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.joint.model import JointModel, JointPoint

FARTHEST = 20.0  # from the start, in log σ
INNER_STEPS, FINE_STEPS = 2, 1  # fewer where a step costs more than a snapshot
FIRST_EASING, GROWTH = 0.03, 2.0


class Trial(NamedTuple):
    x: Array
    point: JointPoint
    penalty: float


class Region(NamedTuple):
    """Where a descent may go: within `radius` of `centre` in each variable, and against `springs`."""

    centre: Array
    radius: float
    springs: Array

    def strain(self, x: Array) -> float:
        return float(self.springs @ (x - self.centre) ** 2) / 2


class Objective:
    """All methods are collective. Values pass through a maximum over ranks, so that all decide alike."""

    def __init__(self, run: Run, bounds: Variable, reduced: JointModel, point: Point) -> None:
        model, settings, system = run.model, run.settings, run.model.system
        self._run, self._bounds, self._reduced, self._memory = run, bounds, reduced, run.state.newton
        self._variables, self.graph = Variables(system, run.state.origin), model.subdomain_graph()
        unknowns, origin = np.ones(len(system.unknowns)), run.state.origin
        self._free = np.append(self.graph.free, unknowns > 0)
        self._lower, self._upper = (
            np.append(system.parameters.everywhere(np.log(ratio)), sign * FARTHEST * unknowns)
            for sigma, sign in ((bounds.lower, -1), (bounds.upper, 1))
            for ratio in [np.clip(sigma / origin, np.exp(-FARTHEST), np.exp(FARTHEST))]
        )
        run.emphasis = emphasis(run, point, self.graph.sizes)
        self.penalty = Penalty(settings.penalty, self.graph, len(unknowns), model.has_reference, run.emphasis)
        self._curvature = model.local_solver(len(self._free), self.penalty.rows, self.penalty.columns)
        self._probes: Array | None = None
        free_count = int(self.graph.free.sum())
        self._steps = FINE_STEPS if free_count > MOST_SHARPENED and not system.ports else INNER_STEPS
        self.rule = WeightRule(model.reading_count, free_count, model.given_delta, round_off(model), settings.weight)

    def variables(self, point: Point) -> Array:
        return self._variables.of(point.sigma, point.factors)

    def at(self, x: Array) -> Trial:
        sigma = np.clip(self._variables.sigma(x), self._bounds.lower, self._bounds.upper)
        return Trial(x, self._reduced.evaluate(sigma, self._variables.factors(x)), self.penalty(x))

    def value(self, trial: Trial, region: Region | None = None) -> float:
        """Return the objective at the present weight, with the strain of a region's springs."""
        strain = region.strain(trial.x) if region else 0.0
        return self._run.ranks.max(trial.point.misfit**2 / 2 + self._memory.weight * trial.penalty + strain)

    def descend(self, here: Trial, region: Region) -> Trial:
        """Take a few Gauss–Newton steps, each with a line search."""
        lower = np.maximum(self._lower, region.centre - region.radius)
        upper = np.minimum(self._upper, region.centre + region.radius)
        for _ in range(self._steps):
            step = self._step(here, region, lower, upper)
            before = self.value(here, region)
            for halvings in range(8):
                trial = self.at(self._run.ranks.max(np.clip(here.x + step / 2**halvings, lower, upper)))
                if self.value(trial, region) < before:
                    break
            else:
                break
            self.penalty.follow(trial.x - here.x)
            here = trial
            self._run.count_steps()
            if self._run.limit():
                break
        return here

    @property
    def first_easing(self) -> float:
        """A survey's α begins low: one that suits the start's misfit can keep bodies near electrodes from forming."""
        return 1.0 if self._run.emphasis is None else min(1.0, FIRST_EASING * GROWTH ** len(self._memory.gains))

    def _step(self, here: Trial, region: Region, lower: Array, upper: Array) -> Array:
        x, point, memory, ranks = here.x, here.point, self._memory, self._run.ranks
        derivative, slopes = point.derivative(), self._variables.slopes(x)
        weight = memory.weight or self.rule.first_guess(point.misfit)
        gradient, entries = self.penalty.linearise(x, region.springs / weight)
        gradient += region.springs / weight * (x - region.centre)
        downhill = slopes * derivative.backward(point.residual) - weight * gradient
        movable = self._free & ~(((x <= lower) & (downhill < 0)) | ((x >= upper) & (downhill > 0)))
        self._curvature.set_values(self.penalty.restricted(entries, movable))
        small = SmallProblem(
            derivative,
            slopes * movable,
            self._curvature.solve,
            gradient * movable,
            point.residual,
            point.rest,
            weight,
            self._probes,
        )
        memory.weight = ranks.max(self.rule(small, point.misfit, self.first_easing * memory.easing))
        memory.freedom = ranks.max(small.freedom(memory.weight))
        self._probes = small.strong_modes(memory.weight) if self._run.model.system.ports else None
        step = small.step(memory.weight)
        # Far beyond the region, the cut-off would leave nothing of a step's shape.
        return step * min(1.0, 4 * region.radius / (np.abs(step).max() or 1.0))
