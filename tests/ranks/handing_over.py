"""Data that lie on several ranks, and many results that are kept."""

import contextlib
import json

from mpi4py import MPI

from dolfinx import mesh

import rbl_fenicsx as rbl

from support import HEATED

WORLD = MPI.COMM_WORLD


def fitted(msh, data):
    experiment = rbl.Experiment(**HEATED, data=data)
    return rbl.reconstruct(rbl.Problem(msh, experiment, subdomains=[1] * msh.topology.dim), sensitivity_probes=0)


def measured(msh):
    return rbl.simulate(msh, rbl.Experiment(**HEATED), conductivity=2.0)[0]


def communicators_left():
    """Count up to 3,000, since only some libraries have a limit."""
    made = []
    with contextlib.suppress(MPI.Exception):
        while len(made) < 3000:
            made.append(WORLD.Dup())
    for each in made:
        each.Free()
    return len(made)


u = measured(square := mesh.create_unit_square(WORLD, 8, 8))
points, whole = u.function_space.tabulate_dof_coordinates(), measured(mesh.create_unit_square(MPI.COMM_SELF, 8, 8))
kinds = (rbl.Field(u.x.array, points=points), rbl.Sensors(points, u.x.array), rbl.Field(whole))
found = {"readings": [fitted(square, data).summary["readings"] for data in kinds]}
try:
    fitted(whole.function_space.mesh, rbl.Field(u))
except rbl.InputError as error:
    found["ensemble"] = str(error)
line = mesh.create_unit_interval(WORLD, 10)
found["line"] = fitted(line, rbl.Field(measured(line))).conductivity.x.array[0]
kept, left = [], []
for _ in range(2):
    for _ in range(70):
        kept.append(fitted(square, rbl.Field(u)))
        assert kept[-1].conductivity.x.array[0] > 0
    left.append(communicators_left())
found["communicators a result"] = (left[0] - left[1]) / 70
if WORLD.rank == 0:
    print(json.dumps(found))
