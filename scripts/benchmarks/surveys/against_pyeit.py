"""Beside pyEIT on the training targets of KTC2023."""

import importlib.util
from pathlib import Path

import numpy as np

from ..running import print_table
from .measured import KTC
from .scores import all_scored, scored

OURS = "reduced Newton"
ITERATED = ((1, 1), (2, 3), (3, 5), (4, 7))  # target and level; all 28 would take many minutes
STEPS = (2, 5)


def _all_cases(folder: Path) -> None:
    from .pyeit_peer import LINEAR, linear

    levels = range(1, 8)
    scores = {OURS: [sum(found["score"] for found in all_scored(folder, level)) for level in levels]}
    seconds = {OURS: [found["seconds"]["solve"] for level in levels for found in all_scored(folder, level)]}
    for name in LINEAR:
        of_targets, seconds[name] = zip(*(linear(name, level) for level in levels), strict=True)
        scores[name] = [sum(four) for four in of_targets]
    rows: list[dict[str, object]] = [
        {
            "method": name,
            **{f"level {level}": score for level, score in zip(levels, found, strict=True)},
            "of 28": sum(found),
            "mean seconds": np.mean(seconds[name]),
        }
        for name, found in scores.items()
    ]
    print_table("Scores. The seconds of pyEIT's linear methods are one set-up, after which images are free.", rows)


def _iterations(folder: Path) -> None:
    from .pyeit_peer import gauss_newton

    turns = []
    for target, level in ITERATED:
        ours, theirs = scored(folder, target, level), list(gauss_newton(target, level, max(STEPS)))
        turns.append([(ours["score"], ours["seconds"]["solve"]), *(theirs[steps - 1] for steps in STEPS)])
    names, sums = [OURS, *(f"JAC.gn, {steps} steps" for steps in STEPS)], np.sum(turns, axis=0)
    rows: list[dict[str, object]] = [
        {"method": name, "score of 4": score, "seconds": seconds, "time ratio": seconds / sums[0, 1]}
        for name, (score, seconds) in zip(names, sums, strict=True)
    ]
    print_table(f"The iterations, summed over the targets and levels {ITERATED}.", rows)


def report(folder: Path) -> None:
    if importlib.util.find_spec("pyeit") is None or not KTC.is_dir():
        print("\npyEIT is left out. It needs the folder ../shared, and: pip install --no-deps pyeit shapely trimesh")
        return
    _all_cases(folder)
    _iterations(folder)
