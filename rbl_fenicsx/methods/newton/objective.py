"""The objective ½‖r‖² + α R(x) on one set of subdomains."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.penalty import LEVEL, Penalty, PenaltyChoice
from rbl_fenicsx.methods.newton.sensitivity import Sensitivity
from rbl_fenicsx.methods.newton.variables import Jacobian, Variables
from rbl_fenicsx.methods.newton.weight import Weight
from rbl_fenicsx.reduced.joint.surrogate import Prediction, Surrogate

FARTHEST = 20.0  # from the start, in log σ


class Trial(NamedTuple):
    x: Array
    point: Prediction


class Objective:
    """All methods are collective. All ranks get the same values, and so decide alike.

    Attributes:
        sensitivity: As it was when the last outer step began.
        metric: In which steps are damped and measured. It adds up to about 1.
    """

    def __init__(self, run: Run, surrogate: Surrogate) -> None:
        system, origin = run.model.system, run.state.origin
        self.run, self.surrogate, self.weight = run, surrogate, Weight(run)
        self.graph = graph = run.stages.graph
        self.variables = variables = Variables(system, graph, origin)
        self._bounds = bounds = run.stages.bounds(logarithmic=True)
        farthest = variables.joined(
            np.where(variables.is_logarithm, FARTHEST, np.inf), np.full(len(system.unknowns), FARTHEST)
        )
        self._lower, self._upper = (
            np.clip(
                variables.joined(graph.sharing.owned(system.departures(sigma, origin)), unknowns), -farthest, farthest
            )
            for sigma, sign in ((bounds.lower, -1), (bounds.upper, 1))
            for unknowns in [np.full(len(system.unknowns), sign * np.inf)]
        )
        seen = np.ones(graph.count)
        if self.weight.has_all_rows:  # at electrodes a survey's derivative is a thousand times what it is elsewhere
            start = self.at(variables.of(origin, np.ones(len(system.unknowns))))
            seen = Sensitivity.of(graph, self.jacobian(start).column_norms()).relative
        elif graph.layer_count > 1:  # each parameter has a resolution length of its own
            here = self.at(variables.of(run.state.iterate.sigma, np.ones(len(system.unknowns))))
            seen = Sensitivity.of(graph, self.jacobian(here).column_norms()).by_layer(graph)
        choice = run.state.part(PenaltyChoice)
        choice.penalty = choice.penalty or PenaltyChoice.first(run.settings.penalty)
        self.penalty = run.penalty = Penalty(graph, choice, seen, run.model.is_anchored)
        self.volumes = variables.joined(self.penalty.volumes, np.zeros(len(system.unknowns)))

    def at(self, x: Array) -> Trial:
        sigma = np.clip(self.variables.sigma(x), self._bounds.lower, self._bounds.upper)
        return Trial(x, self.surrogate.evaluate(sigma, self.variables.factors(x)))

    def jacobian(self, trial: Trial) -> Jacobian:
        return Jacobian(trial.point.derivative(), self.variables, trial.x)

    def box(self, centre: Array, radius: float) -> tuple[Array, Array]:
        return np.maximum(self._lower, centre - radius), np.minimum(self._upper, centre + radius)

    def roughness(self, x: Array) -> float:
        return self.graph.sharing.agreed(self.penalty(self.variables.image(x)))

    def value(self, x: Array, misfit: float) -> float:
        return misfit**2 / 2 + self.weight.state.alpha * self.roughness(x)

    def squared_length(self, change: Array) -> float:
        return self.graph.sharing.agreed(self.variables.dot(self.metric, change**2))

    def distance(self, one: Array, other: Array) -> float:
        """Return the root mean square of the difference over what the data see, with that of the unknown numbers."""
        of_unknowns = self.variables.unknowns(one - other)
        return float(self.squared_length(one - other) + of_unknowns @ of_unknowns) ** 0.5

    def adapt(self, here: Trial, jacobian: Jacobian) -> None:
        """Set the metric, the weight and the penalty's scales for the steps from here."""
        graph, volumes = self.graph, self.penalty.volumes
        self.sensitivity = sensitivity = Sensitivity.of(graph, jacobian.column_norms())
        # The misfit's curvature for a wave of a given length is, locally, the square of the sensitivity.
        curvatures, self.metric = sensitivity.norms * sensitivity.relative, np.zeros_like(here.x)
        totals = graph.sharing.ranks.sum(np.array([curvatures.sum(), volumes.sum()]))
        self.metric[: graph.count] = curvatures / totals[0] + LEVEL * volumes / totals[1]
        self.weight.set_alpha(sensitivity, here.point.misfit)
        self.penalty.adapt(self.weight.state.resolution, self.variables.image(here.x))

    def blurred(self, x: Array) -> Array:
        """Smooth the image over half a resolution length."""
        solver, penalty, x = self.run.stages.graph_solver, self.penalty, x.copy()
        image, free = self.variables.image(x), self.variables.free[: self.graph.count]
        solver.set_values((self.weight.state.resolution / 2) ** 2 * penalty.conductances, penalty.volumes, free)
        image[free] = solver.solve(penalty.volumes * image)[free]
        return x

    def signals(self) -> Array:
        """Return by how many deviations of the noise a unit change of each subdomain moves the data."""
        return self.sensitivity.norms / self.weight.deviation(max(self.weight.state.level, self.weight.noise))
