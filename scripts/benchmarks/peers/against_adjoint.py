"""Beside dolfinx-adjoint with L-BFGS-B, which has the same direct solver: to an error, and to the discrepancy."""

import importlib.util
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.api.reconstruction import fitted
from rbl_fenicsx.methods.newton.weight import WeightState

from ..phantoms import square, without_noise_level
from ..running import Summary, in_turns, iteration_solves, print_table
from .textbook import Square, Textbook

INSTALL = "pip install --no-deps dolfinx-adjoint pyadjoint-ad checkpoint_schedules fenicsx-compat sympy mpmath"
PEER = "dolfinx-adjoint, L-BFGS-B"
GOOD_ERROR = 0.16


def _ours(problem: rbl.Problem, **settings: Any) -> Summary:
    return rbl.reconstruct(problem, **settings).summary


def _peer(problem: rbl.Problem, textbook: Textbook, *functions: Callable) -> Summary:
    from .adjoint_peer import lbfgs

    seconds, solves, sigma = lbfgs(textbook, *functions)
    return {"pde_solves": solves, "sensitivity_solves": 0, "error": problem.error(sigma), "seconds": {"solve": seconds}}


def _compare(title: str, contenders: dict[str, Callable[[], Summary]]) -> None:
    runs = in_turns(contenders)
    rows: list[dict[str, object]] = [
        {
            "method": name,
            "PDE solves": iteration_solves(found),
            "error": found["error"],
            "seconds": found["seconds"]["solve"],
            "gain": runs[PEER]["seconds"]["solve"] / found["seconds"]["solve"],
        }
        for name, found in runs.items()
    ]
    print_table(title, rows)


def our_penalty(problem: rbl.Problem) -> tuple[Summary, Callable[[np.ndarray], tuple[float, np.ndarray]]]:
    """Return a run, and the value and gradient in log σ of its penalty at the weight that it ends with."""
    result, fit = fitted(problem, None, None, None, False, {})
    state, ours, weight = fit.run.state, fit.run.penalty, fit.run.state.part(WeightState).alpha

    def penalty(sigma: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.log(sigma / state.origin)
        return weight * ours(x), weight * ours.linearise(x).gradient

    return result.summary, penalty


def to_an_error(problem: rbl.Problem, textbook: Textbook, good: float, title: str = "") -> None:
    """The peer is given our penalty. Both stop when the truth says so."""
    found, penalty = our_penalty(problem)
    tries = range(1, found["outer_steps"] + 1)
    enough = next((n for n in tries if _ours(problem, max_outer_steps=n)["error"] <= good), tries[-1])
    contenders = {
        PEER: partial(_peer, problem, textbook, lambda sigma, _: problem.error(sigma) <= good, penalty),
        "reduced Newton": partial(_ours, problem, max_outer_steps=enough),
        "reduced Newton, until it settles": partial(_ours, problem),
    }
    _compare(f"{title}To an error of {good:.3g}, on the same objective.", contenders)


def has_peer() -> bool:
    if not (found := importlib.util.find_spec("dolfinx_adjoint") is not None):
        print(f"\nThe peer is not installed, so it is left out. To add it: {INSTALL}")
    return found


def report(folder: Path) -> None:
    if not has_peer():
        return
    path = square(folder)
    problem, textbook = rbl.load_problem(path)[0], Square(path.with_suffix(".csv"))
    to_an_error(rbl.load_problem(without_noise_level(path, folder))[0], textbook, GOOD_ERROR)
    contenders = {
        PEER: partial(_peer, problem, textbook, lambda _, misfit: misfit <= 1.2 * problem.delta),
        "RBL": partial(_ours, problem),
        "Gauss–Newton": partial(_ours, problem, method="gauss-newton"),
    }
    _compare("To the discrepancy at τ = 1.2, with no penalty.", contenders)
