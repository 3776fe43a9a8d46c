"""Beside release 0.2.0, which is taken from this checkout's history."""

import compileall
import subprocess
from functools import partial
from pathlib import Path

from ..phantoms import BALL, problem_file, square, without_noise_level
from ..running import ROOT, in_turns, print_table, solve
from ..surveys.measured import KTC, ktc_problem

RELEASE = "f963857"


def checkout_of(commit: str, folder: Path) -> Path | None:
    archive = subprocess.run(["git", "archive", commit, "rbl_fenicsx"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"\nThis checkout has no commit {commit}, so the comparison is left out.")
        return None
    (old := folder / commit).mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
    for checkout in (old, ROOT):
        compileall.compile_dir(checkout / "rbl_fenicsx", quiet=1)
    return old


def report(folder: Path) -> None:
    if (old := checkout_of(RELEASE, folder)) is None:
        return
    cube = problem_file(folder / "cube-60.toml", BALL, [60] * 3, [10] * 3, refine=0)
    problems = {"the paper's": (without_noise_level(square(folder), folder), 5)}
    problems |= {"KTC's target 1": (ktc_problem(folder, 1, 1), 3)} if KTC.is_dir() else {}
    problems |= {"the cube of 60³ cells": (without_noise_level(cube, folder), 1)}
    rows = []
    for name, (path, rounds) in problems.items():
        runs = in_turns({"then": partial(solve, path, checkout=old), "now": partial(solve, path)}, rounds)
        then, now = (run["seconds"] for run in runs.values())
        ratios = {f"{key} ratio": now[key] / then[key] for key in ("solve", "total")}
        rows.append({"problem": name, "total then, s": then["total"], "total now, s": now["total"], **ratios})
    print_table("The reduced Newton method with its defaults.", rows)
