"""Figures of the families of random problems, on seeds that no constant was chosen on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..forms import examples
from ..trials import errors, precise
from .figures import Figures, count, error, share

FITTED = 1.5  # noise levels
UNHARMED = 1.3  # times the least error with more noise
PRECISE_SEEDS = 12


def _usual(runs: list[dict[str, Any]]) -> Figures:
    covered = [run["covered"] for run in runs]
    return {
        "error": error(errors.mean_error(runs)),
        "converged": share(np.mean([run["converged"] for run in runs])),
        "covered": share(np.mean(covered)),
        "least covered": share(min(covered), 0.1),
        "median solves": count(np.median([run["solves"] for run in runs])),
    }


def trials(kind: str, folder: Path) -> Figures:
    runs = [errors.attempt(kind, errors.FIRST_SEED + number) for number in range(errors.SEEDS)]
    # Bars that cover all by being wide are no better.
    figures = _usual(runs) | {"width of the bars": error(np.median([run["width"] for run in runs]), 0.3)}
    for name, found in errors.organs(runs).items() if kind == "chest" else ():
        for measure, ratios in zip(("value", "area"), found, strict=True):
            figures[f"{name}: worst error in {measure}"] = error(np.abs(ratios - 1).max(), 0.03)
    return figures


def precise_data(
    told: bool, folder: Path, seeds: int = PRECISE_SEEDS, noises: Sequence[float] = precise.NOISES
) -> Figures:
    problems = range(errors.FIRST_SEED, errors.FIRST_SEED + seeds)
    runs = [precise.attempt(precise.drawn(seed), noise, seed, told) for seed in problems for noise in noises]
    found = np.reshape([run["error"] for run in runs], (seeds, -1))
    unharmed = (found <= UNHARMED * np.minimum.accumulate(found, axis=1)).all(axis=1)
    fitted = {"fitted": share(np.mean([run["misfit"] <= FITTED for run in runs]))} if told else {}
    return fitted | {"unharmed by precision": share(unharmed.mean(), 0.09)} | _usual(runs)


def forms(folder: Path) -> Figures:
    figures = {}
    for name in examples.NAMES:
        found, covered = examples.judged(example := examples.run(name, folder))
        solves, converged = (example["result"].summary[key] for key in ("pde_solves", "converged"))
        own = {"error": error(found), "covered": share(covered), "solves": count(solves), "converged": share(converged)}
        figures |= {f"{name}: {key}": figure for key, figure in own.items()}
    return figures


def quick(folder: Path) -> Figures:
    """The part that the tests run: errors and counts of one problem of each kind."""
    seed = errors.FIRST_SEED
    runs = {kind: errors.attempt(kind, seed) for kind in errors.KINDS}
    runs |= {f"precise {n + 1}": precise.attempt(precise.drawn(seed + n), 1e-3, seed + n) for n in range(3)}
    # A single problem scatters more than a mean does.
    figures = {f"{name}: error": error(run["error"], 0.02) for name, run in runs.items()}
    return figures | {f"{name}: solves": count(run["solves"])._replace(relative=0.5) for name, run in runs.items()}
