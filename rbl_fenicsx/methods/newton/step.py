"""One Gauss–Newton step, with the surrogate's curvature or the full model's. All methods are collective."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.newton.modes import Modes
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.newton.penalty import LEVEL
from rbl_fenicsx.methods.newton.variables import Jacobian
from rbl_fenicsx.methods.protocol import GraphSolver, Point

MOST_ITERATIONS = 25
ENOUGH = 0.04  # of the first residual of conjugate gradients


def _inverse(solver: GraphSolver, count: int, right: Array) -> Array:
    """The unknown numbers, after the first `count` rows, have no penalty and just enough curvature for the algebra."""
    image = solver.solve(right[:count])
    return np.concatenate([image, right[count:] / LEVEL]) if len(right) > count else image


class NewtonEquations:
    """(JᵀJ + α R″ + damping) d = Jᵀ r − α R′ − damping (x − centre), for what can move within a box."""

    def __init__(
        self, objective: Objective, here: Trial, jacobian: Jacobian, centre: Array, radius: float, damping: Array
    ) -> None:
        self._objective, self._here, self._count, x = objective, here, objective.graph.count, here.x
        self._damping, self._penalty = damping, objective.penalty.linearise(x[: self._count])
        self._pull = jacobian.backward(here.point.residual) - damping * (x - centre)
        self.slope = np.append(self._penalty.gradient, 0 * x[self._count :])
        self._radius, self._box = radius, objective.box(centre, radius)
        downhill, (lower, upper) = self._downhill(), self._box
        self._movable = objective.variables.free & ~(((x <= lower) & (downhill < 0)) | ((x >= upper) & (downhill > 0)))
        self._jacobian = jacobian.restricted(self._movable)

    def _downhill(self) -> Array:
        return self._pull - self._objective.weight.state.alpha * self.slope

    def modes(self, last: Modes | None) -> Modes:
        """Factorise the penalty's curvature. Former modes can no longer precondition."""
        state, solver, count = self._objective.weight.state, self._objective.run.stages.graph_solver, self._count
        diagonal = self._penalty.diagonal + self._damping[:count] / state.alpha
        solver.set_values(self._penalty.conductances, diagonal, self._movable[:count])
        solve = partial(_inverse, solver, count)
        return Modes(self._jacobian, solve, self._here.x, self._here.point.residual, last, state.modes)

    def _curvature(self, jacobian: Jacobian, damping: Array) -> Callable[[Array], Array]:
        def product(change: Array) -> Array:
            of_penalty = np.append(self._penalty.apply(change[: self._count]), LEVEL * change[self._count :])
            of_data = jacobian.backward(jacobian.forward(change)) + damping * change
            return (of_data + self._objective.weight.state.alpha * of_penalty) * self._movable

        return product

    def _solve(
        self, modes: Modes, matrix: Callable[[Array], Array], right: Array, most: int, enough: float = 0.0
    ) -> tuple[Array, float]:
        alpha = self._objective.weight.state.alpha
        return modes.solve(self._jacobian, alpha, matrix, right * self._movable, most, enough)

    def step(self, modes: Modes) -> tuple[Array, float]:
        """Return the step, and the fall of the objective that the linearised surrogate promises for it."""
        matrix = self._curvature(self._jacobian, self._damping)
        return self._solve(modes, matrix, self._downhill(), MOST_ITERATIONS, ENOUGH)

    def full_step(self, modes: Modes, point: Point, damping: Array) -> tuple[Array, float]:
        """The same for the full model at `point`. Each iteration takes a tangent and a dual solve."""
        full = self._jacobian.of_full_model(point, self._objective.run.model.system.observation)
        self._pull = full.backward(point.residual)
        return self._solve(modes, self._curvature(full, damping), self._downhill(), 8 * MOST_ITERATIONS)

    def correction(self, modes: Modes, point: Point, damping: Array, step: Array, end: Point) -> Array:
        """Return the term of second order that keeps a full step in a curved valley, from the misfit at its `end`."""
        full = self._jacobian.of_full_model(point, self._objective.run.model.system.observation)
        right = full.backward(end.residual - point.residual + full.forward(step))
        return self._solve(modes, self._curvature(full, damping), right, MOST_ITERATIONS)[0]

    def shortened(self, step: Array) -> Array:
        """Far beyond the box, the cut-off would leave nothing of a step's shape."""
        of_unknowns = np.abs(self._objective.variables.unknowns(step)).max(initial=0.0) / 4
        size = max(self._objective.squared_length(step) ** 0.5, of_unknowns)
        return step * min(1.0, self._radius / (size or 1.0))

    def moved(self, step: Array) -> Trial:
        return self._objective.at(np.clip(self._here.x + step, *self._box))
