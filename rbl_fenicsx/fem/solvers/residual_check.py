"""Holds a solver that the user has configured to its tolerance, whatever that solver reports."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.arrays import Array

ROUND_OFF = 1e-14  # the backward error that any solver can reach
MOST_CORRECTIONS = 100


class ResidualCheck:
    """Judges a solution by its true residual r, and improves it. All methods are collective.

    With D the diagonal of A and λ the least eigenvalue of D⁻¹A, the error's energy is at most rᵀD⁻¹r / λ.
    λ is estimated by the mesh's h² and by the least Rayleigh quotient of the solutions so far.
    """

    def __init__(self, unknowns: int, dimension: int) -> None:
        self._eigenvalue = max(unknowns, 1) ** (-2 / dimension)
        self._matrix: PETSc.Mat | None = None

    def set_matrix(self, matrix: PETSc.Mat) -> None:
        self.destroy()
        self._matrix = matrix.copy()  # some options make PETSc scale or overwrite the KSP's own
        self._comm = matrix.comm.tompi4py()
        self._source, self._image = matrix.createVecs()
        matrix.getDiagonal(self._image)
        self._diagonal = self._image.array_r.copy()

    def destroy(self) -> None:
        if self._matrix is not None:
            for item in (self._matrix, self._source, self._image):
                item.destroy()

    def _times(self, vector: Array) -> Array:
        assert self._matrix is not None
        self._source.array[:] = vector
        self._matrix.mult(self._source, self._image)
        return self._image.array_r.copy()

    def _dot(self, first: Array, second: Array) -> float:
        return self._comm.allreduce(float(first @ second))

    def improved(
        self, right: Array, solution: Array, tolerance: float, energy: float, solve: Callable[[Array, float], Array]
    ) -> Array | None:
        """Go on by flexible CG until `tolerance` is met, and return None if it cannot be.

        Args:
            solve: Returns a rough A⁻¹r, given r and the reduction to aim for.
        """
        last: tuple[Array, Array] | None = None
        for _ in range(MOST_CORRECTIONS):
            applied = self._times(solution)
            residual = right - applied
            own_energy, square = self._dot(solution, applied), self._dot(solution, self._diagonal * solution)
            if own_energy > 0:
                self._eigenvalue = min(self._eigenvalue, own_energy / square)
            allowed = max(
                tolerance * (0.1 * self._eigenvalue * max(own_energy, energy)) ** 0.5, ROUND_OFF * square**0.5
            )
            size = self._dot(residual, residual / self._diagonal) ** 0.5
            if not np.isfinite(size + allowed):
                return None
            if size <= allowed:
                return solution
            direction = solve(residual, max(0.03 * allowed / size, 1e-8))
            if last is not None:
                direction = direction - self._dot(direction, last[1]) / self._dot(*last) * last[0]
            last = direction, self._times(direction)
            curvature = self._dot(*last)
            if not curvature > 0:
                return None
            solution = solution + self._dot(direction, residual) / curvature * direction
        return None
