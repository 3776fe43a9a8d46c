"""Beside dolfinx-adjoint with L-BFGS-B, to the same discrepancy and with the same direct solver."""

import importlib.util
import json
import statistics
from pathlib import Path
from typing import Any

import rbl_fenicsx as rbl

from .phantoms import PHANTOMS, square
from .running import print_table, solve
from .textbook import CHOLESKY, MUMPS, Square

INSTALL = "pip install --no-deps dolfinx-adjoint pyadjoint-ad checkpoint_schedules fenicsx-compat sympy mpmath"
GAUSS_NEWTON = "solver.method=gauss-newton"


def _rows(path: Path, options: dict[str, Any]) -> list[dict[str, object]]:
    from .peer import lbfgs

    problem, textbook = rbl.load_problem(path)[0], Square(path.with_suffix(".csv"))
    runs = [lbfgs(textbook, problem.delta, 1.2, options) for _ in range(3)]
    seconds, (_, solves, misfit, sigma) = statistics.median(run[0] for run in runs), runs[0]
    peer = {"PDE solves": solves, "misfit / δ": misfit, "error": problem.error(sigma), "seconds": seconds, "gain": 1.0}
    rows: list[dict[str, object]] = [{"method": "dolfinx-adjoint, L-BFGS-B", **peer}]
    direct = [f"solver.petsc.{key}={json.dumps(value)}" for key, value in options.items() if key != "ksp_type"]
    ours = {"RBL": [], "Gauss–Newton": [GAUSS_NEWTON]}
    if options is CHOLESKY:
        # The peer's last step overshoots τδ, and a lower misfit has a lower error.
        ours["RBL, to the peer's misfit"] = [f"solver.tau={misfit}"]
        ours["Gauss–Newton, to the peer's misfit"] = [GAUSS_NEWTON, f"solver.tau={misfit}"]
        ours["Gauss–Newton, tv, τ = 1.02"] = [GAUSS_NEWTON, "solver.penalty=tv", "solver.tau=1.02"]
    for name, settings in ours.items():
        found = solve(path, *direct, *settings, repeats=3)
        own = found["seconds"]["solve"]
        figures = (
            found["pde_solves"] - found["sensitivity_solves"],
            found["residual"] / found["delta"],
            found["error"],
        )
        rows.append({"method": name, **dict(zip(peer, (*figures, own, seconds / own), strict=True))})
    return rows


def report(folder: Path) -> None:
    if importlib.util.find_spec("dolfinx_adjoint") is None:
        print(f"\nThe peer is not installed, so it is left out. To add it: {INSTALL}")
        return
    for name in PHANTOMS:
        print_table(f'Phantom "{name}", PETSc\'s Cholesky', _rows(square(folder, name), CHOLESKY))
    print_table('Phantom "paper", MUMPS', _rows(square(folder), MUMPS))
