"""Diffusion with absorption: two images at once, from the light in a slab that is lit from each side in turn."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import rbl_fenicsx as rbl

truths = {"kappa": lambda x: np.where(np.hypot(x[0] - 0.3, x[1] - 0.6) < 0.18, 0.1, 0.3)}
truths["mua"] = lambda x: np.where(np.hypot(x[0] - 0.7, x[1] - 0.35) < 0.15, 4.0, 1.0)


def model(cells):
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
    V, x = fem.functionspace(square, ("Lagrange", 1)), ufl.SpatialCoordinate(square)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    kappa, mua = rbl.Parameter(square, "kappa", start=0.2), rbl.Parameter(square, "mua", start=2.0)
    a = (kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) + mua * u * v) * ufl.dx + 0.5 * u * v * ufl.ds
    return square, [kappa, mua], [(a, side**4 * v * ufl.ds, []) for side in (x[0], x[1], 1 - x[0], 1 - x[1])]


_, parameters, setups = model(96)  # a finer mesh stands in for the measurement
for parameter in parameters:
    parameter.interpolate(truths[parameter.name])
lu, random = {"ksp_type": "preonly", "pc_type": "lu"}, np.random.default_rng(MPI.COMM_WORLD.rank)
data = [LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="true_").solve() for a, L, bcs in setups]
for u in data:
    u.x.array[:] += random.normal(0, 1e-3, u.x.array.size)

square, _, setups = model(32)
experiments = [rbl.FormExperiment(*setup, data=rbl.Field(u)) for setup, u in zip(setups, data, strict=True)]
result = rbl.reconstruct(rbl.Problem(square, experiments))
result.save("absorption-result")
if square.comm.rank == 0:
    print(result.summary["message"])
