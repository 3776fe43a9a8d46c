"""The linearised problem, moved to the data's few dimensions, where every weight α is free.

With J the derivative, H the penalty's curvature and g its gradient, the step d minimises
½‖r − J d‖² + α (gᵀd + ½ dᵀH d). It is H⁻¹(Jᵀy − g), for y = (J H⁻¹ Jᵀ + α)⁻¹ (r + J H⁻¹ g).
"""

from collections.abc import Callable

import numpy as np

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.arrays import Array

MOST_LANCZOS_STEPS = 300
MANY_ROWS = 100
WEAK, SPARE = 0.5, 12  # a strength over α, and how many weaker modes are kept track of


class SmallProblem:
    """J H⁻¹ Jᵀ in its eigenvectors. Creating it and `step` are collective.

    Args:
        scale: dσ/dx and the same for the factors; zero for what cannot move.
        solve: Applies H⁻¹ to columns.
        rest: The part of the squared misfit that lies outside `residual`.
        weight: About the α that will be asked for.
        probes: `strong_modes` of the last step. With them y is sought in their span and the residual's,
            which changes the steps a little and their limit not at all.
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
        probes: Array | None = None,
    ) -> None:
        self._derivative, self._scale, self._solve = derivative, scale, solve
        if not derivative.is_stored:
            self._undone = solve(gradient[:, None])[:, 0]
            shift = derivative.forward(scale * self._undone)
            self._basis, products = self._lanczos(residual + shift, weight)
        elif probes is None or len(probes) != len(residual):
            transposed = derivative.transposed() * scale[:, None]
            images = solve(np.column_stack([transposed, gradient]))
            self._images, self._undone = images[:, :-1], images[:, -1]
            shift, self._basis, products = self._undone @ transposed, np.eye(len(residual)), transposed.T @ self._images
        else:
            self._undone = solve(gradient[:, None])[:, 0]
            shift = derivative.forward(scale * self._undone)
            self._basis = np.linalg.qr(np.column_stack([probes, residual, shift]))[0]
            self._images = solve(derivative.backward(self._basis) * scale[:, None])
            products = derivative.forward(self._images * scale[:, None])
        kernel = self._basis.T @ products
        values, vectors = np.linalg.eigh((kernel + kernel.T) / 2)
        self.strengths, self._modes = np.maximum(values, 0.0), self._basis @ vectors
        self._products = products @ vectors
        self._residual, self._shift, self._rest = residual @ self._modes, shift @ self._modes, rest

    def _image(self, values: Array) -> Array:
        if self._derivative.is_stored:
            return self._images @ (values @ self._basis)
        return self._solve((self._scale * self._derivative.backward(values))[:, None])[:, 0]

    def _lanczos(self, start: Array, weight: float) -> tuple[Array, Array]:
        """Return the Krylov space in which y is found to 0.1 %, and J H⁻¹ Jᵀ applied to it."""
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
                return rows.T, np.transpose(images)
            basis.append(novelty / np.linalg.norm(novelty))

    def strong_modes(self, weight: float) -> Array | None:
        """Return the directions that the data determine, after a step of the power method; None if most do."""
        count = int(np.sum(self.strengths > WEAK * weight)) + SPARE
        count = int(self._derivative.parameters.ranks.max(float(count)))
        if count > min(len(self.strengths) + SPARE // 2, len(self._modes) // 2) or len(self._modes) < MANY_ROWS:
            return None
        return self._products[:, -count:]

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
