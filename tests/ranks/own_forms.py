"""Prints, for each of the users' forms, the errors of its derivatives and of its fit."""

import json

from mpi4py import MPI

from cases.forms import FORMS, judged, problem_of
from model_checks import derivative_errors

import rbl_fenicsx as rbl

found = {}
for name, make in FORMS.items():
    case = make(8)
    result = rbl.reconstruct(problem := problem_of(case))
    result.save(f"{name}-{case.mesh.comm.size}")
    # The noise in a flux follows the orientation of its edges, which depends on the ranks.
    misfits = [row.residual for row in rbl.reconstruct(problem_of(case, 0.0), max_outer_steps=3).history]
    found[name] = (*derivative_errors(problem), misfits, [error for error, _ in judged(case, result).values()])
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
