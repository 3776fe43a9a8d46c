"""The linearised problem, moved to the data's few dimensions, where every weight α is free.

With J the derivative, H the penalty's curvature and g its gradient, the step d minimises
½‖r − J d‖² + α (gᵀd + ½ dᵀH d). It is H⁻¹(Jᵀy − g), for y = (J H⁻¹ Jᵀ + α)⁻¹ (r + J H⁻¹ g).
"""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.arrays import Array

MOST_LANCZOS_STEPS = 300


class SmallProblem:
    """J H⁻¹ Jᵀ in its eigenvectors. Creating it and `step` are collective.

    Args:
        scale: dσ/dx and the same for the factors; zero for what cannot move.
        solve: Applies H⁻¹ to columns.
        rest: The part of the squared misfit that lies outside `residual`.
        weight: About the α that will be asked for, where the derivative is not stored; else None.
    """

    def __init__(
        self,
        derivative: Derivative,
        scale: Array,
        solve: Callable[[Array], Array],
        gradient: Array,
        residual: Array,
        rest: float,
        weight: float,
    ) -> None:
        self._derivative, self._scale, self._solve = derivative, scale, solve
        if derivative.is_stored:
            transposed = derivative.transposed() * scale[:, None]
            images = solve(np.column_stack([transposed, gradient]))
            self._images, self._undone = images[:, :-1], images[:, -1]
            shift = self._undone @ transposed
            basis, kernel = np.eye(len(residual)), transposed.T @ self._images
        else:
            self._undone = solve(gradient[:, None])[:, 0]
            shift = derivative.forward(scale * self._undone)
            basis, kernel = self._lanczos(residual + shift, weight)
        values, vectors = np.linalg.eigh((kernel + kernel.T) / 2)
        self.strengths, self._modes = np.maximum(values, 0.0), basis @ vectors
        self._residual, self._shift, self._rest = residual @ self._modes, shift @ self._modes, rest

    def _image(self, values: Array) -> Array:
        if self._derivative.is_stored:
            return self._images @ values
        return self._solve((self._scale * self._derivative.backward(values))[:, None])[:, 0]

    def _lanczos(self, start: Array, weight: float) -> tuple[Array, Array]:
        """Return the Krylov space in which y is found to 0.1 %, and the kernel on it."""
        ranks, length = self._derivative.parameters.ranks, np.linalg.norm(start)
        basis, images = [start / (length or 1.0)], []
        while True:
            images.append(self._derivative.forward(self._scale * self._image(basis[-1])))
            rows = np.array(basis)
            kernel = rows @ np.array(images).T
            novelty = images[-1] - kernel[:, -1] @ rows
            novelty -= (rows @ novelty) @ rows
            y = np.linalg.solve(kernel + (weight + 1e-13 * kernel.max()) * np.eye(len(rows)), np.eye(len(rows))[0])
            error = np.linalg.norm(novelty) * abs(y[-1])
            enough = len(rows) == min(len(start), MOST_LANCZOS_STEPS)
            if ranks.any(enough or not error > 1e-2 * weight * np.linalg.norm(y)):
                return rows.T, kernel
            basis.append(novelty / np.linalg.norm(novelty))

    def freedom(self, weight: float) -> float:
        """Return the number of readings that the fit uses up."""
        return float(np.sum(self.strengths / (self.strengths + weight)))

    def misfit_squared(self, weight: float) -> float:
        """Return that of the linearised model after the step."""
        left = (self._residual + self._shift) * weight / (self.strengths + weight)
        return float(left @ left + self._rest)

    def step(self, weight: float) -> Array:
        # Modes below round-off are damped more, which slows them and does not move the minimum.
        damped = max(weight, 1e-13 * self.strengths.max(initial=0.0))
        share = weight / damped
        y = self._modes @ ((self._residual + share * self._shift) / (self.strengths + damped))
        return self._image(y) - share * self._undone
