"""Experiments in time."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.model import simulation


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
