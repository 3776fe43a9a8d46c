"""The objective ½‖r‖² + α R(x) on one set of subdomains, and its minimisation on a reduced model."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.penalty import LEVEL, Penalty
from rbl_fenicsx.methods.newton.sight import Sight
from rbl_fenicsx.methods.newton.small_problem import SmallProblem
from rbl_fenicsx.methods.newton.variables import Jacobian, Variables
from rbl_fenicsx.methods.newton.weight import LOOSEST, WeightRule, round_off
from rbl_fenicsx.methods.protocol import GraphSolver, Point
from rbl_fenicsx.reduced.joint.model import JointModel, JointPoint

FARTHEST = 20.0  # from the start, in log σ
INNER_STEPS = 2
FALL = 0.3  # of the noise level in one step


class Trial(NamedTuple):
    x: Array
    point: JointPoint


def _inverse(solver: GraphSolver, count: int, right: Array) -> Array:
    """The unknown numbers, after the first `count` rows, have no penalty and just enough curvature for the algebra."""
    image = solver.solve(right[:count])
    return np.concatenate([image, right[count:] / LEVEL]) if len(right) > count else image


class Objective:
    """All methods are collective. Values pass through a maximum over ranks, so that all decide alike.

    Attributes:
        sight: As it was when the last outer step began.
        metric: That of the spring which holds a descent back.
    """

    def __init__(self, run: Run, reduced: JointModel) -> None:
        model, system, origin = run.model, run.model.system, run.state.origin
        self._run, self._reduced, self._memory = run, reduced, run.state.newton
        self.graph = graph = run.stages.graph
        self.variables = variables = Variables(system, graph, origin)
        self._bounds = bounds = run.stages.bounds(logarithmic=True)
        self._lower, self._upper = (
            variables.joined(graph.sharing.owned(np.log(ratio)), np.full(len(system.unknowns), sign * FARTHEST))
            for sigma, sign in ((bounds.lower, -1), (bounds.upper, 1))
            for ratio in [np.clip(sigma / origin, np.exp(-FARTHEST), np.exp(FARTHEST))]
        )
        # Only a survey's derivative is known whole, and at electrodes it is a thousand times what it is elsewhere.
        is_survey = sum(len(ports.experiments) for ports in system.ports) == system.stiffness.experiments
        seen = np.ones(graph.count)
        if is_survey:
            start = self.at(variables.of(origin, np.ones(len(system.unknowns))))
            seen = Sight.of(graph, self._jacobian(start).column_norms()).relative
        self.penalty = run.penalty = Penalty(graph, self._memory.penalty, seen, model.is_anchored)
        self._small: SmallProblem | None = None
        self._ceiling, self._rough_noise = np.inf, 0.0
        free_count, least = int(graph.total(graph.free[: graph.count])), max(model.given_delta or 0, round_off(model))
        self.rule = WeightRule(
            model.reading_count,
            run.stages.variance,
            free_count,
            graph.dimension,
            least,
            run.settings.weight,
            is_survey,
            bool(model.given_delta),
        )

    def choose(self, kind: str) -> None:
        self._memory.penalty = kind
        self.penalty.choose(kind)
        self._memory.begin_stage()

    def take_note(self, point: Point) -> None:
        """Bound the noise from below by the roughness of a full residual.

        Where subdomains are about as many as a field's readings, the basis could explain all noise away, smooth
        part first.
        """
        if not self.rule.level_is_given:
            self._rough_noise = self._run.model.system.rough_norm(point.residual) / LOOSEST

    def at(self, x: Array) -> Trial:
        sigma = np.clip(self.variables.sigma(x), self._bounds.lower, self._bounds.upper)
        return Trial(x, self._reduced.evaluate(sigma, self.variables.factors(x)))

    def _jacobian(self, trial: Trial) -> Jacobian:
        return Jacobian(trial.point.derivative(), self.variables, trial.x)

    def cost(self, trial: Trial) -> float:
        """Return α R."""
        return self._run.ranks.max(self._memory.weight * self.penalty(self.variables.image(trial.x)))

    def value(self, trial: Trial, centre: Array | None = None) -> float:
        """Return the objective at the present weight, with the strain of the spring from a `centre`."""
        strain = (
            0.0 if centre is None else self._memory.spring * self.variables.dot(self.metric, (trial.x - centre) ** 2)
        )
        return self._run.ranks.max((trial.point.misfit**2 + strain) / 2) + self.cost(trial)

    def descend(self, here: Trial, steps: int = INNER_STEPS) -> Trial:
        """Take a few Gauss–Newton steps within the trust region, each with a line search."""
        centre, radius = here.x, self._memory.radius
        lower, upper = np.maximum(self._lower, centre - radius), np.minimum(self._upper, centre + radius)
        for number in range(steps):
            jacobian = self._jacobian(here)
            if not number:
                self._adapt(jacobian, here)
            step = self._step(here, jacobian, centre, lower, upper, renews=not number)
            # Far beyond the region, the cut-off would leave nothing of a step's shape.
            usual = self.variables.dot(self.metric, step**2) ** 0.5
            size = self._run.ranks.max(max(usual, np.abs(step[self.graph.count :]).max(initial=0.0) / 4))
            step *= min(1.0, radius / (size or 1.0))
            before = self.value(here, centre)
            for halvings in range(4 if self._reduced.is_exact else 8):
                trial = self.at(np.clip(here.x + step / 2**halvings, lower, upper))
                if self.value(trial, centre) < before:
                    break
            else:
                break
            self.penalty.follow(self.variables.image(trial.x - here.x))
            here = trial
            self._run.count_steps()
            if self._run.limit():
                break
        return here

    def _adapt(self, jacobian: Jacobian, here: Trial) -> None:
        graph, memory, ranks = self.graph, self._memory, self._run.ranks
        self.sight = sight = Sight.of(graph, jacobian.column_norms())
        self.metric = np.zeros_like(here.x)
        self.metric[: graph.count] = sight.norms / graph.total(sight.norms)
        self.metric[: graph.count] += 0.01 * self.penalty.volumes / graph.total(self.penalty.volumes)
        memory.noise = memory.noise or here.point.misfit
        memory.weight = memory.weight or ranks.max(self.rule(memory.noise, sight))
        memory.resolution = ranks.max(self.rule.resolution(memory.noise, sight))
        self.penalty.adapt(memory.resolution, self.variables.image(here.x))

    def _step(self, here: Trial, jacobian: Jacobian, centre: Array, lower: Array, upper: Array, renews: bool) -> Array:
        x, point, memory = here.x, here.point, self._memory
        count, springs = self.graph.count, memory.spring * self.metric
        curvature = self.penalty.linearise(x[:count])
        gradient = np.append(curvature.gradient, 0 * x[count:])
        pull = jacobian.backward(point.residual) - springs * (x - centre)
        downhill = pull - memory.weight * gradient
        movable = self.variables.free & ~(((x <= lower) & (downhill < 0)) | ((x >= upper) & (downhill > 0)))
        jacobian.scale = jacobian.scale * movable
        if renews or self._small is None:
            solver = self._run.stages.graph_solver
            diagonal = curvature.diagonal + springs[:count] / memory.weight
            solver.set_values(curvature.conductances, diagonal, movable[:count])
            self._small = SmallProblem(
                jacobian, partial(_inverse, solver, count), x, point.residual, self._small, memory.modes
            )
            self._weigh(self._small, point)

        def stiffness(change: Array) -> Array:
            of_penalty = np.append(curvature.apply(change[:count]), LEVEL * change[count:])
            return (memory.weight * of_penalty + springs * change) * movable

        return self._small.step(jacobian, memory.weight, stiffness, (pull - memory.weight * gradient) * movable)

    def _weigh(self, small: SmallProblem, point: JointPoint) -> None:
        memory, ranks, best_weight = self._memory, self._run.ranks, np.inf
        if memory.penalty != "sharp":  # whose curvature leaves no room for a better fit
            noise, best_weight = ranks.first(self.rule.best_fit(small, point.rest, memory.weight))
            # The noise is at most what a fit has left, however much the linearised model doubts it later.
            self._ceiling = min(self._ceiling, self.rule.implied(point.misfit, memory.freedom))
            memory.least_noise = max(min(noise, self._ceiling), self._rough_noise)
            # The linearised model promises more than the first steps can keep.
            memory.noise = max(memory.least_noise, FALL * memory.noise)
        memory.weight = ranks.max(memory.restraint * self.rule(memory.noise, self.sight))
        memory.freedom = ranks.max(float(small.freedom(memory.weight)))
        # With too few modes the best fit would be a poor one, and the weight would feed on its own misfit.
        memory.modes = int(ranks.max(float(np.sum(small.strengths > min(memory.weight, best_weight)))))
