"""Measured data with the defaults: the KIT4 tank, and the training targets of KTC2023 at all levels."""

import functools
import statistics
from pathlib import Path

import rbl_fenicsx as rbl

from ..running import Summary, outcome, print_table, solve
from .measured import KIT4_OBJECTS, KTC, kit4_object, kit4_problem, ktc_problem, ktc_score


def scored(folder: Path, target: int, level: int) -> Summary:
    """Return the summary, with its "score"."""
    problem, settings = rbl.load_problem(ktc_problem(folder, target, level))
    result = rbl.reconstruct(problem, **settings)
    return {
        **result.summary,
        "score": ktc_score(target, problem.subdomains.domain.centroids, result.conductivity.x.array),
    }


@functools.cache
def all_scored(folder: Path, level: int) -> list[Summary]:
    return [scored(folder, target, level) for target in range(1, 5)]


def _kit4(folder: Path) -> None:
    rows = []
    for case, objects in KIT4_OBJECTS.items():
        found = solve(kit4_problem(folder, case))
        for name, (sign, place) in objects.items():
            distance, contrast = kit4_object(found["table"], sign, place)
            rows.append(
                {"case": case, "object": name, "σ / water": contrast, "distance, m": distance, **outcome(found)}
            )
    print_table("KIT4.", rows)


def _ktc(folder: Path) -> None:
    rows = []
    for level in range(1, 8):
        runs = all_scored(folder, level)
        rows.append(
            {
                "level": level,
                **{f"target {number}": found["score"] for number, found in enumerate(runs, start=1)},
                "sum": sum(found["score"] for found in runs),
                "converged": sum(found["converged"] for found in runs),
                "median seconds": statistics.median(found["seconds"]["solve"] for found in runs),
            }
        )
    print_table(f"KTC2023, training targets: {sum(row['sum'] for row in rows):.2f} of 28.", rows)


def report(folder: Path) -> None:
    if not KTC.is_dir():
        print("\nThe folder ../shared is absent, so the measured data are left out.")
        return
    _kit4(folder)
    _ktc(folder)
