"""Beside dolfinx-adjoint with L-BFGS-B, to the same discrepancy and with the same direct solver."""

import importlib.util
import json
from functools import partial
from pathlib import Path
from typing import Any

import rbl_fenicsx as rbl

from .phantoms import PHANTOMS, square
from .running import Summary, in_turns, print_table, solve
from .textbook import CHOLESKY, MUMPS, Square

INSTALL = "pip install --no-deps dolfinx-adjoint pyadjoint-ad checkpoint_schedules fenicsx-compat sympy mpmath"
PEER = "dolfinx-adjoint, L-BFGS-B"
GAUSS_NEWTON = "solver.method=gauss-newton"


def _rows(path: Path, options: dict[str, Any]) -> list[dict[str, object]]:
    from .peer import lbfgs

    problem, textbook = rbl.load_problem(path)[0], Square(path.with_suffix(".csv"))

    def peer() -> Summary:
        seconds, solves, misfit, sigma = lbfgs(textbook, problem.delta, 1.2, options)
        figures = {"pde_solves": solves, "sensitivity_solves": 0, "error": problem.error(sigma)}
        return {**figures, "residual": misfit * problem.delta, "seconds": {"solve": seconds}}

    overshoot = f"solver.tau={peer()['residual'] / problem.delta}"  # this run also warms the peer's caches
    direct = [f"solver.petsc.{key}={json.dumps(value)}" for key, value in options.items() if key != "ksp_type"]
    ours = {"RBL": [], "Gauss–Newton": [GAUSS_NEWTON]}
    if options is CHOLESKY:
        # The peer's last step overshoots τδ, and a lower misfit has a lower error.
        ours["RBL, to the peer's misfit"] = [overshoot]
        ours["Gauss–Newton, to the peer's misfit"] = [GAUSS_NEWTON, overshoot]
        ours["Gauss–Newton, tv, τ = 1.02"] = [GAUSS_NEWTON, "solver.penalty=tv", "solver.tau=1.02"]
    contenders = {name: partial(solve, path, *direct, *settings) for name, settings in ours.items()}
    runs = in_turns({PEER: peer, **contenders}, rounds=5)
    return [
        {
            "method": name,
            "PDE solves": found["pde_solves"] - found["sensitivity_solves"],
            "misfit / δ": found["residual"] / problem.delta,
            "error": found["error"],
            "seconds": found["seconds"]["solve"],
            "gain": runs[PEER]["seconds"]["solve"] / found["seconds"]["solve"],
        }
        for name, found in runs.items()
    ]


def report(folder: Path) -> None:
    if importlib.util.find_spec("dolfinx_adjoint") is None:
        print(f"\nThe peer is not installed, so it is left out. To add it: {INSTALL}")
        return
    for name in PHANTOMS:
        print_table(f'Phantom "{name}", PETSc\'s Cholesky', _rows(square(folder, name), CHOLESKY))
    print_table('Phantom "paper", MUMPS', _rows(square(folder), MUMPS))
