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
    """Read a problem file, or an instrument's file that has its electrodes' positions.

    Args:
        path: The file.
        overrides: Changes such as "solver.weight=3", as for `--set`.
        comm: The ranks that share the problem.

    Returns:
        The `Problem`, and its [solver] keys to pass to `reconstruct`.

    Example:
        >>> plate, settings = rbl.load_problem("examples/plate.toml", ["conductivity.subdomains=tags"])
        >>> plate.subdomain_count, settings
        (2, {'method': 'reduced-newton'})
    """
    file = ProblemFile(comm, Path(path), overrides)
    return file.problem(), dict(file.keys.solver)
