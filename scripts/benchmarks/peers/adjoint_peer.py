"""dolfinx-adjoint with SciPy's L-BFGS-B in log σ."""

import time
from collections.abc import Callable
from contextlib import suppress

import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from scipy.optimize import minimize

from .textbook import Textbook

MEMORY = 50  # pairs; SciPy's 10 need more solves
MOST_EVALUATIONS = 300


def lbfgs(
    model: Textbook,
    is_good: Callable[[np.ndarray, float], bool],
    penalty: Callable[[np.ndarray], tuple[float, np.ndarray]] = lambda sigma: (0.0, 0.0),
) -> tuple[float, int, np.ndarray]:
    """Minimise ½‖r‖² + penalty until `is_good(σ, ‖r‖)`, and return the seconds, the PDE solves and σ.

    `penalty` gives its value and its gradient in log σ. Neither function is timed, nor is the set-up.
    """
    pyadjoint.get_working_tape().clear_tape()
    cells = dolfinx_adjoint.Function(model.cell_space)
    u, data = dolfinx_adjoint.Function(model.space), dolfinx_adjoint.Function(model.space)
    cells.x.array[:], data.x.array[:] = model.start, model.data
    forward = dolfinx_adjoint.LinearProblem(
        model.stiffness(cells),
        model.load,
        u=u,
        bcs=model.bcs,
        petsc_options=model.options,
        adjoint_petsc_options=model.options,
        petsc_options_prefix="peer_",
    )
    forward.solve()
    squared = pyadjoint.ReducedFunctional(
        dolfinx_adjoint.assemble_scalar(ufl.inner(u - data, u - data) * ufl.dx), pyadjoint.Control(cells)
    )
    squared.derivative()  # compiles the adjoint's forms outside the timing
    solves, untimed, sigma = 0, 0.0, np.full(model.subdomain.max() + 1, model.start)
    unit = squared(cells)

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal solves, untimed, sigma
        sigma = np.exp(x)
        cells.x.array[:] = sigma[model.subdomain]
        value, solves, paused = squared(cells), solves + 1, time.perf_counter()
        done, (added, pull) = is_good(sigma, value**0.5), penalty(sigma)
        untimed += time.perf_counter() - paused
        if done:
            raise StopIteration
        solves += 1
        gradient = sigma * np.bincount(model.subdomain, squared.derivative().x.array)
        return (value / 2 + added) / unit, (gradient / 2 + pull) / unit

    began, options = time.perf_counter(), {"ftol": 0, "gtol": 0, "maxcor": MEMORY, "maxfun": MOST_EVALUATIONS}
    with suppress(StopIteration):
        minimize(objective, np.log(sigma), jac=True, method="L-BFGS-B", options=options)
    return time.perf_counter() - began - untimed, solves, sigma
