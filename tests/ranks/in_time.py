"""Prints the errors of the derivatives in time, and what some fits find."""

import json

from mpi4py import MPI

from cases.in_time import all_terms, derivative_errors

import rbl_fenicsx as rbl

found = {}
for kind in ("given", "steady", "film"):
    result = rbl.reconstruct(problem := all_terms(kind))
    result.save(f"{kind}-{MPI.COMM_WORLD.size}")
    found[kind] = *derivative_errors(problem), result.summary["residual"], result.summary["unknowns"]["h"]["value"]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
