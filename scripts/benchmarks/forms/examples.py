"""The four examples, beside a full Gauss–Newton method whose weight the truth has chosen."""

import contextlib
import io
import runpy
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from ..running import ROOT, print_table
from .gauss_newton import GaussNewton

NAMES = ("elastography", "absorption", "flow", "helmholtz")


def run(name: str, folder: Path) -> dict[str, Any]:
    """Return the names of the example's script."""
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def judged(example: dict[str, Any], logarithms: list[np.ndarray] | None = None) -> tuple[float, float]:
    """Return the error of ln σ over the truth's own deviation, and the share that our error bars cover."""
    result, errors, covered = example["result"], [], []
    for number, (name, image) in enumerate(result.parameters.items()):
        middles = image.function_space.tabulate_dof_coordinates()
        offsets = (np.array(list(np.ndindex(3, 3, 1))) - [1, 1, 0]) / 3 / len(middles) ** 0.5
        truth = np.log([example["truths"][name]((middles + offset).T) for offset in offsets])
        gaps = truth - (np.log(image.x.array) if logarithms is None else logarithms[number])
        errors.append(np.sqrt(np.mean(gaps**2)) / truth.std())
        covered.append(np.mean(np.abs(gaps) < 2 * result.uncertainties[name].x.array))
    return float(np.mean(errors)), float(np.mean(covered))


def _at_nodes(fine: fem.Function, space: fem.FunctionSpace) -> fem.Function:
    coarse, cells = fem.Function(space), np.arange(space.mesh.topology.index_map(2).size_local, dtype=np.int32)
    coarse.interpolate_nonmatching(fine, cells, fem.create_interpolation_data(space, fine.function_space, cells, 1e-9))
    return coarse


def best_of_gauss_newton(example: dict[str, Any]) -> float:
    """Halve the weight until the error has risen twice."""
    _, parameters, setups = example["model"](32)
    space = setups[0][0].arguments()[0].ufl_function_space()
    method = GaussNewton(parameters, setups, [_at_nodes(u, space) for u in example["data"]])
    x, weight, errors = method.start, method.misfit(method.start) * 1e-5, []
    while len(errors) < 3 or np.argmin(errors) > len(errors) - 3:
        x, weight = method.fit(x, weight), weight / 2
        errors.append(judged(example, np.split(x, len(parameters)))[0])
    return min(errors)


def report(folder: Path) -> None:
    rows = []
    for name in NAMES:
        example = run(name, folder)
        (error, covered), best, summary = judged(example), best_of_gauss_newton(example), example["result"].summary
        rows.append({"example": name, "error": error, "Gauss–Newton": best, "ratio": error / best, "covered": covered})
        rows[-1] |= {"PDE solves": summary["pde_solves"], "converged": summary["converged"]}
    print_table("Data from a mesh three times as fine, and nothing chosen.", rows)
