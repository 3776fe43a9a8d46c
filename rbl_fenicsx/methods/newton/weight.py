"""The automatic weight α in ½‖r‖² + α R(x). docs/method.md explains the rule."""

from dataclasses import dataclass

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.newton.sight import Sight
from rbl_fenicsx.methods.newton.small_problem import SmallProblem
from rbl_fenicsx.methods.protocol import Model

STRENGTH = 0.8  # the cost, in variances, of an edge of contrast e that is one resolution length long
FULL_FROM = 24  # subdomains; a few materials need no penalty, and it would bias their values
# A basis that grew from residuals absorbs more noise than its modes say, and shows only part of what the data feel.
CAUTION = 1.8
LOOSEST = 1.2  # a margin on the readings used up, and on the misfit that a penalty may leave
LEAST_RESTRAINT = 0.15  # if so low a weight leaves the misfit high, the weight is not the cause


def round_off(model: Model) -> float:
    """Return a misfit below which the data count as exact. Collective."""
    return 1e-7 * (model.system.data_norm(model.system.data) or model.delta)


@dataclass(frozen=True)
class WeightRule:
    """α = STRENGTH s² / ρ^(d − 1), for the noise s of a reading and the resolution length ρ.

    Attributes:
        variance: That of one reading, were δ = 1.
        rows_are_complete: The reduced model has a row for each independent reading, as it has for surveys.
        least_noise: The level δ that the user gave, or else round-off.
        factor: The user's factor on α.
    """

    readings: int
    variance: float
    parameters: int
    dimension: int
    least_noise: float
    factor: float
    rows_are_complete: bool
    level_is_given: bool = False

    @property
    def fade(self) -> float:
        return min(1.0, self.parameters / FULL_FROM) ** 4

    @property
    def caution(self) -> float:
        return 1.0 if self.rows_are_complete else CAUTION

    @property
    def _margin(self) -> float:
        """On the readings used up. A given level keeps the noise from being explained away."""
        return LOOSEST * (1.0 if self.level_is_given else self.caution)

    def deviation(self, noise: float) -> float:
        """Return s for a noise level δ."""
        return max(noise, self.least_noise) * self.variance**0.5

    def resolution(self, noise: float, sight: Sight) -> float:
        """Return ρ: a body of that width and of contrast e moves the data by one deviation."""
        return min(self.deviation(noise) / sight.typical, sight.volume) ** (1 / self.dimension)

    def __call__(self, noise: float, sight: Sight) -> float:
        area = self.resolution(noise, sight) ** (self.dimension - 1)
        return self.factor * STRENGTH * self.caution**2 * self.fade * self.deviation(noise) ** 2 / area

    def restraint(self, last: float, noise: float, misfit: float) -> float:
        """Return the factor on α that follows the `last`, for a fit that has come to rest at this misfit.

        It falls while the penalty keeps the misfit well above the noise, and else returns to 1. The
        user's factor is meant to have an effect, so it widens that margin.
        """
        allowed = LOOSEST * max(noise, self.least_noise) * max(self.factor, 1.0) ** 0.25
        # A given level that the best fit bears out is worth more of a search.
        least = LEAST_RESTRAINT ** (2 if self.level_is_given and noise <= self.least_noise else 1)
        return float(np.clip(last * (allowed / (misfit or allowed)) ** 3, least, 1.0))

    def implied(self, misfit: float, freedom: float) -> float:
        """Return the δ of a fit that has used up `freedom` readings."""
        return misfit / max(1 - self._margin * freedom / self.readings, 1e-6) ** 0.5

    def best_fit(self, small: SmallProblem, rest: float, weight: float) -> tuple[float, float]:
        """Return δ as the best linearised fit leaves it, by generalised cross-validation, and that fit's weight."""
        weights = weight / self.factor * np.geomspace(1e-6, 1e3, 91)
        used, misfits = small.freedom(weights), small.misfit_squared(weights)
        used *= self._margin

        def validated(readings: int, squares: Array) -> tuple[float, float]:
            spare = np.maximum(readings - used, 1e-9)
            best = np.argmin(squares / spare**2)
            return float(self.readings * squares[best] / max(spare[best], 1.0)) ** 0.5, float(weights[best])

        # Repeated and reciprocal readings agree far better with each other than with any model.
        of_rows = validated(small.rows, misfits) if self.rows_are_complete else (0.0, 0.0)
        return max(validated(self.readings, misfits + rest), of_rows)
