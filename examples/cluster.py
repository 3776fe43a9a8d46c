"""A batch job: two bodies in a cube, on any number of ranks. Run again, it goes on from its checkpoint."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl

CELLS = 24  # along each edge; on a cluster, raise it until each rank has 20,000 nodes


def truth(x):
    ball, brick = np.linalg.norm(x.T - [0.35, 0.35, 0.6], axis=1) < 0.2, (abs(x.T - [0.7, 0.7, 0.4]) < 0.15).all(axis=1)
    return np.select([ball, brick], [3.0, 0.4], 1.0)


cube = mesh.create_unit_cube(MPI.COMM_WORLD, CELLS, CELLS, CELLS, mesh.CellType.hexahedron)
setups = [{"source": 1.0, "boundary": [rbl.Value(side, 0.0)]} for side in ("left", "bottom")]
# Data from the same mesh flatter the result. Measured ones would be a Function that all ranks have read.
data = rbl.simulate(cube, [rbl.Experiment(**setup) for setup in setups], conductivity=truth, noise=1e-3)
experiments = [rbl.Experiment(**setup, data=rbl.Field(u)) for setup, u in zip(setups, data, strict=True)]

problem = rbl.Problem(cube, experiments, truth=truth)
result = rbl.reconstruct(problem, checkpoint="cluster-result", resume=True, time_limit=6600)
result.save("cluster-result")
if cube.comm.rank == 0:
    print(f"Ranks: {cube.comm.size}. {result.summary['message']}")
