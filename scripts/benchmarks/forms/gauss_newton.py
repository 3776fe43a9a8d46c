"""A textbook Gauss–Newton method with total variation, a dense Jacobian and no part of rbl-fenicsx."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

ROUNDING = 1e-3  # of a jump in the logarithm
MOST_STEPS = 60


def _matrix(form: Any) -> sparse.csr_matrix:
    matrix = assemble_matrix(form)
    matrix.assemble()
    copy = sparse.csr_matrix(matrix.getValuesCSR()[::-1], matrix.size)
    matrix.destroy()
    return copy


class _Experiment:
    def __init__(self, a: ufl.Form, L: ufl.Form, bcs: Sequence[Any], data: fem.Function, parameters: Sequence[Any]):
        space = a.arguments()[0].ufl_function_space()
        self.u, self.data = fem.Function(space), data.x.array
        self.a, self.load = fem.form(a), fem.assemble_vector(fem.form(L)).array.copy()
        self.slopes = [fem.form(ufl.derivative(ufl.action(a, self.u), each)) for each in parameters]
        self.mass = _matrix(fem.form(ufl.inner(*a.arguments()) * ufl.dx))
        self.free = np.ones(len(self.load), bool)
        for bc in bcs:
            self.free[bc.dof_indices()[0]] = False
            bc.set(self.u.x.array)

    def residual(self) -> np.ndarray:
        matrix, u, free = _matrix(self.a), self.u.x.array, self.free
        self.factor = splu(matrix[free][:, free].tocsc())
        u[free] = self.factor.solve((self.load - matrix @ (u * ~free))[free])
        return u - self.data

    def jacobian(self) -> np.ndarray:
        slopes = sparse.hstack([_matrix(form) for form in self.slopes], "csr")
        jacobian = np.zeros(slopes.shape)
        jacobian[self.free] = -self.factor.solve(slopes[self.free].toarray())
        return jacobian


class GaussNewton:
    """For Parameters on a square grid of quadrilaterals, fitted by their logarithms."""

    def __init__(self, parameters: Sequence[Any], setups: Sequence[Any], data: Sequence[fem.Function]) -> None:
        self._parameters = parameters
        self._experiments = [_Experiment(*setup, u, parameters) for setup, u in zip(setups, data, strict=True)]
        points = parameters[0].function_space.tabulate_dof_coordinates()
        count, order = round(len(points) ** 0.5), np.argsort(np.lexsort(np.round(points[:, :2], 9).T))
        step = sparse.vstack([sparse.diags([-1.0, 1.0], [0, 1], (count - 1, count)), sparse.csr_matrix((1, count))])
        along = (sparse.kron(*pair, "csr")[:, order] for pair in [(sparse.eye(count), step), (step, sparse.eye(count))])
        self._differences = [sparse.block_diag([each] * len(parameters), "csr") for each in along]
        self.start = np.log(np.concatenate([each.x.array for each in parameters]))

    def _lengths(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(sum((each @ x) ** 2 for each in self._differences) + ROUNDING**2)

    def misfit(self, x: np.ndarray) -> float:
        """Return ‖r‖², and keep the residuals."""
        for parameter, part in zip(self._parameters, np.split(x, len(self._parameters)), strict=True):
            parameter.x.array[:] = np.exp(part)
        self._residuals = [each.residual() for each in self._experiments]
        return sum(r @ (each.mass @ r) for each, r in zip(self._experiments, self._residuals, strict=True))

    def fit(self, x: np.ndarray, weight: float) -> np.ndarray:
        def objective(x: np.ndarray) -> float:
            return self.misfit(x) / 2 + weight * self._lengths(x).sum()

        value = objective(x)
        for _ in range(MOST_STEPS):
            penalty = weight * sum(each.T @ sparse.diags(1 / self._lengths(x)) @ each for each in self._differences)
            matrix, gradient = penalty.toarray(), penalty @ x
            for each, residual in zip(self._experiments, self._residuals, strict=True):
                jacobian = each.jacobian() * np.exp(x)
                weighted = each.mass @ jacobian
                matrix, gradient = matrix + jacobian.T @ weighted, gradient + residual @ weighted
            step = -linalg.solve(matrix, gradient, assume_a="pos")
            step /= max(1.0, np.abs(step).max())
            while (trial := objective(x + step)) > value and np.abs(step).max() > 1e-6:
                step /= 2
            x, gain, value = x + step, value - trial, trial
            if gain < 5e-4 * value:
                break
        return x
