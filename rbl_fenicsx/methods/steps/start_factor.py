"""Fitting one common factor on the start, so that a poor guess of the level leaves no trace."""

import numpy as np

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.variable import Variable


def fit_start_factor(run: Run, variable: Variable, point: Point) -> tuple[Point, float]:
    """Scale the free subdomains for as long as that alone halves the misfit.

    F(sσ) is taken as F(σ) + (1 − 1/s) F′(σ)σ, which is exact without transfer boundaries and
    fixed subdomains. A start of the right level is left as it is: it may be the true background.
    """
    system, total = run.model.system, 1.0
    # Where nothing flows σ has no effect, and there is no reason to move it.
    energy = system.parameters.assemble(system.stiffness.functionals(point.state) @ point.state)
    free = system.parameters.free & (energy > 1e-13 * system.ranks.largest(energy))
    for _ in range(12):
        if point.misfit <= run.target:
            break
        motion = point.scaling_tangent()
        tangent = system.observation @ motion
        size = system.data_dot(tangent, tangent)
        if not size > (1e-6 * system.data_norm(system.observation @ point.state)) ** 2:
            break
        share = system.data_dot(tangent, point.residual) / size
        if system.data_norm(point.residual - share * tangent) > 0.5 * point.misfit:
            break
        factor = 1 / (1 - share) if share < 1 else 100.0
        for _ in range(4):
            sigma = np.clip(np.where(free, factor, 1.0) * point.sigma, variable.lower, variable.upper)
            # After a large factor the guess is mostly cancellation.
            guess = point.state + (1 - 1 / factor) * motion if 1e-3 < factor < 1e3 else None
            trial = run.model.evaluate(sigma, guess)
            if trial.misfit < 0.999 * point.misfit:
                break
            factor **= 0.5
        else:
            break
        point, total = trial, total * factor
    return point, total
