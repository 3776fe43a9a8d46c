"""Experiments in time."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.arrays import keyed_uniform
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.model import simulation
from rbl_fenicsx.model.in_time.full import TransientModel


def graded(first, last, cells):
    """A line from 0, whose cells grow."""
    line = mesh.create_unit_interval(MPI.COMM_WORLD, cells)
    line.geometry.x[:, 0] = first * np.expm1(line.geometry.x[:, 0] * np.log1p(last / first))
    return line


def at_points(frames, points):
    """Return the frames there, as [time, point], on all ranks."""
    functions = frames[0].function_space
    space = Space(Domain(functions.mesh), functions.ufl_element().degree)
    states, points = np.array([u.x.array for u in frames]), np.reshape(points, (len(points), -1)).astype(float)
    return functions.mesh.comm.bcast(simulation.at_points(space, states, points, Origin())).T


def with_sensors(msh, experiments, points, times, noise, gaps=0.0, **body):
    """The noise is a share of the readings' range."""
    random = np.random.default_rng(1)
    values = np.array([at_points(frames, points) for frames in rbl.simulate(msh, experiments, times=times, **body)])
    values += noise * np.ptp(values) * random.normal(size=values.shape)
    values[random.random(values.shape) < gaps] = np.nan
    return [
        replace(each, data=rbl.Sensors(points, own, times=times)) for each, own in zip(experiments, values, strict=True)
    ]


def square(cells):
    return mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)


def disc(centre, inside):
    return lambda x: np.where(np.hypot(x[0] - centre[0], x[1] - centre[1]) < 0.22, inside, 1.0)


GRID = np.array([[x, y] for x in np.linspace(0.1, 0.9, 5) for y in np.linspace(0.1, 0.9, 5)])
TIMES = np.geomspace(0.01, 1, 20)
PULSE, RAMP = rbl.History([0, 0.3], [1, 0], steps=True), rbl.History([-1, 0.2, 0.6], [1, 2, 0.5])


def all_terms(kind, cells=6):
    """Return a problem with every kind of drive and unknown number."""
    msh, is_steady = square(cells), kind == "steady"
    boundary = [rbl.Transfer("top", rbl.Unknown(2.0, "h"), RAMP), rbl.Value("left", RAMP), rbl.Flux("right", PULSE)]
    heater = replace(PULSE, factor=rbl.Unknown(3.0, "q"))
    first = rbl.Experiment(initial="steady" if is_steady else rbl.Unknown(0.5, "u0"), source=heater, boundary=boundary)
    second = rbl.Experiment(initial=lambda x: x[0] ** 2, points=[rbl.PointSource([0.3, 0.4], 1.0)])
    experiments = with_sensors(msh, [first, second], GRID, TIMES, 1e-2, 0.2 * is_steady, conductivity=1.0, capacity=2.0)
    if kind == "film":
        (frames,) = rbl.simulate(msh, first, conductivity=1.0, capacity=2.0, times=TIMES, noise=1e-2)
        experiments[0] = replace(first, data=rbl.Field(frames, times=TIMES))
    capacity = rbl.Unknown(1.5, "c") if kind == "film" else rbl.Parameter(msh, "c", 1.5)
    return rbl.Problem(msh, experiments, capacity=capacity, subdomains=[3, 2], start=1.2)


def derivative_errors(problem):
    """Return the relative error of the adjoint identity, and the order of the Taylor remainder of the full model."""
    with TransientModel(problem.discretisation) as model:
        system, parameters = model.system, model.system.parameters
        sigma, factors = problem.start * 2 ** keyed_uniform(parameters.ids, 0), np.full(len(system.unknowns), 1.3)
        change, of_factors = sigma * keyed_uniform(parameters.ids, 1), keyed_uniform(np.arange(len(factors)), 2)
        point = model.point_at(sigma, factors)
        for _ in range(20):  # until the basis is the whole space
            point = model.sweep(point, model.noise_sample(model.solves))
        derivative = point.prediction.derivative()
        slope, values = derivative.forward(change, of_factors), keyed_uniform(np.arange(len(derivative)), 3)
        parts, last = derivative.backward(values)
        moved = (model.reduced.evaluate(sigma + h * change, factors + h * of_factors) for h in (3e-2, 3e-3))
        first, second = (
            point.prediction.residual - other.residual - h * slope for other, h in zip(moved, (3e-2, 3e-3), strict=True)
        )
        adjoint = (system.ranks.sum(float(parts @ change)) + last @ of_factors) / (values @ slope) - 1
        return abs(adjoint), np.log10(np.linalg.norm(first) / np.linalg.norm(second))


def wells(cells=16, noise=2e-3, gaps=0.0, capacity=1.0):
    """Return three pumping tests in a square with a disc of 4."""
    setups = [
        rbl.Experiment(initial=0.0, points=[rbl.PointSource(at, PULSE)], boundary=[rbl.Value("all", 0.0)])
        for at in ([0.2, 0.25], [0.8, 0.25], [0.5, 0.8])
    ]
    return with_sensors(
        square(cells), setups, GRID, TIMES, noise, gaps, conductivity=disc([0.4, 0.55], 4.0), capacity=capacity
    )
