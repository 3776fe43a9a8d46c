"""Small surveys of each kind, on boxes."""

import functools
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.surveys.ground.meshing import ground_mesh

from support import HEATED, blocks

# Eight plates round the unit square, anticlockwise, in places that no mirror maps to one another.
STRIPS = [
    ("y == 0", "x", 1, 2),
    ("y == 0", "x", 3, 5),
    ("y == 0", "x", 6, 7),
    ("x == 1", "y", 2, 4),
    ("y == 1", "x", 6, 7),
    ("y == 1", "x", 4, 5),
    ("x == 0", "y", 5, 7),
    ("x == 0", "y", 1, 2),
]
EXPRESSIONS = [f"{side} and {low / 8} <= {axis} <= {high / 8}" for side, axis, low, high in STRIPS]


def _plate(side, axis, low, high):
    along = "xy".index(axis)
    return lambda x: np.isclose(x[1 - along], int(side[-1])) & (np.abs(16 * x[along] - low - high) < high - low + 1e-9)


PLATES = [_plate(*strip) for strip in STRIPS]
WELLS = [[0.2, 0.3], [0.8, 0.15], [1.0, 0.55], [0.55, 0.5], [0.3, 0.85], [0.7, 0.9]]
CEM = rbl.Survey(PLATES, contact=0.05)
# The cells, the degree, and the surveys and experiments.
SURVEYS = {
    "plates": ([8, 8], 1, [CEM]),
    "quadratic": ([8, 8], 2, [rbl.Survey(PLATES[:5], contact=[0.01, 0.1, 1.0, 0.02, 0.3], thickness=0.2)]),
    "touching, grounded": ([8, 8], 1, [rbl.Survey(["left", "top", "right"], contact=0.1, exchange=rbl.Exchange(2.0))]),
    "wells": ([8, 8], 1, [rbl.Survey(WELLS)]),
    "grounded wells": ([8, 8], 1, [rbl.Survey(WELLS, boundary=[rbl.Value("left", 0.0), rbl.Transfer("top", 3.0)])]),
    "solid": ([8, 8, 1], 1, [rbl.Survey(PLATES[::2], contact=0.05)]),
    "one operator": (
        [8, 8],
        1,
        [
            rbl.Experiment(**HEATED),
            *(rbl.Survey(wells, boundary=HEATED["boundary"]) for wells in (WELLS[:2], WELLS[3:])),
        ],
    ),
    "mixed": ([8, 8], 1, [rbl.Survey(WELLS[:4]), rbl.Experiment(**HEATED), rbl.Survey(PLATES[:5], contact=0.05)]),
}


@functools.cache
def square(*cells):
    cells = cells or (8, 8)
    return box(MPI.COMM_WORLD, cells, [1] * len(cells), "triangle" if len(cells) == 2 else "tetrahedron")


def measured(survey, conductivity=blocks, noise=0.0, seed=0):
    (readings,) = rbl.simulate(square(), survey, conductivity=conductivity, noise=noise, seed=seed)
    return readings


def everything(count):
    """Adjacent pairs under adjacent injections, with those on the driven electrodes."""
    adjacent = np.eye(count) - np.roll(np.eye(count), 1, axis=0)
    return rbl.Readings.from_matrices(adjacent, adjacent)


def problem_with(survey=CEM, start=1.0, **keys):
    return rbl.Problem(square(), replace(survey, **keys), subdomains=[4, 4], start=start, truth=blocks)


@functools.cache
def survey_problem(case):
    cells, degree, setups = SURVEYS[case]
    domain, noise = square(*cells), rbl.Noise(relative=1e-3)
    found = rbl.simulate(domain, setups, conductivity=blocks, degree=degree, noise=1e-3)
    given = [
        replace(setup, data=data if isinstance(setup, rbl.Survey) else rbl.Field(data), noise=noise)
        for setup, data in zip(setups, found, strict=True)
    ]
    return rbl.Problem(domain, given, subdomains=[4, 4, 1][: len(cells)], start=1.0, degree=degree, truth=blocks)


def line(count):
    return np.arange(count)[:, None] * [1.0, 0.0]


def dipole_dipole(count, farthest=8):
    return [[a + 1, a, a + 1 + n, a + 2 + n] for n in range(1, farthest + 1) for a in range(1, count - n - 1)]


def wenner(count):
    return [[a, a + 3 * s, a + s, a + 2 * s] for s in range(1, count) for a in range(1, count - 3 * s + 1)]


def over_layers(points, plan, depth, upper, lower):
    """The readings on the surface of two layers, by the series of images."""
    r, images = np.linalg.norm(points[:, None] - points, axis=-1), np.arange(1, 400)[:, None, None]
    series = np.sum(((upper - lower) / (upper + lower)) ** images / np.hypot(r, 2 * images * depth), axis=0)
    potentials = (1 / np.where(r > 0, r, np.inf) + 2 * series) / (2 * np.pi * upper)
    return np.sum(plan.pairs @ potentials * plan.currents, axis=1)


@functools.cache
def line_ground(count):
    return ground_mesh(line(count))


def line_problem(count=12, rows=None, spoil=lambda voltages: voltages, start=1.0, **keys):
    """A line over two layers, with readings from the closed form."""
    plan = rbl.Readings.from_table(count, rows or dipole_dipole(count) + wenner(count))
    data = replace(plan, voltages=spoil(over_layers(line(count), plan, 4.0, 1.0, 5.0)))
    ground = line_ground(count)
    return rbl.Problem(
        ground, rbl.Survey(ground.electrodes, data=data, **keys), subdomains="cells", start=start, degree=2
    )
