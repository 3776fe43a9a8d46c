"""Running the command in a process of its own, and reading its times and memory."""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"

Summary = dict[str, Any]

NEWTON = "solver.method=reduced-newton"
GAUSS_NEWTON = "solver.method=gauss-newton"
SHARP_GAUSS_NEWTON = GAUSS_NEWTON, "solver.penalty=tv", "solver.tau=1.02"

# Each rank prints its peak resident memory as it ends.
_MEASURED = """
import re, sys
from rbl_fenicsx.cli.main import main
status = main(sys.argv[1:])
sys.stdout.write(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1] + "\\n")
sys.exit(status)
"""


def run(*words: object, ranks: int = 1) -> list[float]:
    """Return each rank's peak memory in megabytes."""
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", _MEASURED, "--quiet", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=7200, cwd=ROOT)
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    return [int(word) * 1024 / 1e6 for word in done.stdout.split()]


def solve(problem: Path, *settings: str, ranks: int = 1) -> Summary:
    """Return the summary, with "megabytes" for each rank and the "table" of conductivity.csv."""
    with tempfile.TemporaryDirectory() as out:
        overrides = [word for setting in settings for word in ("--set", setting)]
        megabytes = run("solve", problem, "--out", out, "--no-plot", *overrides, ranks=ranks)
        table = np.loadtxt(Path(out, "conductivity.csv"), delimiter=",", skiprows=1, ndmin=2)
        return {**json.loads(Path(out, "summary.json").read_text()), "megabytes": megabytes, "table": table}


def in_turns(contenders: dict[str, Callable[[], Summary]], rounds: int = 3) -> dict[str, Summary]:
    """Return summaries with median times. The runs alternate, so that a machine's slow spell hits all alike."""
    turns = [{name: contender() for name, contender in contenders.items()} for _ in range(rounds)]
    for name, first in turns[0].items():
        keys = first["seconds"]
        first["seconds"] = {key: statistics.median(turn[name]["seconds"][key] for turn in turns) for key in keys}
    return turns[0]


def print_table(title: str, rows: list[dict[str, object]]) -> None:
    """Print rows as Markdown, with the first one's keys as columns."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{value:,}" if type(value) is int else str(value)

    lines = [list(rows[0]), ["---"] * len(rows[0]), *([cell(row.get(key, "")) for key in rows[0]] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def iteration_solves(found: Summary) -> int:
    """Return the PDE solves without those that examine the result."""
    return found["pde_solves"] - found["sensitivity_solves"]


def outcome(found: Summary) -> dict[str, object]:
    """Return the columns that most tables share."""
    error = {"error": found["error"]} if "error" in found else {}
    effort = {"PDE solves": iteration_solves(found), "seconds": found["seconds"]["solve"]}
    return {"stop": found["stop_reason"], **error, **effort}
