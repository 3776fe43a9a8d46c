"""Subdomains that divide themselves, and very many subdomains, against a coarse grid on the same problem."""

from functools import partial
from pathlib import Path

from .phantoms import BALL, PHANTOMS, problem_file, square, without_noise_level
from .running import Summary, in_turns, outcome, print_table, solve


def _compare(title: str, runs: dict[str, Summary]) -> None:
    first = next(iter(runs.values()))
    rows = [
        {
            "subdomains": name,
            "in the end": found["parameters"],
            **outcome(found),
            "total, s": found["seconds"]["total"],
            "MB a rank": max(found["megabytes"]),
            **{f"{key} ratio": found["seconds"][key] / first["seconds"][key] for key in ("solve", "total")},
        }
        for name, found in runs.items()
    ]
    print_table(title, rows)


def _on(path: Path, folder: Path, *partitions: object) -> dict[str, partial[Summary]]:
    unaided = without_noise_level(path, folder)
    return {str(each): partial(solve, unaided, f"conductivity.subdomains={each}") for each in partitions}


def report(folder: Path) -> None:
    moved = problem_file(folder / "off-grid.toml", PHANTOMS["off the grid"], [152] * 2, [30] * 2, refine=1)
    _compare("The paper's σ, moved off the grid.", in_turns(_on(moved, folder, [30, 30], "auto")))
    _compare("The paper's problem.", in_turns(_on(square(folder), folder, [30, 30], "cells")))
    ball = problem_file(folder / "cube-40.toml", BALL, [40] * 3, [10] * 3, refine=0)
    contenders = _on(ball, folder, [10] * 3, "auto", [40] * 3)
    contenders["[40, 40, 40] on two ranks"] = partial(contenders["[40, 40, 40]"], ranks=2)
    _compare("A ball in 40³ cells.", in_turns(contenders, rounds=1))
    large = problem_file(folder / "cube-44.toml", BALL, [44] * 3, [10] * 3, refine=0)
    _compare("A ball in 44³ cells.", in_turns(_on(large, folder, [17] * 3, [37] * 3, "cells"), rounds=1))
