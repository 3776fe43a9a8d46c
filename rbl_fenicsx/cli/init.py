"""The command `init`."""

import argparse

from mpi4py import MPI

from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check
from rbl_fenicsx.io.problem.document import is_problem
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.problem.template import template, template_for_readings


def run(arguments: argparse.Namespace, console: Console) -> int:
    comm, path = MPI.COMM_WORLD, arguments.mesh
    if path and path.suffix.lower() != ".toml" and is_problem(path):
        text = template_for_readings(ProblemFile(comm, path, arguments.overrides))
    else:
        text = template(str(path), open_mesh(comm, path, size_check(comm, 1))) if path else template()
    if comm.rank == 0:
        print(text, end="")
    return 0
