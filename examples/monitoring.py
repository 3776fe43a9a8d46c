"""Follow a material that changes: each reconstruction begins with the bases and the result of the last."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import rbl_fenicsx as rbl

strip = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [48, 24], mesh.CellType.quadrilateral)
cooled = mesh.meshtags(strip, 1, mesh.locate_entities_boundary(strip, 1, lambda x: np.isclose(x[1], 0)), 1)
groups = {"tags": [cooled], "names": {"cooled": (1, 1)}}
x = ufl.SpatialCoordinate(strip)
heating = {"source": 1 + x[0], "boundary": [rbl.Transfer("cooled", 10.0, ambient=20.0), rbl.Flux("top", 2.0)]}
damage = fem.Constant(strip, 0.0)
truth = 1 - damage * ufl.exp(-20 * ((x[0] - 1.3) ** 2 + (x[1] - 0.5) ** 2))

start, bases = 1.0, None
for day, damage.value in enumerate([0.5, 0.55, 0.6], start=1):
    (u,) = rbl.simulate(strip, rbl.Experiment(**heating), conductivity=truth, noise=1e-4, seed=day, **groups)
    experiment = rbl.Experiment(**heating, data=rbl.Field(u), noise="estimate")
    problem = rbl.Problem(strip, experiment, subdomains=(24, 12), start=start, truth=truth, **groups)
    result = rbl.reconstruct(problem, bases=bases)
    start, bases = result.conductivity, result.bases
    if strip.comm.rank == 0:
        summary = result.summary
        print(f"day {day}, {result.stop_reason}: {summary['outer_steps']} outer steps, error {summary['error']:.3f}")
