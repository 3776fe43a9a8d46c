"""Helmholtz, whose form is not definite: the density of a membrane, from its motion at two frequencies."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import rbl_fenicsx as rbl

truths = {"n": lambda x: np.where(np.hypot(x[0] - 0.4, x[1] - 0.6) < 0.2, 1.4, 1.0)}


def model(cells):
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
    V, x = fem.functionspace(square, ("Lagrange", 1)), ufl.SpatialCoordinate(square)
    u, v, n = ufl.TrialFunction(V), ufl.TestFunction(V), rbl.Parameter(square, "n", start=1.0)
    tension, load = ufl.inner(ufl.grad(u), ufl.grad(v)), (1 + 3 * x[0] * x[1]) * v * ufl.dx
    wall = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499), V)
    return square, [n], [((tension - k2 * n * u * v) * ufl.dx, load, [wall]) for k2 in (30.0, 60.0)]


_, (n,), setups = model(96)  # a finer mesh stands in for the measurement
n.interpolate(truths["n"])
lu, random = {"ksp_type": "preonly", "pc_type": "lu"}, np.random.default_rng(MPI.COMM_WORLD.rank)
data = [LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="true_").solve() for a, L, bcs in setups]
for u in data:
    u.x.array[:] += random.normal(0, 3e-4, u.x.array.size)

square, _, setups = model(32)
experiments = [rbl.FormExperiment(*setup, data=rbl.Field(u)) for setup, u in zip(setups, data, strict=True)]
result = rbl.reconstruct(rbl.Problem(square, experiments))
result.save("helmholtz-result")
if square.comm.rank == 0:
    print(result.summary["message"])
