"""The linearised problem in the few modes that the data determine, where every weight α is free.

With J the derivative and K a matrix close to the penalty's curvature, those are the leading
eigenvectors of J K⁻¹ Jᵀ. They tell the misfit at any α, and precondition the Newton step.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.newton.variables import Jacobian

SPARE = 12  # modes that are kept track of beyond those stronger than α, which falls
MOST_MODES = 300  # past which they cost more than the iterations that they save
KEPT = 25  # directions that a new one is made conjugate to; with only the last, round-off would shape the step
SLOWING = 0.1  # the last iterations' gain over the mean, at which Nash and Sofer end a truncated Newton step


class Modes:
    """All methods but `freedom` and `misfit_squared` are collective.

    Args:
        solve: Applies K⁻¹ to columns.
        residual: The data less the model at `x`.
        last: The modes before these, which are close to those sought.
        count: How many of them mattered. Room is made for more.

    Attributes:
        unreached: The part of the squared residual that lies outside the modes.
    """

    _images: Array
    _modes: Array

    def __init__(
        self,
        jacobian: Jacobian,
        solve: Callable[[Array], Array],
        x: Array,
        residual: Array,
        last: "Modes | None" = None,
        count: int = 0,
    ) -> None:
        self._solve, self._ranks = solve, jacobian.variables.ranks
        self.rows, self.unreached, basis = len(jacobian), 0.0, None
        count = min(int(1.5 * count) + SPARE, MOST_MODES) if count else 2 * SPARE
        if count + SPARE < self.rows:
            known = [last._images @ last._modes[:, -count:]] if last else []
            random = jacobian.variables.random(range(sum(part.shape[1] for part in known), count))
            effects = jacobian.forward(np.column_stack([x, *known, random]))
            basis = linalg.qr(effects[:, 0 if effects[:, 0].any() else 1 :], mode="economic", check_finite=False)[0]
            self.unreached = float(np.sum((residual - basis @ (residual @ basis)) ** 2))
            target = (residual + effects[:, 0]) @ basis
        else:
            target = residual + jacobian.forward(x)
        transposed = jacobian.backward(basis)
        self._images = solve(transposed)
        kernel = self._ranks.sum(transposed.T @ self._images)
        values, self._modes = np.linalg.eigh((kernel + kernel.T) / 2)
        self.strengths, self._target = np.maximum(values, 0.0), target @ self._modes
        self._of_data = self._modes if basis is None else basis @ self._modes

    def shift(self, change: Array, residual: Array) -> None:
        """Take note that the residual has changed by so much."""
        self._target = self._target + change @ self._of_data
        self.unreached = float(np.sum((residual - self._of_data @ (residual @ self._of_data)) ** 2))

    def through(self, gradient: Array) -> Array:
        """Return J K⁻¹ gradient."""
        return self._of_data @ (self._ranks.sum(gradient @ self._images) @ self._modes)

    def left(self, weight: float, columns: Array) -> Array:
        """Return what the linearised fit leaves of columns like the residual. Not collective."""
        return columns - self._of_data * (self.strengths / (self.strengths + weight)) @ (self._of_data.T @ columns)

    def freedom(self, weight: float | Array) -> Array:
        """Return the number of readings that the fit uses up."""
        return np.sum(self.strengths / np.add.outer(weight, self.strengths), axis=-1)

    def misfit_squared(self, weight: float | Array) -> Array:
        """Return that of the linearised model at its minimum, within the rows of J."""
        left = self._target / (1 + np.multiply.outer(1 / weight, self.strengths))
        return np.sum(left**2, axis=-1) + self.unreached

    def solve(
        self,
        jacobian: Jacobian,
        weight: float,
        matrix: Callable[[Array], Array],
        right: Array,
        most: int,
        enough: float,
    ) -> tuple[Array, float]:
        """Solve with a matrix near JᵀJ + α K, by conjugate gradients. Return d, and what it gains of the quadratic.

        They end when `enough` of the residual is left, or for 0 when they are slowing.
        """
        total, agreed = self._ranks.sum, jacobian.variables.graph.sharing.agreed
        # A smaller α would leave only round-off of the strongest modes.
        shares = 1 / (self.strengths + max(weight, 1e-11 * self.strengths.max(initial=0.0)))
        step, residual, first, gains = 0 * right, right, 0.0, list[float]()
        (directions, images), on_modes = np.empty((2, KEPT, len(right))), total(right @ self._images)
        for number in range(most):
            modes = self._modes @ (shares * (on_modes @ self._modes))
            improved = (self._solve(residual) - self._images @ modes) * (jacobian.scale != 0)
            sums = total(np.append(residual @ improved, images[:number] @ improved))
            first = first or sums[0]
            if agreed(float(not sums[0] > enough**2 * abs(first))):
                break
            direction = improved - sums[1:] @ directions[:number]
            image = matrix(direction)
            sums = total(np.append([direction @ image, direction @ residual], image @ self._images))
            directions[number % KEPT], images[number % KEPT], length = direction, image / sums[0], sums[1] / sums[0]
            step, residual, on_modes = (
                step + length * direction,
                residual - length * image,
                on_modes - length * sums[2:],
            )
            gains.append(length * sums[1] / 2)
            if not enough and agreed(float(len(gains) * np.mean(gains[-3:]) < SLOWING * sum(gains))):
                break
        return step, agreed(float(sum(gains)))
