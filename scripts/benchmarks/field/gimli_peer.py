"""pyGIMLi's side, run by a Python that has it: `simulate GROUND OUT.ohm`, or `invert IN.ohm OUT.npz`."""

import sys
from itertools import pairwise
from typing import Any

import numpy as np
import pygimli as pg
from grounds import ELECTRODES, GROUNDS, NOISE, SPACING
from pygimli.physics import ert

LAMBDA = 20  # its default


def _padded(core: np.ndarray, reach: float, growth: float, above: bool = True) -> np.ndarray:
    steps = np.cumsum((core[1] - core[0]) * growth ** np.arange(1, 60))
    steps = steps[: np.searchsorted(steps, reach) + 1]
    return np.concatenate([core[0] - steps[::-1], core, core[-1] + steps if above else []])


def simulate(name: str, out: str) -> None:
    ground, array = GROUNDS[name]
    length, step = SPACING * (ELECTRODES - 1), SPACING / 4
    scheme = ert.createData(elecs=SPACING * np.arange(ELECTRODES), schemeName=array)
    scheme.remove(np.abs(scheme["k"]) > 5000 * SPACING)  # such readings drown in the field
    x, y = np.arange(-4, length + 4.1, step), np.arange(-12, 0.1, step)
    mesh = pg.createGrid(_padded(x, 5 * length, 1.4), _padded(y, 5 * length, 1.3, False), worldBoundaryMarker=True)
    centres = np.array(mesh.cellCenters())
    operator = ert.ERTModelling()
    operator._core.setThreadCount(1)
    operator.data = scheme
    operator.setMesh(mesh, ignoreRegionManager=True)
    apparent = np.array(operator.response(ground(centres[:, 0], -centres[:, 1])))
    noise = np.random.default_rng(list(GROUNDS).index(name)).normal(1, NOISE, len(apparent))
    scheme["r"], scheme["err"] = apparent * noise / scheme["k"], np.full(len(apparent), NOISE)
    scheme.save(out, "a b m n r err")


def _is_area(positions: np.ndarray) -> bool:
    """Boreholes come as x and y, with y at most 0."""
    return bool((positions[:, 1] > 0).any())


def _grid(positions: np.ndarray) -> Any:
    """pyGIMLi meshes only lines by itself, so boreholes and areas get a grid through their electrodes."""
    is_area = _is_area(positions)
    spacing = np.linalg.norm(positions[1] - positions[0]) / (1 if is_area else 2)
    length, cores = np.ptp(positions, axis=0).max(), []
    for values in map(np.unique, positions.T[: 1 + is_area]):
        knots = [values[0] - spacing, *values, values[-1] + spacing]
        parts = [np.linspace(a, b, round((b - a) / spacing) + 1) for a, b in pairwise(knots)]
        cores.append(np.unique(np.concatenate(parts)))
    lowest = positions[:, 1:].min() - 4 * spacing
    cores.append(-length * np.linspace(0.5, 0, 9) ** 2 if is_area else np.arange(lowest, spacing / 2, spacing))
    axes = [_padded(core, 2 * length, 2.5 if is_area else 1.5, core is not cores[-1]) for core in cores]
    mesh = pg.createGrid(*axes, worldBoundaryMarker=True)
    centres = np.array(mesh.cellCenters()).T
    inside = np.all([(core[0] < x) & (x < core[-1]) for core, x in zip(cores, centres, strict=False)], axis=0)
    mesh.setCellMarkers(1 + inside.astype(int))
    return mesh


def invert(path: str, out: str) -> None:
    data = ert.load(path)
    positions = np.array(data.sensors())
    is_line = len(np.unique(positions[:, 0])) == len(positions)
    data["row"] = np.arange(data.size(), dtype=float)
    if is_line:
        data["k"] = ert.createGeometricFactors(data, numerical=np.ptp(positions[:, 1]) > 0, skipCache=True)
    else:
        data["k"] = pg.core.geometricFactors(data, dim=3 if _is_area(positions) else 2)
    data["rhoa"] = data["r"] * data["k"]
    data.remove(data["rhoa"] <= 0)
    if not data.haveData("err"):
        data["err"] = np.full(data.size(), NOISE)
    manager = ert.ERTManager(data)
    manager.fop._core.setThreadCount(1)
    manager.invert(mesh=None if is_line else _grid(positions), lam=LAMBDA)
    cells = manager.paraDomain
    np.savez(
        out,
        rows=np.array(data["row"], dtype=int),
        misfit=np.array(manager.inv.response / data["rhoa"]) - 1,
        resistivity=np.array(manager.model),
        corners=[[np.array(node.pos())[: cells.dim()] for node in cell.nodes()] for cell in cells.cells()],
    )


if __name__ == "__main__":
    {"simulate": simulate, "invert": invert}[sys.argv[1]](*sys.argv[2:])
