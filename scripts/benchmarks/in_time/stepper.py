"""Pumping tests by Crank–Nicolson steps, with the discrete adjoint: by hand, and as dolfinx-adjoint takes them."""

import time

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import splu

from ..peers.textbook import CHOLESKY

LENGTHS = np.repeat([1.0, 4.0, 16.0, 64.0], 12)  # four factors serve 48 steps over three decades
STORATIVITY = 1e-4


class Stepper:
    """All wells are stepped together. `loads` has a column for each, and `sensors` picks nodes."""

    def __init__(self, space: fem.FunctionSpace, free: np.ndarray, loads: np.ndarray, sensors: np.ndarray) -> None:
        self.space, self.free, self._loads = space, free, loads[free]
        self._sensors = np.cumsum(free)[sensors] - 1
        self.sigma = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self._stiffness = fem.form(self.sigma * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)
        self._mass = self._matrix(fem.form(STORATIVITY * u * v * ufl.dx))
        corners = space.tabulate_dof_coordinates()[space.dofmap.list, :2]
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        doubled = np.abs(np.linalg.det(sides[:, :2]))
        slopes = (sides / (2 * doubled[:, None, None]) ** 0.5).transpose(2, 0, 1)
        parts = (slopes.ravel(), np.tile(space.dofmap.list.ravel(), 2), 3 * np.arange(2 * len(corners) + 1))
        self._slopes = sparse.csr_matrix(parts)[:, free]

    def _matrix(self, form: fem.Form) -> sparse.csr_matrix:
        return fem.assemble_matrix(form).to_scipy().tocsr()[self.free][:, self.free]

    def forward(self) -> np.ndarray:
        """Return the heads as [step, sensor, well]."""
        stiffness, self._steps, self._states = self._matrix(self._stiffness), {}, [0 * self._loads]
        for length in np.unique(LENGTHS):
            implicit = (self._mass / length + stiffness / 2).tocsc()
            factor = splu(implicit, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            self._steps[length] = factor, self._mass / length - stiffness / 2
        for length in LENGTHS:
            factor, explicit = self._steps[length]
            self._states.append(factor.solve(explicit @ self._states[-1] + self._loads))
        return np.array([state[self._sensors] for state in self._states[1:]])

    def gradient(self, residuals: np.ndarray) -> np.ndarray:
        """Return that of ½‖residuals‖² in each cell's σ."""
        carried, total = 0 * self._loads, 0.0
        for step in reversed(range(len(LENGTHS))):
            factor, explicit = self._steps[LENGTHS[step]]
            carried[self._sensors] += residuals[step]
            dual, middle = factor.solve(carried), (self._states[step] + self._states[step + 1]) / 2
            total -= np.einsum("ij,ij->i", self._slopes @ dual, self._slopes @ middle)
            carried = explicit @ dual
        return np.reshape(total, (2, -1)).sum(axis=0)


def seconds_of_the_peer(stepper: Stepper, start: float) -> float:
    """Time dolfinx-adjoint's value and gradient for one well, with one LinearProblem for each length of step."""
    import dolfinx_adjoint
    import pyadjoint

    space, v = stepper.space, ufl.TestFunction(stepper.space)
    pyadjoint.get_working_tape().clear_tape()
    sigma, u = dolfinx_adjoint.Function(stepper.sigma.function_space), ufl.TrialFunction(space)
    old, new, near = (dolfinx_adjoint.Function(space) for _ in range(3))
    sigma.x.array[:], near.x.array[::97] = start, 1.0
    held = fem.dirichletbc(0.0, np.flatnonzero(~stepper.free).astype(np.int32), space)
    problems, total = {}, 0.0
    for number, length in enumerate(np.unique(LENGTHS).tolist()):
        flow = sigma * ufl.inner(ufl.grad(u + old), ufl.grad(v)) / 2
        a, L = ufl.system((STORATIVITY / length * (u - old) * v + flow - 1e-6 * near * v) * ufl.dx)
        options = {
            "petsc_options": CHOLESKY,
            "adjoint_petsc_options": CHOLESKY,
            "petsc_options_prefix": f"step{number}_",
        }
        problems[length] = dolfinx_adjoint.LinearProblem(a, L, u=new, bcs=[held], **options)
    for length in LENGTHS:
        problems[length].solve()
        dolfinx_adjoint.assign(new, old)
        total += dolfinx_adjoint.assemble_scalar(near * old**2 * ufl.dx)
    squared = pyadjoint.ReducedFunctional(total, pyadjoint.Control(sigma))
    squared.derivative()  # compiles the adjoint's forms outside the timing
    began = time.perf_counter()
    squared(sigma)
    squared.derivative()
    return time.perf_counter() - began
