"""A line of electrodes over layers, in which a body's σ doubles; and three measured days."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import rbl_fenicsx as rbl

from ..running import SHARED, print_table, run

COUNT, NOISE = 32, 0.005  # electrodes 1 m apart; of each reading
DAYS = SHARED / "public" / "field" / "resipy" / "dc-2d-timelapse" / "data"
# Left, right, top and bottom, and the layers' σ, which change at depths of 1.5 and 5 m.
CASES = {
    "shallow": ((9, 14, -0.5, -2.5), (0.01, 0.05, 0.005)),
    "deeper": ((14, 21, -1.5, -4.5), (0.02, 0.004, 0.05)),
    "in clay": ((18, 24, -1.0, -3.0), (0.005, 0.1, 0.02)),
}
FACTORS = (1.0, 1.25, 1.5, 2.0)


def outside(box: tuple[float, ...], x: Any) -> Any:
    """Return the distance from the body, which is negative within it."""
    return np.max([box[0] - x[0], x[0] - box[1], x[1] - box[2], box[3] - x[1]], axis=0)


def doubling(name: str, folder: Path) -> dict[str, object]:
    box, layers = CASES[name]
    ground = rbl.ground_mesh(np.arange(COUNT)[:, None] * [1.0, 0.0])
    rows = [[a + 1, a, a + 1 + n, a + 2 + n] for n in range(1, 9) for a in range(1, COUNT - n - 1)]
    rows += [[a, a + 3 * s, a + s, a + 2 * s] for s in range(1, COUNT) for a in range(1, COUNT - 3 * s + 1)]
    survey, frames = rbl.Survey(ground.electrodes, data=rbl.Readings.from_table(COUNT, rows)), []
    for seed, factor in enumerate(FACTORS):

        def truth(x: Any, factor: float = factor) -> Any:
            return np.take(layers, np.searchsorted([1.5, 5.0], -x[1])) * np.where(outside(box, x) < 0, factor, 1.0)

        exact = rbl.simulate(ground, survey, conductivity=truth, degree=2)[0].voltages
        frames.append(exact * (1 + NOISE * np.random.default_rng(seed).normal(size=len(exact))))
    result = rbl.Series(ground, replace(survey, reference="first"), frames, degree=2).reconstruct(folder / "line")
    ratio, x = result.conductivity(-1).x.array / result.conductivity(0).x.array, ground.centroids.T
    inside, away = outside(box, x) < 0, (outside(box, x) > 3) & (x[0] > 0) & (x[0] < COUNT - 1) & (x[1] > -8)
    return {
        "body": name,
        "mean ratio in it": float(np.average(ratio[inside], weights=ground.cell_sizes[inside])),
        "least 3 m away": float(ratio[away].min()),
        "most 3 m away": float(ratio[away].max()),
        "seconds": ", ".join(f"{frame['seconds']:.2f}" for frame in result.summary["frames"]),
    }


def report(folder: Path) -> None:
    print_table("σ in a body under a line doubles over four frames.", [doubling(name, folder) for name in CASES])
    if not DAYS.is_dir():
        print("\nThe measured days are left out. They need the folder ../shared.")
        return
    began = time.perf_counter()
    run("solve", DAYS / "*.csv", "--set", "survey[1].reference=first", "--out", folder / "days")
    frames = json.loads((folder / "days" / "summary.json").read_text())["frames"]
    rows = [{key: frame[key] for key in ("time", "converged", "residual", "seconds")} for frame in frames]
    print_table(f"ResIPy's three days by one command, in {time.perf_counter() - began:.1f} s with pictures.", rows)
