"""dolfinx-adjoint with SciPy's L-BFGS-B in log σ, stopped at the discrepancy."""

import time
from typing import Any

import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from scipy.optimize import minimize

from .textbook import Square


def lbfgs(square: Square, delta: float, tau: float, options: dict[str, Any]) -> tuple[float, int, float, np.ndarray]:
    """Return the seconds of the optimisation alone, its PDE solves, its misfit over δ, and σ."""
    pyadjoint.get_working_tape().clear_tape()
    cells = dolfinx_adjoint.Function(square.cell_space)
    u, data = dolfinx_adjoint.Function(square.space), dolfinx_adjoint.Function(square.space)
    cells.x.array[:], data.x.array[:] = 3.0, square.data
    forward = dolfinx_adjoint.LinearProblem(
        square.stiffness(cells),
        -square.test * ufl.dx,
        u=u,
        bcs=square.bcs,
        petsc_options=options,
        adjoint_petsc_options=options,
        petsc_options_prefix=f"peer{len(options)}_",
    )
    forward.solve()
    squared = pyadjoint.ReducedFunctional(
        dolfinx_adjoint.assemble_scalar((u - data) ** 2 * ufl.dx), pyadjoint.Control(cells)
    )
    squared.derivative()  # compiles the adjoint's forms outside the timing
    solves = 0

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal solves
        cells.x.array[:] = np.exp(x)[square.subdomain]
        value, solves = squared(cells) / delta**2, solves + 1
        if value <= tau**2:
            raise StopIteration((value**0.5, np.exp(x)))
        solves += 1
        return value, np.exp(x) * np.bincount(square.subdomain, squared.derivative().x.array) / delta**2

    began = time.perf_counter()
    try:
        minimize(objective, np.full(900, np.log(3.0)), jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 0})
    except StopIteration as met:
        return time.perf_counter() - began, solves, *met.value
    raise SystemExit("the peer did not reach the discrepancy")
