"""Diffusion in a flow, whose form is not symmetric: the diffusivity, from the concentration under two sources."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import rbl_fenicsx as rbl

truths = {"k": lambda x: np.where(np.hypot(x[0] - 0.55, x[1] - 0.5) < 0.2, 0.3, 0.1)}


def model(cells):
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
    V, x = fem.functionspace(square, ("Lagrange", 1)), ufl.SpatialCoordinate(square)
    u, v, k = ufl.TrialFunction(V), ufl.TestFunction(V), rbl.Parameter(square, "k", start=0.15)
    a = (k * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.dot(ufl.as_vector([1 + x[1], 0.5]), ufl.grad(u)) * v) * ufl.dx
    wall = fem.dirichletbc(0.5, fem.locate_dofs_geometrical(V, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.499), V)
    return square, [k], [(a, source * v * ufl.dx, [wall]) for source in (1 + x[0], 4 * ufl.sin(6 * x[1]))]


_, (k,), setups = model(96)  # a finer mesh stands in for the measurement
k.interpolate(truths["k"])
lu, random = {"ksp_type": "preonly", "pc_type": "lu"}, np.random.default_rng(MPI.COMM_WORLD.rank)
data = [LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="true_").solve() for a, L, bcs in setups]
for u in data:
    u.x.array[:] += random.normal(0, 1e-3, u.x.array.size)

square, _, setups = model(32)
experiments = [rbl.FormExperiment(*setup, data=rbl.Field(u)) for setup, u in zip(setups, data, strict=True)]
result = rbl.reconstruct(rbl.Problem(square, experiments))
result.save("flow-result")
if square.comm.rank == 0:
    print(result.summary["message"])
