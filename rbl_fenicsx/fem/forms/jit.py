"""Compiling forms, with a cache that survives read-only homes and killed jobs."""

import fcntl
import functools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cache import cache_folder


@functools.cache
def _folder() -> Path:
    return cache_folder("forms")


@contextmanager
def _cache(comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    """Yield the JIT options while rank 0 holds the cache's lock.

    FFCx takes a C file without its marker for a compilation under way, and waits for it. Under
    the lock such a file can only be the remains of a killed job.
    """
    folder = _folder()
    options = {"cache_dir": folder, "timeout": 300}
    if comm.rank:
        yield options
        return
    with (folder / "lock").open("w") as lock:
        with suppress(OSError):  # some parallel file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            names = {path.name for path in folder.iterdir()}
            for name in names:
                if name.endswith(".c") and f"{name}.cached" not in names:
                    (folder / name).unlink()
        yield options


def compiled_form(comm: MPI.Comm, form: Any) -> fem.Form:
    """Collective."""
    with _cache(comm) as options:
        return fem.form(form, jit_options=options)


def compiled_expression(comm: MPI.Comm, expression: Any, points: Array) -> fem.Expression:
    """Collective."""
    with _cache(comm) as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)
