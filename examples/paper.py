"""The example of Garmatter, Haasdonk and Harrach, by their method and by the reduced Newton method."""

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import rbl_fenicsx as rbl


def truth(x):
    i, j = 30 * x[:2]
    letter = (abs(i - 16) <= 11) & (abs(j - 15) <= 12) & ((i <= 9) | (abs(j - 15) >= 8))
    return np.select([letter, np.hypot(i - 18, j - 15) < 4], [5.0, 1.0], 3.0)


setup = {"source": -1.0, "boundary": [rbl.Value("all", 0.0)]}
finer = mesh.create_unit_square(MPI.COMM_WORLD, 300, 300)  # it stands in for the measurement
(u,) = rbl.simulate(finer, rbl.Experiment(**setup), conductivity=truth, noise=0.01)

square = mesh.create_unit_square(MPI.COMM_WORLD, 150, 150)
experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(relative=0.01))
problem = rbl.Problem(square, experiment, subdomains=(30, 30), start=3.0, truth=truth)

for method in ("rbl", "reduced-newton"):
    result = rbl.reconstruct(problem, method=method)
    result.save(f"{method}-result")
    if square.comm.rank == 0:
        print(f"{method}: error {result.summary['error']:.2f}")
