"""A simulated 3D tank with two rings of 16 electrodes, on one rank and on two."""

import json
from functools import partial
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial import Delaunay

from ..running import in_turns, iteration_solves, print_table, run, solve
from .measured import found_object

RINGS, LAYERS = 16, 24  # of nodes, in a cylinder of radius 1 and height 1.5
BALLS = {0.2: (-0.4, 0.3, 0.9), 4.0: (0.4, -0.25, 0.6)}  # σ and centre, in water of σ = 1
TRUTH = "".join(f"{k} if hypot(x - {x}, y - {y}, z - {z}) < 0.3 else " for k, (x, y, z) in BALLS.items()) + "1"


def write_mesh(path: Path) -> None:
    """Stack a triangulated disc into prisms, and cut each into three tetrahedra."""
    rings = [k / RINGS * np.exp(2j * np.pi * np.arange(8 * k) / (8 * k)) for k in range(1, RINGS + 1)]
    disc = np.concatenate([[0], *rings]).view(float).reshape(-1, 2)
    triangles = np.sort(Delaunay(disc).simplices)  # sorted, so that neighbours cut their common side alike
    prisms = np.hstack([triangles, triangles + len(disc)])
    layer = np.concatenate([prisms[:, first : first + 4] for first in range(3)])
    cells = np.concatenate([layer + k * len(disc) for k in range(LAYERS)])
    nodes = np.column_stack([np.tile(disc, (LAYERS + 1, 1)), np.repeat(np.linspace(0, 1.5, LAYERS + 1), len(disc))])
    meshio.write_points_cells(path, nodes, [("tetra", cells)])


def problem_file(folder: Path) -> Path:
    path = folder / "tank-3d.toml"
    electrodes = [
        f"hypot(x - cos({k}*pi/8), y - sin({k}*pi/8)) < 0.1 and abs(z - {height}) < 0.1"
        for height in (0.5, 1.0)
        for k in range(16)
    ]
    if not (folder / "tank-3d-water.csv").exists():
        write_mesh(path.with_suffix(".vtu"))
        path.write_text(f"""
mesh = {{ file = "tank-3d.vtu" }}
conductivity = {{ subdomains = [16, 16, 12], start = 1.0, truth = "{TRUTH}" }}
[[survey]]
electrodes = {json.dumps(electrodes)}
contact = 0.01
data = {{ file = "tank-3d-balls.csv" }}
reference = {{ file = "tank-3d-water.csv" }}
""")
        for seed, (name, truth) in enumerate({"balls": TRUTH, "water": 1}.items()):
            options = "--noise", 0.001, "--seed", seed, "--set", f"conductivity.truth={truth}"
            run("simulate", path, "--out", folder / f"tank-3d-{name}.csv", *options)
    return path


def report(folder: Path) -> None:
    path = problem_file(folder)
    runs = in_turns({str(ranks): partial(solve, path, ranks=ranks) for ranks in (1, 2)}, rounds=1)
    alone = runs["1"]
    rows: list[dict[str, object]] = [
        {
            "ranks": ranks,
            "stop": found["stop_reason"],
            "error": found["error"],
            "operator set-ups": found["operator_setups"],
            "PDE solves": iteration_solves(found),
            **{f"{key.replace('_', ' ')}, s": found["seconds"][key] for key in ("linear_solves", "solve", "total")},
            "MB, all ranks": sum(found["megabytes"]),
            **{f"{key} gain": alone["seconds"][key] / found["seconds"][key] for key in ("solve", "total")},
        }
        for ranks, found in runs.items()
    ]
    sizes = f"{alone['dofs']:,} unknowns, {alone['parameters']:,} subdomains and {alone['readings']:,} readings"
    print_table(f"A 3D tank with 32 electrodes, {sizes}, with 0.1 % noise on data from the same mesh.", rows)
    rows = []
    for sigma, place in BALLS.items():
        centre, contrast = found_object(alone["table"], 1.0, 1 if sigma > 1 else -1)
        rows.append({"true σ": sigma, "found σ": contrast, "distance": np.linalg.norm(centre - place)})
    print_table("Its two balls, of radius 0.3.", rows)
