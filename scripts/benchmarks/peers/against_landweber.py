"""The paper's comparison: RBL against full-order Landweber with the same step."""

from functools import partial
from pathlib import Path

import numpy as np

import rbl_fenicsx as rbl

from ..phantoms import square
from ..running import in_turns, print_table, solve
from .baseline import landweber
from .textbook import CHOLESKY, MUMPS, Square


def report(folder: Path) -> None:
    path = square(folder)
    first = solve(path, "solver.preset=paper", "solver.estimator=flux")  # also warms the caches
    textbook = Square(path.with_suffix(".csv"))
    (cholesky, sigma), (mumps, _) = (landweber(textbook, first["step"], 50, options) for options in (CHOLESKY, MUMPS))
    problem = rbl.load_problem(path)[0]
    ours = rbl.reconstruct(problem, preset="paper", max_steps=51, sensitivity_probes=0).conductivity.x.array
    if not np.isclose(np.linalg.norm(ours - 3) / len(ours) ** 0.5, np.linalg.norm(sigma - 3) / 30, rtol=1e-3):
        raise SystemExit("the baseline does not take the same steps as RBL")
    settings = {
        "paper preset": [],
        "paper preset, flux estimator": ["solver.estimator=flux"],
        "admissible step, flux estimator": ["solver.estimator=flux", "solver.step=auto"],
    }
    rows = []
    contenders = {name: partial(solve, path, "solver.preset=paper", *extra) for name, extra in settings.items()}
    for name, found in in_turns(contenders, rounds=1).items():
        seconds = found["seconds"]["solve"]
        rows.append(
            {
                "setting": name,
                "outer steps": found["outer_steps"],
                "steps": found["steps"],
                "error": found["error"],
                "seconds": seconds,
                "MB": found["megabytes"][0],
                "gain (extrapolated)": cholesky * found["steps"] / seconds,
                "gain over MUMPS (extrapolated)": mumps * found["steps"] / seconds,
            }
        )
    print_table(f"A textbook step takes {1e3 * cholesky:.0f} ms, or {1e3 * mumps:.0f} ms with MUMPS.", rows)
