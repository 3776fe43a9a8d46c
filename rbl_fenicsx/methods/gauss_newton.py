"""An inexact Gauss–Newton method, regularised by stopping its conjugate gradients early."""

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate
from rbl_fenicsx.methods.control.stopping import NEARLY_AS_GOOD, Plateau, Reason, Stop
from rbl_fenicsx.methods.protocol import Operator, Point
from rbl_fenicsx.methods.steps.penalties import Penalty
from rbl_fenicsx.methods.steps.variable import Variable

FORCING = 0.3  # the share of the misfit that a linearised problem may leave
LARGEST_FACTOR = 5.0
SETTLED = 0.01  # the last step's length, relative to the way from the start
MOST_REFINEMENTS = 12
MOST_ITERATIONS = 512


def gauss_newton(run: Run, variable: Variable, penalty: Penalty, point: Point) -> None:
    """Iterate from `point` until `Stop` is raised."""
    state, dot = run.state, run.model.system.parameters.dot
    run.test(point, settled=not penalty.on_total_change)
    while True:
        before = point.sigma
        point = _line_search(run, variable, point, _newton_step(run, variable, penalty, point))
        state.iterate = Iterate.at_rest(point.sigma)
        state.steps += 1
        state.outer_steps += 1
        state.refinements += point.misfit <= run.target or state.refinements > 0
        run.checkpoint()
        # Lagged diffusivity goes on sharpening the edges after the data are fitted.
        last, total = np.log(point.sigma / before), np.log(point.sigma / state.origin)
        at_rest = dot(last, last) <= SETTLED**2 * dot(total, total) or state.refinements > MOST_REFINEMENTS
        run.test(point, settled=at_rest or not penalty.on_total_change)
        if state.refinements > 2 * MOST_REFINEMENTS:  # an earlier iterate fitted, and is returned
            raise Stop(Reason.STAGNATION)


def _newton_step(run: Run, variable: Variable, penalty: Penalty, point: Point) -> Array:
    sigma, origin = point.sigma, run.state.origin
    movable = variable.movable(sigma, point.gradient())
    scale = movable * variable.slope(sigma)
    metric = penalty.metric(np.log(sigma / origin))
    # A penalty on the total change is applied by going back to the start and solving for all of it.
    undone, residual, gradient = np.zeros_like(sigma), point.residual, point.gradient()
    if penalty.on_total_change and run.state.steps:
        undone = movable * variable.difference(sigma, origin)
        residual = residual + point.derivative(scale * undone)
        gradient = point.adjoint(residual)
    goal = max(FORCING * point.misfit, 0.998 * run.target)
    change = _least_squares(run, point, lambda g: scale * metric(scale * g), residual, gradient, goal)
    return change / variable.slope(sigma) - undone


def _least_squares(run: Run, point: Point, metric: Operator, residual: Array, gradient: Array, goal: float) -> Array:
    """Run preconditioned CGLS on F′ change = residual until ‖residual‖ has fallen to `goal`.

    If the goal is not reached, the last iterates only fit noise. An earlier one that is nearly as
    good is returned in their place; if `point` is already that good, the run has stagnated.
    """
    system, state = run.model.system, run.state
    change = direction = np.zeros_like(gradient)
    earlier: list[tuple[Array, Array, float]] = []
    path = [(np.inf, change)]
    plateau = Plateau([], goal, system.parameters.count)
    for count in range(1, MOST_ITERATIONS + 1):
        # Round-off and inexact solves would bring back directions that are already paid for.
        for old_gradient, old_steepest, old_size in earlier:
            gradient = gradient - system.parameters.dot(gradient, old_steepest) / old_size * old_gradient
        steepest = metric(gradient)
        size = system.parameters.dot(gradient, steepest)
        if not size > (1e-24 * earlier[0][2] if earlier else 0.0):
            break
        direction = steepest + (size / earlier[-1][2] if earlier else 0.0) * direction
        earlier.append((gradient, steepest, size))
        image = point.derivative(direction)
        state.effort += 1
        curvature, slope = system.data_dot(image, image), system.data_dot(image, residual)
        if not slope > 0:
            break
        excess = system.data_dot(residual, residual) - goal**2
        if slope**2 >= curvature * excess:
            # Stopping on the goal, not past it, makes the result continuous in the data.
            return change + max(excess, 0) / (slope + (slope**2 - curvature * excess) ** 0.5) * direction
        change, residual = change + slope / curvature * direction, residual - slope / curvature * image
        path.append((system.data_norm(residual), change))
        plateau.observe(count, path[-1][0])
        if plateau.reached or run.limit():
            break
        gradient = point.adjoint(residual)
    enough = 0.99 * NEARLY_AS_GOOD * path[-1][0]
    if point.misfit > 1.03 * enough:
        return next(early for misfit, early in path if misfit <= enough)
    if plateau.reached:
        raise Stop(Reason.STAGNATION)
    return change


def _line_search(run: Run, variable: Variable, point: Point, change: Array) -> Point:
    for halvings in range(10):
        trial = run.model.evaluate(variable.move(point.sigma, change / 2**halvings, LARGEST_FACTOR), point.state)
        if trial.misfit < max(point.misfit * (1 - 1e-9), 1.05 * run.target * (point.misfit <= 1.05 * run.target)):
            return trial
    raise Stop(run.limit() or Reason.STAGNATION)
