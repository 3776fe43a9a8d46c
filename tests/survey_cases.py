"""Small surveys of each kind, on boxes."""

import functools
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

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
