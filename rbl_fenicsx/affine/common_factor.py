"""Fitting one common factor on the start, so that a poor guess of the level leaves no trace."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array


def fit_common_factor(
    system: AffineSystem,
    evaluate: Callable[[Array, Array | None], Any],
    point: Any,
    bounds: tuple[Array | float, Array | float],
    target: float,
    share_left: float,
) -> tuple[Any, float]:
    """Scale the free subdomains for as long as that alone leaves at most a share of the misfit. Collective.

    F(sσ) is taken as F(σ) + (1 − 1/s) F′(σ)σ, which is exact without transfer boundaries and
    fixed subdomains.

    Args:
        evaluate: Returns the full model's point at σ, from a guess of its state.
    """
    total = 1.0
    # Where nothing flows σ has no effect, and there is no reason to move it.
    energy = np.abs(system.parameters.assemble(system.stiffness.functionals(point.state) @ point.state))
    free = system.parameters.free & (energy > 1e-13 * system.ranks.largest(energy))
    for _ in range(12):
        if point.misfit <= target:
            break
        motion = point.scaling_tangent()
        tangent = system.observation @ motion
        size = system.data_dot(tangent, tangent)
        if not size > (1e-6 * system.data_norm(system.observation @ point.state)) ** 2:
            break
        share = system.data_dot(tangent, point.residual) / size
        if system.data_norm(point.residual - share * tangent) > share_left * point.misfit:
            break
        factor = 1 / (1 - share) if share < 1 else 100.0
        for _ in range(4):
            sigma = np.clip(np.where(free, factor, 1.0) * point.sigma, *bounds)
            # After a large factor the guess is mostly cancellation.
            guess = point.state + (1 - 1 / factor) * motion if 1e-3 < factor < 1e3 else None
            trial = evaluate(sigma, guess)
            if trial.misfit < 0.999 * point.misfit:
                break
            factor **= 0.5
        else:
            break
        point, total = trial, total * factor
    return point, total
