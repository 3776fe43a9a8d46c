"""Hydraulic tomography: four wells are pumped in turn, and 36 piezometers log the head."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy.interpolate import LinearNDInterpolator

import rbl_fenicsx as rbl


def truth(x):
    """The transmissivity in m²/s: a lens of gravel, and one of clay."""
    gravel, clay = np.hypot(x[0] - 35, x[1] - 60) < 14, (abs(x[0] - 66) < 9) & (abs(x[1] - 42) < 20)
    return np.select([gravel, clay], [6e-3, 2e-4], 1e-3)


def aquifer(comm, cells):
    return mesh.create_rectangle(comm, [[0, 0], [100, 100]], [cells, cells])


wells = [rbl.PointSource(place, -1e-3) for place in ([25, 25], [75, 25], [25, 75], [75, 75])]
tests = [rbl.Experiment(initial=0.0, points=[well], boundary=[rbl.Value("all", 0.0)]) for well in wells]
places = np.array([[x, y] for x in np.linspace(12, 88, 6) for y in np.linspace(12, 88, 6)])
times, random = np.geomspace(4, 1000, 40), np.random.default_rng(0)

# A finer mesh stands in for the field, and the heads are read to 2 mm.
simulated = rbl.simulate(aquifer(MPI.COMM_SELF, 120), tests, conductivity=truth, capacity=1e-4, times=times)
for number, frames in enumerate(simulated):
    nodes = frames[0].function_space.tabulate_dof_coordinates()[:, :2]
    heads = LinearNDInterpolator(nodes, np.transpose([u.x.array for u in frames]))(places).T
    tests[number] = replace(tests[number], data=rbl.Sensors(places, random.normal(heads, 2e-3), times=times))

problem = rbl.Problem(aquifer(MPI.COMM_WORLD, 60), tests, capacity=1e-4, truth=truth)
result = rbl.reconstruct(problem)
result.save("tomography-result")
if MPI.COMM_WORLD.rank == 0:
    print(f"{result.summary['pde_solves']} solves. {result.summary['message']}")
    rbl.draw("tomography-result")
