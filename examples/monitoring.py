"""Follow a material that changes: four days' temperature fields as one series."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import rbl_fenicsx as rbl

strip = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [48, 24], mesh.CellType.quadrilateral)
cooled = mesh.meshtags(strip, 1, mesh.locate_entities_boundary(strip, 1, lambda x: np.isclose(x[1], 0)), 1)
groups = {"tags": [cooled], "names": {"cooled": (1, 1)}}
x = ufl.SpatialCoordinate(strip)
heating = rbl.Experiment(source=1 + x[0], boundary=[rbl.Transfer("cooled", 10.0, ambient=20.0), rbl.Flux("top", 2.0)])
damage = fem.Constant(strip, 0.0)
truth = 1 - damage * ufl.exp(-20 * ((x[0] - 1.3) ** 2 + (x[1] - 0.5) ** 2))


def measurements():
    for day, damage.value in enumerate([0.3, 0.4, 0.5, 0.6]):
        (u,) = rbl.simulate(strip, heating, conductivity=truth, noise=1e-4, seed=day, **groups)
        yield rbl.Field(u)


result = rbl.Series(strip, heating, measurements(), **groups).reconstruct("monitoring-result")
for index, frame in enumerate(result.summary["frames"]):
    least = strip.comm.allreduce(result.conductivity(index).x.array.min(), MPI.MIN)
    if strip.comm.rank == 0:
        print(f"day {index + 1}: {frame['pde_solves']} solves, least σ {least:.2f}")
