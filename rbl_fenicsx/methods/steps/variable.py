"""The variable that is iterated, σ or log σ, and the range that it must keep."""

from dataclasses import dataclass

import numpy as np

from rbl_fenicsx.arrays import Array


@dataclass(frozen=True, eq=False)
class Variable:
    """Moves σ by changes of the variable, within `lower` and `upper`."""

    logarithmic: bool
    lower: Array
    upper: Array

    def slope(self, sigma: Array) -> Array:
        """Return dσ/dx."""
        return sigma if self.logarithmic else np.ones_like(sigma)

    def difference(self, sigma: Array, origin: Array) -> Array:
        return np.log(sigma / origin) if self.logarithmic else sigma - origin

    def move(self, sigma: Array, change: Array, largest_factor: float | None = None) -> Array:
        """Return σ after `change`, cut off at the bounds and at a factor from where it was."""
        moved = sigma * np.exp(np.clip(change, -50, 50)) if self.logarithmic else sigma + change
        if largest_factor is not None:
            moved = np.clip(moved, sigma / largest_factor, sigma * largest_factor)
        return np.clip(moved, self.lower, self.upper)

    def movable(self, sigma: Array, gradient: Array) -> Array:
        """Return 0 where σ rests on a bound and the gradient presses against it, else 1."""
        pressed = ((sigma <= self.lower) & (gradient < 0)) | ((sigma >= self.upper) & (gradient > 0))
        return np.where(pressed, 0.0, 1.0)
