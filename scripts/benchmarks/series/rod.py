"""A rod that circles the example tank: as a series, frame by frame, and by pyEIT."""

import importlib.util
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.coefficients import cell_statistics
from rbl_fenicsx.io.problem.problem_file import ProblemFile

from ..running import ROOT, print_table

FRAMES, NOISE = 100, 0.005
WATER, ROD, RADIUS, ORBIT = 0.05, 0.005, 0.035, 0.08


def truth(turn: float) -> Any:
    x, y = ORBIT * np.cos(2 * np.pi * turn), ORBIT * np.sin(2 * np.pi * turn)
    return lambda points: np.where(np.hypot(points[0] - x, points[1] - y) < RADIUS, ROD, WATER)


class Tank:
    """The example's mesh and survey, with readings that are simulated on a finer mesh and kept in `folder`."""

    def __init__(self, folder: Path, frames: int = FRAMES) -> None:
        file = ProblemFile(MPI.COMM_WORLD, ROOT / "examples" / "tank.toml")
        self.domain, self.frames, path = file.domain(), frames, folder / f"circling-rod-{frames}.npy"
        (self.survey,) = file.surveys(self.domain, with_data=True)
        if not path.exists():
            fine = file.domain(refinements=1)
            (plan,) = file.surveys(fine, with_data=False)
            fields = [WATER, *(truth(number / frames) for number in range(frames))]
            np.save(path, [rbl.simulate(fine, plan, conductivity=field, degree=2)[0].voltages for field in fields])
        self._exact = np.load(path)
        self.survey = replace(self.survey, reference=self._noisy(0, 0))

    def _noisy(self, row: int, seed: int) -> np.ndarray:
        exact = self._exact[row]
        return exact + NOISE * np.mean(exact**2) ** 0.5 * np.random.default_rng(seed).normal(size=len(exact))

    def frame(self, number: int) -> np.ndarray:
        return self._noisy(1 + number % self.frames, 1 + number)

    def error(self, number: int, by_cell: np.ndarray) -> float:
        """Return the L2 error over the L2 size of the rod, so that water alone scores 1."""
        (mean, variance), sizes = cell_statistics(self.domain, truth(number / self.frames), 8), self.domain.cell_sizes
        return float((sizes @ ((by_cell - mean) ** 2 + variance) / (sizes @ ((WATER - mean) ** 2 + variance))) ** 0.5)


KEYS: dict[str, Any] = {"subdomains": "cells", "start": WATER, "degree": 2}


def as_series(tank: Tank, folder: Path, **keys: Any) -> tuple[float, list[float], Any]:
    began, count = time.process_time(), tank.frames
    frames = [tank.frame(number) for number in range(count)]
    result = rbl.Series(tank.domain, tank.survey, frames, **KEYS | keys).reconstruct(folder / "rod")
    seconds = time.process_time() - began
    return seconds, [tank.error(number, result.conductivity(number).x.array) for number in range(count)], result


def one_by_one(tank: Tank, numbers: range, **keys: Any) -> tuple[float, list[float]]:
    began, images = time.process_time(), []
    for number in numbers:
        survey = replace(tank.survey, data=replace(tank.survey.data, voltages=tank.frame(number)))
        images.append(rbl.reconstruct(rbl.Problem(tank.domain, survey, **KEYS | keys)).conductivity.x.array)
    return time.process_time() - began, list(map(tank.error, numbers, images))


def by_pyeit(tank: Tank) -> tuple[float, list[float], float]:
    """Return the seconds with the set-up, the errors, and the seconds of a frame.

    JAC has point electrodes. It is given the λ and the factor on its image that the truth shows to be best.
    """
    from pyeit.eit.jac import JAC
    from pyeit.eit.protocol import PyEITProtocol
    from pyeit.mesh import PyEITMesh

    domain, data = tank.domain, tank.survey.data
    nodes, cells = domain.nodes[:, :2], np.array(domain.cell_nodes[: domain.cell_count])
    clockwise = np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]]) < 0
    cells[clockwise] = cells[clockwise, ::-1]
    middles = rbl.Problem(domain, tank.survey, **KEYS).discretisation.surveys[0].electrodes.positions[:, :2]
    *electrodes, centre = (int(np.linalg.norm(nodes - place, axis=1).argmin()) for place in [*middles, 0])
    driven, read = (np.column_stack([m.argmax(axis=1), m.argmin(axis=1)]) for m in (data.currents, data.pairs))
    protocol = PyEITProtocol(driven[::13], read.reshape(16, 13, 2), np.ones(len(read), dtype=bool))
    mesh, runs = PyEITMesh(nodes, cells, np.ones(len(cells)), np.array(electrodes), centre), []
    frames = [tank.frame(number) for number in range(FRAMES)]
    truths = np.array([cell_statistics(domain, truth(number / FRAMES), 8)[0] - WATER for number in range(FRAMES)])
    for weight in (1e-4, 1e-3, 1e-2, 1e-1, 1.0):
        began, solver = time.process_time(), JAC(mesh, protocol)
        solver.setup(p=0.5, lamb=weight)
        ready = time.process_time()
        images = np.array([solver.solve(frame, tank.survey.reference) for frame in frames])
        ended = time.process_time()
        images *= np.sum(images * truths @ domain.cell_sizes) / np.sum(images**2 @ domain.cell_sizes)
        runs.append((ended - began, list(map(tank.error, range(FRAMES), WATER + images)), (ended - ready) / FRAMES))
    return min(runs, key=lambda run: np.mean(run[1]))


def report(folder: Path) -> None:
    tank = Tank(folder)
    one_by_one(tank, range(1))  # so that nobody pays for compiling forms
    runs = {"one by one": one_by_one(tank, range(FRAMES)), "as a series": as_series(tank, folder)[:2]}
    note = "pyEIT is left out. It needs: pip install --no-deps pyeit shapely trimesh"
    if importlib.util.find_spec("pyeit"):
        *runs["pyEIT's JAC"], a_frame = by_pyeit(tank)  # type: ignore[assignment]
        note = f"After its set-up pyEIT takes {1000 * a_frame:.2g} ms a frame."
    rows: list[dict[str, object]] = [
        {
            "run": name,
            "CPU seconds": seconds,
            "frames a second": FRAMES / seconds,
            "times faster": runs["one by one"][0] / seconds,
            "mean error": float(np.mean(errors)),
            "worst": max(errors),
        }
        for name, (seconds, errors) in runs.items()
    ]
    print_table(f"A rod circles the tank in {FRAMES} frames. An image of water alone has the error 1. {note}", rows)
