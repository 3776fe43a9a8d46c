"""Elastography: the shear modulus of a soft block, from its displacement when it is pressed and sheared."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import rbl_fenicsx as rbl

truths = {"mu": lambda x: np.where(np.hypot(x[0] - 0.4, x[1] - 0.55) < 0.18, 8e3, 2e3)}


def model(cells):
    block = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, mesh.CellType.quadrilateral)
    V = fem.functionspace(block, ("Lagrange", 1, (2,)))
    u, v, mu = ufl.TrialFunction(V), ufl.TestFunction(V), rbl.Parameter(block, "mu", start=3e3)
    a = (2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v))) + 4e3 * ufl.div(u) * ufl.div(v)) * ufl.dx
    clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[1] < 1e-9), V)
    top = mesh.meshtags(block, 1, mesh.locate_entities_boundary(block, 1, lambda x: x[1] > 0.999), 1)
    return block, [mu], [(a, force * ufl.ds(1, subdomain_data=top), [clamp]) for force in (-30 * v[1], 10 * v[0])]


_, (mu,), setups = model(96)  # a finer mesh stands in for the measurement
mu.interpolate(truths["mu"])
lu, random = {"ksp_type": "preonly", "pc_type": "lu"}, np.random.default_rng(MPI.COMM_WORLD.rank)
data = [LinearProblem(a, L, bcs=bcs, petsc_options=lu, petsc_options_prefix="true_").solve() for a, L, bcs in setups]
for u in data:
    u.x.array[:] += random.normal(0, 1e-5, u.x.array.size)

block, _, setups = model(32)
experiments = [rbl.FormExperiment(*setup, data=rbl.Field(u)) for setup, u in zip(setups, data, strict=True)]
result = rbl.reconstruct(rbl.Problem(block, experiments, truth=truths["mu"]))
result.save("elastography-result")
if block.comm.rank == 0:
    print(result.summary["message"])
