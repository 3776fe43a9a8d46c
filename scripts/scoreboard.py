"""Prints every published quality figure beside its recorded value, and ends with status 1 if one is clearly worse."""

import argparse
import multiprocessing
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

from benchmarks.running import print_table
from benchmarks.scoreboard.figures import Figures, record, recorded
from benchmarks.scoreboard.groups import GROUPS, figures_of


def _shown(group: str, figures: Figures) -> list[str]:
    """Print a group, and return the names of its figures that are worse."""
    records, rows = recorded().get(group, {}), list[dict[str, object]]()
    for name in {**figures, **records}:
        now, verdict = (
            (figures[name].value, figures[name].verdict(records.get(name))) if name in figures else ("", "not run")
        )
        rows.append({"figure": name, "now": now, "recorded": records.get(name, ""), "verdict": verdict})
    if rows:
        print_table(group, rows)
    return [f"{group}: {row['figure']}" for row in rows if row["verdict"] == "WORSE"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of: {'; '.join(GROUPS)}. Default: all")
    parser.add_argument("--data", type=Path, help="a folder that keeps the simulated data between runs")
    parser.add_argument("--jobs", type=int, default=2, help="groups that run at once (default: 2)")
    parser.add_argument("--record", action="store_true", help="make these figures the recorded ones")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"there is no group {unknown.pop()}; choose from: {'; '.join(GROUPS)}")
    groups, worse = arguments.groups or list(GROUPS), []
    pool = ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as scratch, pool:
        runs = pool.map(partial(figures_of, data=(arguments.data or Path(scratch)).resolve()), groups)
        for group, figures in zip(groups, runs, strict=True):
            worse += _shown(group, figures)
            if arguments.record:
                record(group, figures)
    print("\nClearly worse:" if worse else "\nNo figure is clearly worse.", *worse, sep="\n  ")
    return int(bool(worse))


if __name__ == "__main__":
    sys.exit(main())
