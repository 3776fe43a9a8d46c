"""Fields that change slowly, on the paper's mesh and in a cube: what a later frame costs beside the first."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import rbl_fenicsx as rbl

from ..running import print_table

FRAMES, NOISE = 12, 0.002
HEATED = rbl.Experiment(source=1.0, boundary=[rbl.Value("all", 0.0)])


def truth(number: int, dimension: int) -> Any:
    """A ball that drifts by a fiftieth of its width a frame, and gains 2 % in contrast."""
    centre = np.array([0.35 + 0.006 * number, 0.6, 0.45])[:dimension, None]
    return lambda x: np.where(np.linalg.norm(x[:dimension] - centre, axis=0) < 0.16, 2 + 0.02 * number, 1.0)


def error(sigma: fem.Function, number: int) -> float:
    """Return the root mean square over the cells, which are all of one size."""
    space = sigma.function_space
    exact = truth(number, space.mesh.geometry.dim)(space.tabulate_dof_coordinates().T)
    return float(np.mean((sigma.x.array - exact) ** 2) ** 0.5)


def compared(name: str, domain: Any, folder: Path, **keys: Any) -> dict[str, object]:
    fields = [
        rbl.Field(*rbl.simulate(domain, HEATED, conductivity=truth(k, domain.geometry.dim), noise=NOISE, seed=k))
        for k in range(FRAMES)
    ]
    alone = rbl.reconstruct(rbl.Problem(domain, replace(HEATED, data=fields[-1]), **keys))
    result = rbl.Series(domain, HEATED, fields, **keys).reconstruct(folder / "slow")
    first, *later = result.summary["frames"]
    seconds = float(np.mean([frame["seconds"] for frame in later]))
    return {
        "mesh": name,
        "subdomains": keys.get("subdomains", "auto"),
        "first frame, s": first["seconds"],
        "later ones, s": seconds,
        "ratio": seconds / first["seconds"],
        "first solves": first["pde_solves"],
        "later solves": float(np.mean([frame["pde_solves"] for frame in later])),
        "unconfirmed": sum(not frame["confirmed"] for frame in later),
        "last error": error(result.conductivity(-1), FRAMES - 1),
        "solved alone": error(alone.conductivity, FRAMES - 1),
    }


def rows(folder: Path) -> Iterator[dict[str, object]]:
    square, cube = mesh.create_unit_square(MPI.COMM_SELF, 150, 150), mesh.create_unit_cube(MPI.COMM_SELF, 24, 24, 24)
    yield compared("150 × 150", square, folder, subdomains=[30, 30])
    yield compared("150 × 150", square, folder)
    yield compared("24³", cube, folder, subdomains=[12, 12, 12])
    yield compared("24³", cube, folder)


def report(folder: Path) -> None:
    print_table(f"A ball that drifts and grows, in {FRAMES} frames of a field.", list(rows(folder)))
