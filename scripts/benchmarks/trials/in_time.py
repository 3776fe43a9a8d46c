"""Random problems in time: pumping tests, and films of a plate. Data come from a mesh twice as fine."""

from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

from .problems import Trial
from .shapes import SHAPES

CELLS = 40


def _trial(seed: int, random: np.random.Generator, setups: list[Any], times: np.ndarray, sensors: int) -> Trial:
    domain, fine = (box(MPI.COMM_WORLD, [cells] * 2, [1.0, 1.0], "triangle") for cells in (CELLS, 2 * CELLS))
    shape, level = SHAPES[seed % 4], np.exp(random.uniform(np.log(0.003), np.log(0.03)))
    field = shape(random, 2)
    simulated = rbl.simulate(fine, setups, conductivity=lambda x: np.exp(field(x[:2])), capacity=1.0, times=times)
    points, rows = simulated[0][0].function_space.tabulate_dof_coordinates()[:, :2], np.s_[:]
    if sensors:  # none so near a well that the mesh would matter
        wells = KDTree([setup.points[0].at for setup in setups])
        rows = random.permutation(
            np.flatnonzero((wells.query(points)[0] > 0.08) & (abs(points - 0.5).max(axis=1) < 0.45))
        )[:sensors]
    experiments = []
    for setup, frames in zip(setups, simulated, strict=True):
        values = np.array([u.x.array[rows] for u in frames])
        values += level * np.std(values) * random.normal(size=values.shape)
        data = (
            rbl.Sensors(points[rows], values, times=times)
            if sensors
            else rbl.Field(values, points=points, pixels=True, times=times)
        )
        experiments.append(replace(setup, data=data))
    return Trial(
        f"{shape.__name__}, {level:.2%}",
        domain,
        experiments,
        lambda x: field(x[:2]),
        domain.cell_sizes,
        {"capacity": 1.0},
    )


def wells(seed: int) -> Trial:
    random = np.random.default_rng(seed)
    rate = rbl.History([0, 0.1], [-1, 0], steps=True) if seed % 2 else -1.0
    places, held = random.uniform(0.15, 0.85, (random.integers(2, 5), 2)), [rbl.Value("all" if seed % 3 else "left", 0)]
    setups = [rbl.Experiment(initial=0.0, points=[rbl.PointSource(place, rate)], boundary=held) for place in places]
    return _trial(seed, random, setups, np.geomspace(0.004, 0.4, 30), random.choice([16, 40]))


def film(seed: int) -> Trial:
    random = np.random.default_rng(seed)
    sides = random.permutation(["left", "right", "top", "bottom"])
    boundary = [rbl.Flux(sides[0], rbl.History([0, 0.15], [1, 0], steps=True)), rbl.Transfer(sides[1], 3.0, 293.0)]
    boundary += [rbl.Flux(sides[2], rbl.History([0.1, 0.2, 0.4], [0, 1, 0]))] * (seed % 2)
    return _trial(seed, random, [rbl.Experiment(initial=293.0, boundary=boundary)], np.linspace(0.01, 0.4, 40), 0)


IN_TIME = {"wells": wells, "film": film}
