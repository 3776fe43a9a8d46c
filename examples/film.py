"""Thermography: a lamp heats a plate of 40 × 30 × 4 mm for a second, and a camera films that face."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl


def truth(x):
    """Stainless steel in W/mK, with a porous patch from 1 to 2 mm under the face."""
    return np.where((np.hypot(x[0] - 0.024, x[1] - 0.014) < 0.006) & (abs(x[2] - 0.0025) < 0.0005), 2.0, 15.0)


def plate(comm, cells):
    return mesh.create_box(comm, [[0, 0, 0], [0.04, 0.03, 0.004]], cells, mesh.CellType.hexahedron)


lamp = rbl.Flux("back", rbl.History([0, 1], [5e4, 0], steps=True))  # the side with the largest z
heating, times = rbl.Experiment(initial=293.0, boundary=[lamp]), np.linspace(0.1, 6, 60)

# A finer mesh stands in for the plate, and its nodes on the face for the pixels.
(frames,) = rbl.simulate(plate(MPI.COMM_SELF, [48, 36, 16]), heating, conductivity=truth, capacity=3.9e6, times=times)
nodes = frames[0].function_space.tabulate_dof_coordinates()
face = nodes[:, 2] > 0.00399
film = np.random.default_rng(0).normal([u.x.array[face] for u in frames], 0.05)

filmed = replace(heating, data=rbl.Field(film, points=nodes[face], times=times))
problem = rbl.Problem(plate(MPI.COMM_WORLD, [24, 18, 16]), filmed, capacity=3.9e6, start=15.0, truth=truth)
result = rbl.reconstruct(problem)
result.save("film-result")
if MPI.COMM_WORLD.rank == 0:
    print(f"{result.summary['pde_solves']} solves. {result.summary['message']}")
    rbl.draw("film-result")
