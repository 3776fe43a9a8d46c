"""Reconstruct on your own DOLFINx mesh. Run it with python, or under mpirun."""

from mpi4py import MPI

from dolfinx import mesh

import rbl_fenicsx as rbl

square = mesh.create_unit_square(MPI.COMM_WORLD, 60, 60)
heating = {"source": 1.0, "boundary": [rbl.Value("all", 0.0)]}


def truth(x):
    return 1 + 2 * (abs(x[0] - 0.3) < 0.1) * (abs(x[1] - 0.7) < 0.15)


(u,) = rbl.simulate(square, rbl.Experiment(**heating), conductivity=truth, noise=0.002)  # or your own Function
experiment = rbl.Experiment(**heating, data=rbl.Field(u), noise=rbl.Noise(relative=0.002))
problem = rbl.Problem(square, experiment, truth=truth)
result = rbl.reconstruct(problem, method="reduced-newton")
result.save("square-result")
if square.comm.rank == 0:
    rbl.draw("square-result")
    print(f"{result.stop_reason}: error {result.summary['error']:.3f}")
