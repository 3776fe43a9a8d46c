"""The kinds of random problem. Data always come from a finer model than the one that is fitted."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check

from ..running import ROOT
from .shapes import SHAPES, Field, bodies, hills

TANK_RADIUS, TANK_ELECTRODES = 0.15, 16
LINE_ELECTRODES, RING_ELECTRODES = 32, 24
MISPLACED = (0.03, 0.15)  # the deviation of an electrode from its stated place, in spacings
# Centre, half-axes and σ over the water's, in a tank of radius 1. Together they fill half of it.
ORGANS = {
    "left lung": ((-0.46, -0.05), (0.33, 0.62), 0.57),
    "right lung": ((0.46, -0.05), (0.33, 0.62), 0.57),
    "heart": ((0.0, 0.58), (0.27, 0.3), 1.8),
}


class Trial(NamedTuple):
    """`counts` weighs each cell in the error. `keys` go to `Problem`."""

    name: str
    domain: Domain
    experiments: list[Any]
    truth: Field
    counts: np.ndarray
    keys: dict[str, Any]


@functools.cache
def _meshes(name: str) -> tuple[Domain, Domain]:
    """Return the mesh to fit on, and the finer one of the data."""
    comm = MPI.COMM_WORLD
    if name in ("square", "cube"):
        cells = [56, 56] if name == "square" else [14, 14, 14]
        coarse = box(comm, cells, [1.0] * len(cells), "triangle" if name == "square" else "tetrahedron")
    else:
        coarse = open_mesh(comm, ROOT / "meshes" / f"{name}.msh", size_check(comm, 1))
    return coarse, refine(coarse)


def _in_box(field: Field, domain: Domain) -> Field:
    return lambda x: field(((x[: domain.dimension].T - domain.low) / domain.extent).T)


def _heated(mesh: str, drives: list[dict[str, Any]], seed: int) -> Trial:
    random, (domain, fine), shape = np.random.default_rng(seed), _meshes(mesh), SHAPES[seed % 4]
    truth = _in_box(shape(random, domain.dimension), domain)
    drives = [drives[k] for k in random.permutation(len(drives))[: random.integers(1, 4)]]
    sensors = random.choice([50, 200]) if seed % 3 == 1 else 0
    level = np.exp(random.uniform(np.log(0.002), np.log(0.03))) / (4 if sensors else 1)
    states = rbl.simulate(fine, [rbl.Experiment(**drive) for drive in drives], conductivity=lambda x: np.exp(truth(x)))
    points = states[0].function_space.tabulate_dof_coordinates()[:, : domain.dimension]
    rows = random.permutation(len(points))[:sensors] if sensors else KDTree(points).query(domain.nodes)[1]
    experiments = []
    for drive, state in zip(drives, states, strict=True):
        u = state.x.array[rows] + level * np.sqrt(np.mean(state.x.array**2)) * random.normal(size=len(rows))
        data = rbl.Sensors(points[rows], u) if sensors else rbl.Field(u, points=points[rows])
        experiments.append(rbl.Experiment(**drive, data=data))
    name = f"{shape.__name__}, {len(drives)} × {sensors or 'field'}, {level:.2%}"
    return Trial(name, domain, experiments, truth, domain.cell_sizes, {})


def _box_drives() -> list[dict[str, Any]]:
    return [
        {"source": 1.0, "boundary": [rbl.Value("all", 0.0)]},
        {"boundary": [rbl.Flux("bottom", 1.0), rbl.Value("top", 0.0)]},
        {"boundary": [rbl.Flux("right", 1.0), rbl.Transfer("left", 5.0)]},
        {"source": 1.0, "boundary": [rbl.Value("left", 0.0), rbl.Transfer("top", 10.0)]},
    ]


def square(seed: int) -> Trial:
    return _heated("square", _box_drives(), seed)


def cube(seed: int) -> Trial:
    return _heated("cube", _box_drives(), seed)


def holed_plate(seed: int) -> Trial:
    drives = [
        {"boundary": [rbl.Flux("hole", 1.0), rbl.Value("sink", 0.0)]},
        {"boundary": [rbl.Flux("top", 1.0), rbl.Transfer("bottom", 100.0)]},
        {"source": 1.0, "boundary": [rbl.Value("hole", 0.0)]},
    ]
    return _heated("plate", drives, seed)


def _tank(name: str, truth: Field, random: np.random.Generator) -> Trial:
    """The contacts and the channels' gains are not the model's, so that a fit leaves about 5 % of the change."""
    (domain, fine), electrodes = _meshes("tank"), list(range(1, TANK_ELECTRODES + 1))
    real = rbl.Survey(electrodes, contact=list(1e-3 * np.exp(random.normal(0, 0.7, TANK_ELECTRODES))))
    water, changed = (rbl.simulate(fine, real, conductivity=sigma)[0] for sigma in (1.0, lambda x: np.exp(truth(x))))
    driving, reading = random.normal(0, 0.05, (2, TANK_ELECTRODES))
    gains = 1 + (np.abs(water.currents) @ driving + np.abs(water.pairs) @ reading) / 2
    noise = 3e-4 * np.abs(water.voltages).max() * random.normal(size=(2, len(gains)))
    data = rbl.Readings(water.currents, water.pairs, gains * changed.voltages + noise[0])
    survey = rbl.Survey(electrodes, contact=1e-3, data=data, reference=gains * water.voltages + noise[1])
    return Trial(name, domain, [survey], truth, domain.cell_sizes, {"start": 1.0})


def tank(seed: int) -> Trial:
    random, size = np.random.default_rng(seed), ("small", "large")[seed % 2]
    field = bodies(random, 2, (0.06, 0.12) if size == "small" else (0.14, 0.25))
    return _tank(f"{size} bodies", _in_box(field, _meshes("tank")[0]), random)


def organs(turn: float) -> Field:
    def field(x: np.ndarray) -> np.ndarray:
        z, values = (x[0] + 1j * x[1]) * np.exp(1j * turn) / TANK_RADIUS, np.zeros(x.shape[1])
        for (right, up), (width, height), ratio in ORGANS.values():
            values[np.hypot((z.real - right) / width, (z.imag - up) / height) < 1] = np.log(ratio)
        return values

    return field


def chest(seed: int) -> Trial:
    random = np.random.default_rng(seed)
    return _tank("chest", organs(random.uniform(0, 2 * np.pi)), random)


@functools.cache
def _ground(padding: float) -> Domain:
    length, depth = LINE_ELECTRODES - 1, 8
    outside = np.geomspace(0.5, padding * length, 9)
    places = (
        np.concatenate([-outside[::-1], np.linspace(0, length, 2 * length + 1), length + outside]),
        np.concatenate([-depth - outside[::-1], np.linspace(-depth, 0, 2 * depth + 1)]),
    )
    msh = box(MPI.COMM_WORLD, [len(axis) - 1 for axis in places], [1.0, 1.0], "triangle").mesh
    for column, axis in zip(msh.geometry.x.T, places, strict=False):
        column[:] = axis[np.rint(column * (len(axis) - 1)).astype(int)]
    return Domain(msh)


def _read(
    domain: Domain, places: np.ndarray, abmn: list[list[int]], truth: Field, noise: float, random: np.random.Generator
) -> np.ndarray:
    plan = rbl.Survey(places.tolist(), data=rbl.Readings.from_table(len(places), abmn))
    exact = rbl.simulate(domain, plan, conductivity=lambda x: np.exp(truth(x)), degree=2)[0].voltages
    return exact * (1 + noise * random.normal(size=len(exact)))


def _shifts(random: np.random.Generator, count: int) -> np.ndarray:
    return (random.uniform(*MISPLACED) * random.normal(size=count)).clip(-0.4, 0.4)


def line(seed: int, misplaced: bool = False) -> Trial:
    """Dipole–dipole readings with 3 % of noise. The error counts down to a sixth of the line's length.

    Electrodes that are `misplaced` read with 0.5 % of noise, which is not given.
    """
    random, length = np.random.default_rng(seed), LINE_ELECTRODES - 1
    domain, shape = _ground(float(random.choice([1, 5]))), SHAPES[seed % 4]
    field = bodies(random, 2, (0.08, 0.25)) if shape is bodies else shape(random, 2)
    stretch = 2.0 if shape is hills else 1.0

    def truth(x: np.ndarray) -> np.ndarray:
        return stretch * field(np.clip([x[0] / length, 1 + x[1] / 6], -0.3, 1.3)) + np.log(0.01)

    abmn = [
        [a + step, a, m, m + step]
        for step in (1, 2, 4)
        for a in range(1, length)
        for m in range(a + 2 * step, min(a + 8 * step, LINE_ELECTRODES - step + 1), step)
    ]
    stated = np.arange(LINE_ELECTRODES)[:, None] * [1.0, 0.0]
    real = stated + _shifts(random, LINE_ELECTRODES)[:, None] * [1.0, 0.0] if misplaced else stated
    noisy = _read(domain, real, abmn, truth, 0.005 if misplaced else 0.03, random)
    data = rbl.Readings.from_table(LINE_ELECTRODES, abmn, noisy, std=None if misplaced else 0.03 * abs(noisy))
    survey = rbl.Survey(stated.tolist(), data=data)
    x, y = domain.centroids.T
    surveyed = y > -np.minimum(length / 6, np.minimum(x, length - x))
    return Trial(f"line, {shape.__name__}", domain, [survey], truth, domain.cell_sizes * surveyed, {"degree": 2})


def ring(seed: int) -> Trial:
    """Misplaced nails round a trunk, with 0.5 % of noise. Every other trunk is hollow, and the rest have bodies."""
    random, (domain, fine), count = np.random.default_rng(seed), _meshes("tank"), RING_ELECTRODES
    centre, radius = random.uniform(-0.15, 0.15, (2, 1)), random.uniform(0.35, 0.6)

    def hollow(x: np.ndarray) -> np.ndarray:
        return np.log(0.01) * (np.linalg.norm(x[:2] / TANK_RADIUS - centre, axis=0) < radius)

    def places(steps: np.ndarray) -> np.ndarray:  # just inside the mesh's polygon
        return (0.998 * TANK_RADIUS * np.exp(2j * np.pi * steps / count)).view(float).reshape(-1, 2)

    truth = _in_box(bodies(random, 2, (0.14, 0.25)), domain) if seed % 2 else hollow
    abmn = [[(a + step) % count + 1 for step in (1, 0, n, n + 1)] for a in range(count) for n in range(2, count // 2)]
    noisy = _read(fine, places(np.arange(count) + _shifts(random, count)), abmn, truth, 0.005, random)
    survey = rbl.Survey(places(np.arange(count)).tolist(), data=rbl.Readings.from_table(count, abmn, noisy))
    return Trial("ring", domain, [survey], truth, domain.cell_sizes, {"degree": 2})


KINDS: dict[str, Callable[[int], Trial]] = {
    "square": square,
    "plate with a hole": holed_plate,
    "cube": cube,
    "tank": tank,
    "chest": chest,
    "line": line,
    "misplaced line": functools.partial(line, misplaced=True),
    "misplaced ring": ring,
}
