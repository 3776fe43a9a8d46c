"""Figures of fields and sensors with one known answer each."""

from pathlib import Path
from typing import Any

import numpy as np

import rbl_fenicsx as rbl

from ..cases import CASES, shared_cases
from ..phantoms import BALL, PHANTOMS, problem_file, square, without_noise_level
from ..running import NEWTON, ROOT, SHARP_GAUSS_NEWTON, Summary, iteration_solves
from ..trials import precise
from .figures import Figures, count, error, share

BOXES = "conductivity.subdomains=[20, 12]", "conductivity.start=50"


def fitted(path: Path, *overrides: str) -> Summary:
    problem, settings = rbl.load_problem(path, overrides)
    return rbl.reconstruct(problem, **settings).summary


def _errors_and_solves(runs: dict[str, Summary]) -> Figures:
    figures: Figures = {"converged": share(np.mean([found["converged"] for found in runs.values()]), 0.0)}
    for name, found in runs.items():
        figures |= {f"{name}: error": error(found["error"]), f"{name}: solves": count(iteration_solves(found))}
    return figures


def paper(folder: Path) -> Figures:
    path = square(folder)
    unaided = without_noise_level(path, folder)
    runs = {
        f"{100 * noise:g} % noise": fitted(without_noise_level(square(folder, noise=noise), folder))
        for noise in (0.01, 0.05, 0.001)
    }
    runs |= {name: fitted(without_noise_level(square(folder, name), folder)) for name in list(PHANTOMS)[1:]}
    moved = problem_file(folder / "off-grid.toml", PHANTOMS["off the grid"], [152] * 2, [30] * 2, refine=1)
    runs |= {
        "off the grid, auto": fitted(without_noise_level(moved, folder), "conductivity.subdomains=auto"),
        "cells": fitted(unaided, "conductivity.subdomains=cells"),
        "δ given": fitted(path, NEWTON),
        "δ 70 % too low": fitted(path, NEWTON, "experiment.noise.relative=0.003"),
        "start 10 times too high": fitted(unaided, "conductivity.start=30"),
        "RBL": fitted(path),
        "Gauss–Newton, tv": fitted(path, *SHARP_GAUSS_NEWTON),
    }
    return _errors_and_solves(runs)


def plate(folder: Path) -> Figures:
    path = ROOT / "examples" / "plate.toml"
    runs = {
        "auto": fitted(path, NEWTON),
        "boxes": fitted(without_noise_level(path, folder), *BOXES),
        "boxes, δ given": fitted(path, NEWTON, *BOXES),
        "boxes, Gauss–Newton, tv": fitted(path, *SHARP_GAUSS_NEWTON, *BOXES),
    }
    sheet = fitted(ROOT / "examples" / "sheet.toml")
    (transfer,) = sheet["intervals"]
    return _errors_and_solves(runs | {"sheet": sheet}) | {
        "sheet: error of its transfer": error(abs(transfer["value"] / 24_000 - 1), 0.005),
        "sheet: half of that interval": error((transfer["high"] - transfer["low"]) / 2),
    }


def ball(folder: Path) -> Figures:
    path = without_noise_level(problem_file(folder / "cube-40.toml", BALL, [40] * 3, [10] * 3, refine=0), folder)
    return _errors_and_solves({"1,000 boxes": fitted(path), "auto": fitted(path, "conductivity.subdomains=auto")})


def others(folder: Path) -> Figures:
    """Other people's problems, which are not part of the project."""
    figures: Figures = {}
    for row in shared_cases(folder) if CASES.is_dir() else ():
        figures[f"{row['case']}: error"] = error(row["rms error in ln σ"])
        figures[f"{row['case']}: solves"] = count(row["PDE solves"])
    return figures


def hard(folder: Path) -> Figures:
    first_test = precise.quadratic((0, 0), (1, 0), 2)
    runs: list[dict[str, Any]] = [precise.attempt(first_test, noise, 1, noise > 1e-9) for noise in (1e-3, 1e-4, 1e-12)]
    streaks = [precise.attempt(precise.reservoir(np.random.default_rng(seed)), 0.002, seed) for seed in (1000, 1001)]
    not_unique = [precise.attempt(precise.quadratic((-0.16, 0.08), (1, 1), 2), noise, 1) for noise in (1e-3, 1e-4)]
    return {
        "manufactured: largest error": error(max(run["largest"] for run in runs), 0.01),
        "contrast 1e6: misfit in δ": error(max(run["misfit"] for run in streaks), 0.1),
        "contrast 1e6: error": error(np.mean([run["error"] for run in streaks])),
        "σ not unique: covered": share(min(run["covered"] for run in not_unique), 0.1),
    }
