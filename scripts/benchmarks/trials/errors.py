"""Errors, error bars and solves on the random problems, with no setting that differs between them."""

import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

import rbl_fenicsx as rbl

from ..running import iteration_solves, print_table
from .in_time import IN_TIME
from .problems import KINDS, ORGANS, Trial

FIRST_SEED, SEEDS = int(os.environ.get("RBL_FIRST_SEED", "1000")), 8


@functools.cache
def drawn(kind: str, seed: int) -> tuple[Trial, rbl.Problem]:
    trial = (KINDS | IN_TIME)[kind](seed)
    return trial, rbl.Problem(trial.domain, trial.experiments, **trial.keys)


def attempt(kind: str, seed: int, **settings: Any) -> dict[str, Any]:
    """The error is the root mean square in ln σ, over the truth's own deviation."""
    trial, problem = drawn(kind, seed)
    result, shares = rbl.reconstruct(problem, **settings), trial.counts / trial.counts.sum()
    image, exact = np.log(result.conductivity.x.array), trial.truth(trial.domain.centroids.T)
    gap, deviations = image - exact, result.uncertainty.x.array if result.uncertainty else 0 * image
    return {
        "error": (shares @ gap**2 / (shares @ (exact - shares @ exact) ** 2)) ** 0.5,
        "covered": shares @ (np.abs(gap) < 2 * deviations),
        "width": (shares @ deviations**2 / (shares @ gap**2)) ** 0.5,
        "solves": iteration_solves(result.summary),
        "converged": result.converged,
        "images": (image, exact, shares),
    }


def mean_error(runs: list[dict[str, Any]]) -> float:
    return float(np.exp(np.mean([np.log(run["error"]) for run in runs])))


def organs(runs: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Return for each organ and run its value and its area, over the true ones.

    An organ is all that has over half of the change that most of it reaches, and its value is the median there.
    """
    found: dict[str, list[tuple[float, float]]] = {"lungs": [], "heart": []}
    for rows, ratio in zip(found.values(), (ORGANS["left lung"][2], ORGANS["heart"][2]), strict=True):
        sign = np.sign(np.log(ratio))
        for image, exact, shares in (run["images"] for run in runs):
            inside = sign * image > np.quantile(sign * image[sign * exact > 0], 0.8) / 2
            rows.append((np.exp(np.median(image[inside])) / ratio, shares @ inside / (shares @ (sign * exact > 0))))
    return {name: np.transpose(rows) for name, rows in found.items()}


def _organs(runs: list[dict[str, Any]]) -> None:
    rows = []
    for name, found in organs(runs).items():
        ranges = (f"{np.median(each):.2f} ({min(each):.2f} to {max(each):.2f})" for each in found)
        rows.append({"organ": name, **dict(zip(("value", "area"), ranges, strict=True))})
    print_table("The chest: what is found over what is true.", rows)


def report(folder: Path) -> None:
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + SEEDS)
    for kind in KINDS:
        runs, low, high = ([attempt(kind, seed, weight=weight) for seed in seeds] for weight in (1, 1 / 3, 3))
        covered = [run["covered"] for run in runs]
        rows.append(
            {
                "kind": kind,
                "converged": sum(run["converged"] for run in runs),
                "error": mean_error(runs),
                "weight / 3": mean_error(low),
                "weight × 3": mean_error(high),
                "covered": f"{np.mean(covered):.0%} (least {min(covered):.0%})",
                "width": float(np.median([run["width"] for run in runs])),
                "PDE solves": int(np.median([run["solves"] for run in runs])),
            }
        )
        if kind == "chest":
            _organs(runs)
    print_table(f"{SEEDS} random problems of each kind, from seed {FIRST_SEED}. Errors are geometric means.", rows)
