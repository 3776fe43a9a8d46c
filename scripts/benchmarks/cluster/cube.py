"""A ball in a cube: ranks, methods, and a model of the cost on many ranks."""

import math
from functools import partial
from pathlib import Path

from ..phantoms import BALL, problem_file, without_noise_level
from ..running import GAUSS_NEWTON, SHARP_GAUSS_NEWTON, Summary, iteration_solves, print_table, solve
from .scale import on_ranks, whole_command

SHARP = "Gauss–Newton, tv, τ = 1.02"
LATENCY = 2e-6  # seconds; assumed, as is the bandwidth
BANDWIDTH = 5e9  # bytes a second
WHOLE_STEP = 5e-6  # seconds for each subdomain of a Newton step on a whole graph, from a profile
PRODUCTS_A_STEP = 10


def predicted_seconds(alone: Summary, sums_a_step: float, unknowns: float, ranks: int) -> tuple[float, float, float]:
    """Return the seconds of shared work, of work that every rank repeats, and of communication, from one rank's run.

    A global sum costs log₂(ranks) latencies; CG makes two in each iteration. The numbers that are summed belong to the
    subdomains that the partition cuts. A multigrid cycle exchanges halos with up to 26 neighbours, four times a level.
    Left out are set-up, file systems, the memory bandwidth that ranks share, and the growth of CG's iterations.
    """
    iterations, levels = alone["linear_iterations"], math.ceil(math.log(unknowns / 50, 16))
    small_sums = 2 * iterations + sums_a_step * alone["steps"]
    summed_numbers = alone["parameters"] * (alone["steps"] + alone["outer_steps"] ** 2 / 2)
    repeated = 0.0
    if alone["method"] == "reduced-newton":
        repeated = WHOLE_STEP * alone["parameters"] * alone["steps"]
        summed_numbers = alone["parameters"] * alone["steps"] * (2 * alone["outer_steps"] + PRODUCTS_A_STEP)
    work = (alone["seconds"]["solve"] - repeated) * unknowns / alone["dofs"] / ranks
    sums = math.ceil(math.log2(ranks)) * (small_sums * LATENCY + 8 * summed_numbers / BANDWIDTH)
    halo_bytes = 8 * 6 * (unknowns / ranks) ** (2 / 3)
    halos = iterations * ((1 + 4 * levels) * min(ranks - 1, 26) * LATENCY + 5 * halo_bytes / BANDWIDTH)
    return work, repeated, sums + halos


def report(folder: Path) -> None:
    path = problem_file(folder / "cube-60.toml", BALL, [60] * 3, [10] * 3, refine=0)
    unaided = without_noise_level(path, folder)
    contenders = {
        ("reduced Newton", 1): partial(solve, unaided),
        ("reduced Newton", 2): partial(solve, unaided),
        (SHARP, 1): partial(solve, path, *SHARP_GAUSS_NEWTON, "solver.time_limit=120"),
        ("RBL", 1): partial(solve, path),
        ("RBL", 2): partial(solve, path),
        ("Gauss–Newton", 1): partial(solve, path, GAUSS_NEWTON),
    }
    runs = {(method, ranks): contender(ranks=ranks) for (method, ranks), contender in contenders.items()}
    rows: list[dict[str, object]] = [
        {
            "method": method,
            "ranks": ranks,
            "stop": found["stop_reason"],
            "error": found["error"],
            "PDE solves": iteration_solves(found),
            **{f"{key.replace('_', ' ')}, s": found["seconds"][key] for key in ("linear_solves", "solve", "total")},
            "MB a rank": max(found["megabytes"]),
            "solve gain on tv": runs[SHARP, 1]["seconds"]["solve"] / found["seconds"]["solve"],
            **{
                f"{key} gain on 1 rank": runs[method, 1]["seconds"][key] / found["seconds"][key]
                for key in ("solve", "total")
            },
        }
        for (method, ranks), found in runs.items()
    ]
    alone = runs["RBL", 1]
    print_table(f"A cube with {alone['dofs']:,} unknowns and {alone['parameters']:,} subdomains.", rows)
    rows = []
    for method, problem in (("reduced Newton", unaided), ("RBL", path)):
        sums = whole_command(problem, launcher=on_ranks(2))["sums"]
        for unknowns, ranks in ((alone["dofs"], 2), (alone["dofs"], 1000), (250_000_000, 1000)):
            seconds = [float(f"{part:.1g}") for part in predicted_seconds(runs[method, 1], sums, unknowns, ranks)]
            parts = dict(zip(("shared work, s", "repeated work, s", "communication, s"), seconds, strict=True))
            measured = runs[method, 2]["seconds"]["solve"] if ranks == 2 else ""
            rows.append(
                {
                    "method": method,
                    "sums a step": sums,
                    "unknowns": unknowns,
                    "ranks": ranks,
                    **parts,
                    "measured, s": measured,
                }
            )
    print_table("As predicted by the cost model.", rows)
