"""Half a million unknowns in 3D: ranks, methods, and the cost model of docs/clusters.md."""

import math
from functools import partial
from pathlib import Path

from .phantoms import CUBE, problem_file
from .running import Summary, in_turns, print_table, solve

LATENCY = 2e-6  # seconds; assumed, as is the bandwidth
BANDWIDTH = 5e9  # bytes a second


def predicted_seconds(alone: Summary, unknowns: float, ranks: int) -> tuple[float, float]:
    """Return RBL's seconds of work and of communication, from a run on one rank."""
    work = alone["seconds"]["solve"] * unknowns / alone["dofs"] / ranks
    iterations, levels = alone["linear_iterations"], math.ceil(math.log(unknowns / 50, 16))
    small_sums = 2 * iterations + 10 * alone["pde_solves"] + 15 * alone["steps"] + 60 * alone["outer_steps"]
    summed_numbers = alone["parameters"] * (alone["steps"] + alone["outer_steps"] ** 2 / 2)
    sums = math.ceil(math.log2(ranks)) * (small_sums * LATENCY + 8 * summed_numbers / BANDWIDTH)
    halo_bytes = 8 * 6 * (unknowns / ranks) ** (2 / 3)
    halos = iterations * ((1 + 4 * levels) * min(ranks - 1, 26) * LATENCY + 5 * halo_bytes / BANDWIDTH)
    return work, sums + halos


def _row(name: str, found: Summary) -> dict[str, object]:
    return {
        "run": name,
        "stop": found["stop_reason"],
        "error": found["error"],
        "PDE solves": found["pde_solves"] - found["sensitivity_solves"],
        "linear solves, s": found["seconds"]["linear_solves"],
        "solve, s": found["seconds"]["solve"],
    }


def _report_second_degree(path: Path) -> None:
    """The same nodes and data with quadratic elements, whose solves are dearer."""
    quadratic = partial(solve, path, "mesh.cells=[40, 40, 40]", "mesh.degree=2", ranks=2)
    methods = {method: partial(quadratic, f"solver.method={method}") for method in ("rbl", "gauss-newton", "landweber")}
    rows = [_row(method, found) for method, found in in_turns(methods).items()]
    print_table("The same with degree 2, on 2 ranks.", rows)


def report(folder: Path) -> None:
    path = problem_file(folder / "cube-80.toml", CUBE, [80] * 3, [10] * 3, refine=0)
    contenders = {
        "RBL, 1 rank": partial(solve, path),
        "RBL, 2 ranks": partial(solve, path, ranks=2),
        "Gauss–Newton, 2 ranks": partial(solve, path, "solver.method=gauss-newton", ranks=2),
        "Landweber with momentum, 2 ranks": partial(solve, path, "solver.method=landweber", ranks=2),
    }
    runs = in_turns(contenders)
    alone = runs["RBL, 1 rank"]
    rows: list[dict[str, object]] = [
        {
            **_row(name, found),
            "total, s": found["seconds"]["total"],
            "MB a rank": max(found["megabytes"]),
            **{f"{key} gain": alone["seconds"][key] / found["seconds"][key] for key in ("solve", "total")},
            "MB ratio": max(found["megabytes"]) / alone["megabytes"][0],
        }
        for name, found in runs.items()
    ]
    print_table(f"A cube with {alone['dofs']:,} unknowns and {alone['parameters']:,} subdomains.", rows)
    _report_second_degree(path)
    rows = []
    for unknowns, ranks in ((alone["dofs"], 2), (alone["dofs"], 1000), (250_000_000, 1000)):
        work, talk = predicted_seconds(alone, unknowns, ranks)
        measured = runs["RBL, 2 ranks"]["seconds"]["solve"] if ranks == 2 else ""
        rows.append(
            {"unknowns": unknowns, "ranks": ranks, "work, s": work, "communication, s": talk, "measured, s": measured}
        )
    print_table("Predicted by the cost model.", rows)
