"""Problem files from Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.model.problem import Problem


def load_problem(
    path: str | os.PathLike[str], overrides: Sequence[str] = (), comm: MPI.Comm = MPI.COMM_WORLD
) -> tuple[Problem, dict[str, Any]]:
    """Read a problem file. Collective.

    Args:
        overrides: Changes such as "solver.tau=1.5", as for --set.

    Returns:
        The problem, and its [solver] keys to pass to `reconstruct`.
    """
    file = ProblemFile(comm, Path(path), overrides)
    return file.problem(), dict(file.keys.solver)
