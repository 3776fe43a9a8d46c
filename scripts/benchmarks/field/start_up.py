"""The whole command on the paper's problem, against the import that every DOLFINx program pays for."""

import compileall
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from ..running import ROOT, print_table, run
from .peer import cpu_seconds

ROUNDS = 5


def report(folder: Path) -> None:
    compileall.compile_dir(ROOT / "rbl_fenicsx", quiet=1)  # as an installation does
    demo = folder / "start-up"
    run("demo", "--no-plot", "--out", demo)
    bare = [sys.executable, "-c", "from mpi4py import MPI; import dolfinx.fem.petsc"]
    solve = partial(run, "solve", demo / "problem.toml", "--no-plot", "--out", demo / "again")
    commands = {
        "import dolfinx.fem.petsc": partial(subprocess.run, bare, check=True, timeout=600),
        "solve --no-plot": solve,
        "the same with reduced Newton": partial(solve, "--set", "solver.method=reduced-newton"),
    }
    turns = [[cpu_seconds(command) for command in commands.values()] for _ in range(ROUNDS)]
    seconds = [statistics.median(column) for column in zip(*turns, strict=True)]
    print_table(
        f"Whole processes: the median CPU seconds of {ROUNDS} rounds.",
        [{"": name, "seconds": own, "ratio": own / seconds[0]} for name, own in zip(commands, seconds, strict=True)],
    )
