"""The Landweber step, with momentum and safeguards, for the full and the reduced model alike."""

import numpy as np

from rbl_fenicsx.arrays import Array, keyed_uniform
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate
from rbl_fenicsx.methods.control.stopping import Reason, Stop
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.penalties import Penalty
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.rbl.model import ReducedPoint
from rbl_fenicsx.reduced.spectrum import Enclosure, largest_eigenvalue


class Descent:
    """Turns gradients into iterates, and chooses the step ω."""

    def __init__(self, run: Run, variable: Variable, penalty: Penalty) -> None:
        self._run, self._settings, self._state = run, run.settings, run.state
        self.variable = variable
        self._metric = penalty.metric(np.zeros_like(run.state.origin))
        self._parameters = run.model.system.parameters

    @property
    def step(self) -> float:
        return (self._state.step or 0.0) * self._state.damping

    @property
    def is_plain(self) -> bool:
        """Whether a step is σ + ω·gradient while σ stays off its bounds."""
        settings = self._settings
        return not settings.momentum and settings.variable == "linear" and settings.penalty == "none"

    def advance(self, iterate: Iterate, gradient: Array) -> Iterate:
        """Take one step, then Nesterov's extrapolation."""
        variable, sigma = self.variable, iterate.sigma
        limit = np.e if self._settings.safeguarded else None
        movable = variable.movable(sigma, gradient)
        direction = movable * self._metric(movable * variable.slope(sigma) * gradient)
        anchor = variable.move(sigma, self.step * direction, limit)
        if not self._settings.momentum or not self.is_usable(anchor):
            return Iterate.at_rest(anchor)
        coast = iterate.age / (iterate.age + 3) * variable.difference(anchor, iterate.anchor)
        return Iterate(variable.move(anchor, coast, limit), anchor, iterate.age + 1)

    def is_usable(self, sigma: Array) -> bool:
        # Limited steps in σ itself never cross zero, but close in on it until the digits are gone.
        closing_in = self._settings.safeguarded and not self.variable.logarithmic
        least = 1e-6 * self._state.origin if closing_in else 1e-150
        return not self._run.ranks.any(not ((sigma > least) & (sigma < 1e150)).all())

    @property
    def failure(self) -> Stop:
        """The end of a run whose step leads to an unusable σ."""
        return Stop(Reason.DIVERGED if self.variable.logarithmic else Reason.NONPOSITIVE)

    def back_off(self, trial: Iterate, good: Array) -> Iterate:
        """Return to `good` after a bad trial, without momentum and with a shorter step.

        Momentum may be all that overshot, so then the step shrinks only a little. It must shrink,
        since a step that is stable by itself can still be unstable with momentum.
        """
        self._state.damping *= 0.5 if trial.age <= 1 else 0.85
        if self._state.damping < 1e-6:
            raise Stop(Reason.STAGNATION)
        return Iterate.at_rest(good)

    def recover(self) -> None:
        """Let a damped step grow back after a good outer step."""
        self._state.damping = min(1.0, 1.25 * self._state.damping)

    def _scaled_metric(self, sigma: Array, gradients: Array) -> Array:
        slope = self.variable.slope(sigma)
        columns = gradients.T if gradients.ndim == 2 else [gradients]
        return np.array([slope * self._metric(slope * column) for column in columns]).T.reshape(gradients.shape)

    def _norm_squared(self, point: Point, slack: float) -> Enclosure:
        """Enclose ‖F′‖² in the iterated variable. F′F′* is symmetric whatever the metric is."""
        parameters = self._parameters

        def forward(gradient: Array) -> Array:
            return point.derivative(self._scaled_metric(point.sigma, gradient))

        with self._run.setup():
            start = forward(parameters.free * (1 + 0.5 * keyed_uniform(parameters.ids)))
            dot = self._run.model.system.data_dot
            return largest_eigenvalue(lambda r: forward(point.adjoint(r)), dot, start, 1e-3, slack)

    def _set_reciprocal(self, denominator: float) -> None:
        if not denominator > 0:  # the data do not depend on any free subdomain
            raise Stop(Reason.STAGNATION)
        self._state.step = 1 / denominator

    def choose_step(self, point: Point) -> None:
        """Set ω once, from the full model at the start."""
        chosen = self._settings.step
        if not isinstance(chosen, str):
            self._state.step = chosen
        elif self._state.step is None:
            lower, upper = self._norm_squared(point, slack=1e-3 if chosen == "paper" else 0.05)
            self._state.derivative_norm = lower**0.5
            self._set_reciprocal(2 * lower**0.5 if chosen == "paper" else upper)

    def adapt_step(self, point: ReducedPoint) -> None:
        """Set ω from the reduced model, at no PDE solve.

        The reduced norm can fall short of ‖F′‖, but a direction that it misses enters the basis
        as soon as the iteration moves along it, and a step that raises the misfit is taken back.
        """
        sigma, gradient, misfit = point.sigma, point.gradient(), max(point.misfit, self._run.target)
        from_basis = point.derivative_norm_squared(lambda columns: self._scaled_metric(sigma, columns))
        from_residual = self._parameters.dot(gradient, self._scaled_metric(sigma, gradient)) / misfit**2
        self._set_reciprocal(max(from_basis, from_residual if from_basis else 4 * from_residual))
