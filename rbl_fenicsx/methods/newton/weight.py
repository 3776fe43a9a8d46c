"""The automatic weight α in ½‖r‖² + α R(x). docs/method.md explains the rule."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from rbl_fenicsx.methods.newton.small_problem import SmallProblem
from rbl_fenicsx.methods.protocol import Model

STRENGTH = 0.45
FULL_FROM = 24  # subdomains; a few materials need no penalty, and it would bias their values
LEAST_MISFIT = 0.9  # of a given δ
MOST_RAISE = 300  # of α for that, were all readings used up


def round_off(model: Model) -> float:
    """Return a misfit below which the data count as exact. Collective."""
    return 1e-7 * (model.system.data_norm(model.system.data) or model.delta)


@dataclass(frozen=True)
class WeightRule:
    """α = STRENGTH √n f s², for n readings of which the fit uses up f, and their variance s².

    Attributes:
        delta: The noise level that the user gave, if any.
        round_off: That of the model.
        factor: The user's factor on α.
    """

    readings: int
    parameters: int
    delta: float | None
    round_off: float
    factor: float

    @property
    def fade(self) -> float:
        return min(1.0, self.parameters / FULL_FROM) ** 4

    def variance(self, misfit: float) -> float:
        """Return that of one reading."""
        return max(misfit, LEAST_MISFIT * (self.delta or 0.0), self.round_off) ** 2 / self.readings

    def first_guess(self, misfit: float) -> float:
        """Return α for f = 1."""
        return STRENGTH * self.readings**0.5 * self.fade * self.variance(misfit)

    def __call__(self, small: SmallProblem, misfit: float, easing: float) -> float:
        scale = easing * self.first_guess(misfit)

        def excess(log_weight: float) -> float:
            freedom = max(small.freedom(np.exp(log_weight)), 1e-3)
            # Without δ, cross-validation keeps many subdomains from explaining a few readings away.
            unused = 1.0 if self.delta else max(1 - freedom / self.readings, 1e-3)
            return log_weight - np.log(scale * freedom / unused**2)

        weight = np.exp(brentq(excess, np.log(scale) - 8, np.log(scale) + 30, xtol=1e-9))
        least = (LEAST_MISFIT * (self.delta or 0.0)) ** 2
        # With readings to spare, the misfit is below δ only because δ is too high.
        most = 1 + MOST_RAISE * self.fade * small.freedom(weight) / self.readings

        def shortfall(log_factor: float) -> float:
            return small.misfit_squared(weight * np.exp(log_factor)) - least

        if shortfall(0.0) < 0:
            weight *= most if shortfall(np.log(most)) <= 0 else np.exp(brentq(shortfall, 0, np.log(most), xtol=1e-9))
        return float(self.factor * weight)
