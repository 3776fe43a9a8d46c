"""The reduced Newton method on the paper's problem: its rivals, other noise, and poor starts."""

from functools import partial
from pathlib import Path

from .phantoms import square, without_noise_level
from .running import NEWTON, SHARP_GAUSS_NEWTON, in_turns, outcome, print_table, solve


def _rivals(folder: Path) -> None:
    path = square(folder)
    contenders = {
        "reduced Newton": partial(solve, without_noise_level(path, folder)),
        "Gauss–Newton, tv, τ = 1.02": partial(solve, path, *SHARP_GAUSS_NEWTON),
        "RBL": partial(solve, path),
    }
    runs = in_turns(contenders)
    rows = [
        {
            "method": name,
            **outcome(found),
            "examination, s": found["seconds"]["sensitivity"],
            "time ratio": found["seconds"]["solve"] / runs["reduced Newton"]["seconds"]["solve"],
        }
        for name, found in runs.items()
    ]
    print_table("The paper's problem. Only the rivals are given the noise level.", rows)


def _variations(folder: Path) -> None:
    path = square(folder)
    unaided = without_noise_level(path, folder)
    runs = {
        "1 % noise": solve(unaided),
        "5 % noise": solve(without_noise_level(square(folder, noise=0.05), folder)),
        "0.1 % noise": solve(without_noise_level(square(folder, noise=0.001), folder)),
        "δ given": solve(path, NEWTON),
        "δ given 70 % too low": solve(path, NEWTON, "experiment.noise.relative=0.003"),
        "δ given 10 % too high": solve(path, NEWTON, "experiment.noise.relative=0.011"),
        "start 10 times too high": solve(unaided, "conductivity.start=30"),
        "start 10 times too low": solve(unaided, "conductivity.start=0.3"),
    }
    rows = [
        {"case": name, **outcome(found), "error ratio": found["error"] / runs["1 % noise"]["error"]}
        for name, found in runs.items()
    ]
    print_table("Reduced Newton with its defaults, and with no noise level unless one is named.", rows)


def report(folder: Path) -> None:
    _rivals(folder)
    _variations(folder)
