"""Compiling forms, with a cache that survives read-only homes and killed jobs."""

import fcntl
import functools
import os
import shlex
import shutil
import sysconfig
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from cffi import VerificationError
from dolfinx import fem, jit

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cache import cache_folder
from rbl_fenicsx.parallel import together

LONGEST_COMPILE = 300  # seconds


@functools.cache
def _folder() -> Path:
    return cache_folder("forms")


def _options() -> dict[str, Any]:
    return {"cache_dir": _folder(), "timeout": LONGEST_COMPILE}


def _why_compiling_failed(error: VerificationError) -> str:
    compiler = (shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "") or ["cc"])[0]
    if shutil.which(compiler) is None:
        return f'there is no "{compiler}" on {MPI.Get_processor_name()}. Install or load one, or name it in CC.'
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Python's header Python.h is missing. Install it (apt install python3-dev)."
    return f'"{compiler}" failed in {_folder()} ({str(error)[-200:]}). Check it, or name another in CC.'


@contextmanager
def _compiling() -> Iterator[None]:
    """Hold the cache's lock, and clear away what killed jobs have left.

    FFCx takes a C file without its marker for a compilation under way, and waits for it. Under
    the lock such a file can only be the remains of a killed job.
    """
    folder = _folder()
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            dead_before = float("inf")
        except OSError:  # some parallel file systems have no locks
            dead_before = time.time() - LONGEST_COMPILE
        names = {entry.name for entry in os.scandir(folder)}
        for name in (name for name in names if name.endswith(".c") and f"{name}.cached" not in names):
            with suppress(OSError):
                if (folder / name).stat().st_mtime < dead_before:
                    (folder / name).unlink()
        try:
            yield
        except VerificationError as error:
            cause = _why_compiling_failed(error)
            raise ImportError(f"DOLFINx needs a C compiler for its forms, but {cause}") from None


def _built(comm: MPI.Comm, build: Callable[[], Any], compile_alone: Callable[[], object]) -> Any:
    """Fill each of the ranks' caches, which may be one a node, and then `build` on all ranks.

    No rank waits for another while it holds a lock, so jobs that share caches cannot block each other.
    """
    if comm.size == 1:
        with _compiling():
            return build()
    with together(comm):
        cache = (MPI.Get_processor_name(), str(_folder()), _folder().stat().st_ino)
    first_at_its_cache = comm.allgather(cache).index(cache) == comm.rank
    for its_turn in (comm.rank == 0, comm.rank > 0 and first_at_its_cache):
        with together(comm):
            if its_turn:
                with _compiling():
                    compile_alone()
    return build()


def compiled_form(comm: MPI.Comm, form: Any) -> fem.Form:
    """Collective."""
    return _built(
        comm,
        lambda: fem.form(form, dtype=np.float64, jit_options=_options()),
        lambda: jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, _options()),
    )


def compiled_expression(comm: MPI.Comm, expression: Any, points: Array) -> fem.Expression:
    """Collective."""

    def build() -> fem.Expression:
        return fem.Expression(expression, points, comm=MPI.COMM_SELF, jit_options=_options())

    return _built(comm, build, build)
