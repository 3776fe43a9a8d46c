"""The content of summary.json, and the stop reasons in plain words."""

import platform
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.fem.model import FullModel
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.io.results.stored import FORMAT
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import CONVERGED, Reason
from rbl_fenicsx.methods.driver import Outcome
from rbl_fenicsx.version import __version__

_BEST = "The result is the best iterate so far."
_WORDS = {
    Reason.DISCREPANCY: "The model now fits the data to within their noise.",
    Reason.START_FITS: "The start already fits the data to within their noise, so it was left unchanged. The data "
    "show nothing more at this noise level.",
    Reason.SETTLED: "The fit has settled.",
    Reason.STAGNATION: "The misfit stopped falling before it reached the noise level: that level is too low for this "
    "mesh, these subdomains or these bounds. The result is an earlier iterate that is not over-fitted.",
    Reason.MAX_STEPS: f"It reached max_steps before the misfit reached the noise level. {_BEST}",
    Reason.MAX_OUTER_STEPS: "It reached max_outer_steps before the misfit reached the noise level, which may be too "
    "low. The result is an earlier iterate that is not over-fitted.",
    Reason.DIVERGED: f'The iteration diverged: the step is too large. Use a smaller one, or step = "auto". {_BEST}',
    Reason.NONPOSITIVE: "The next step would have made the conductivity zero or negative. Use a smaller step, bounds, "
    f'or variable = "log". {_BEST}',
    Reason.SOLVER_FAILED: f"A linear solve failed. Check the PETSc options, or set bounds. {_BEST}",
    Reason.INTERRUPTED: f"It was interrupted by a signal, and can be resumed. {_BEST}",
    Reason.TIME_LIMIT: f"It stopped ahead of time_limit, and can be resumed. {_BEST}",
    Reason.CALLBACK: f"The callback asked to stop. {_BEST}",
}


def _message(outcome: Outcome, attainable: float | None, delta: float, data_norm: float) -> str:
    words = _WORDS[outcome.reason]
    if attainable is not None:
        words += f" A noise level of delta = {attainable:.4g} would have been met"
        words += f" ({attainable / delta:.3g} times the given one)."
        if (outcome.misfit or 0.0) > 0.5 * data_norm:
            words += " The model explains little of the data: check the signs and units of the source and the fluxes."
    return f"{words} ({outcome.detail})" if outcome.detail else words


def summarise(problem: Problem, model: FullModel, run: Run, outcome: Outcome) -> dict[str, Any]:
    """Return everything but the times and what the sensitivity map adds. Collective."""
    state, settings, discretisation = run.state, run.settings, problem.discretisation
    solvers = [operator.solver for operator in model.solver.operators]
    out_of_reach = outcome.reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS)
    # Rounded up, so that the level as printed is met.
    attainable = 1.001 * outcome.misfit / settings.tau if out_of_reach and outcome.misfit else None
    parameters = problem.subdomains.parameters
    summary = {
        "format": FORMAT,
        "method": settings.method,
        "converged": outcome.reason in CONVERGED,
        "stop_reason": str(outcome.reason),
        "message": _message(outcome, attainable, model.delta, model.system.data_norm(model.system.data)),
        "outer_steps": state.outer_steps,
        "steps": state.steps,
        "pde_solves": model.solves,
        "setup_solves": state.setup_solves,
        "operator_setups": sum(solver.setups for solver in solvers),
        "linear_iterations": sum(solver.iterations for solver in solvers),
        "basis_restarts": run.reduced.restarts if run.reduced else 0,
        "residual": outcome.misfit,
        "delta": problem.delta,
        "experiment_deltas": [seen.delta for seen in discretisation.observations],
        "attainable_delta": attainable,
        "tau": settings.tau,
        "step": state.step,
        "derivative_norm": state.derivative_norm,
        "start_factor": state.start_factor,
        "dimension": discretisation.domain.dimension,
        "cells": discretisation.domain.global_cell_count,
        "dofs": discretisation.space.global_count,
        "parameters": parameters.count,
        "fixed_parameters": int(parameters.ranks.sum(float(np.sum(parameters.owned & ~parameters.free)))),
        "experiments": len(discretisation.equations),
        "readings": discretisation.reading_count,
        "ranks": problem.mesh.comm.size,
        "versions": {
            "rbl-fenicsx": __version__,
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": " ".join(MPI.Get_library_version().splitlines()[0].strip("\x00").split())[:80],
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "settings": {**settings.model_dump(), "petsc": solvers[0].options},
        "problem": problem.description,
    }
    error = problem.error(outcome.sigma)
    return summary if error is None else {**summary, "error": error}
