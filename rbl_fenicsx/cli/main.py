"""Runs a command, and turns whatever ends it into one message and an exit status."""

import gc
import importlib
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout
from typing import Any

from rbl_fenicsx.cli.arguments import parse_arguments
from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.errors import InputError, LinearSolveError, OutputError

PATIENCE = 10.0  # seconds that a failed rank waits to learn whether the others failed too


def _world() -> Any:
    """Return the world communicator if MPI has been started."""
    return getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None)


def _all_ranks_arrive(seconds: float) -> bool:
    """Wait for the other ranks without taking a core from one that is still drawing."""
    if _world() is None:
        return True
    request, deadline = _world().Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


@contextmanager
def _loading() -> Iterator[None]:
    """Keep the collector from walking the libraries' objects, which all live to the end. It took a tenth of a run."""
    is_first = "numpy" not in sys.modules and gc.isenabled()
    if is_first:
        gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
            gc.enable()


def _run(words: list[str] | None, console: Console) -> int:
    with redirect_stdout(sys.stdout if console.speaks else io.StringIO()):
        arguments = parse_arguments(words)
    console.quiet = arguments.quiet
    if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & os.environ.keys():
        os.environ["OMP_NUM_THREADS"] = "1"  # before a BLAS is loaded, so that it starts no threads
    with _loading():
        if arguments.command != "plot":
            importlib.import_module("rbl_fenicsx.fem")
            console.speaks = _world().rank == 0
            for number in (signal.SIGTERM, signal.SIGPIPE):  # PETSc would report these as crashes
                signal.signal(number, signal.SIG_DFL)
        command = importlib.import_module(f"rbl_fenicsx.cli.{arguments.command}")
    status: int = command.run(arguments, console)
    console.input_has_passed()
    return status


def main(words: list[str] | None = None) -> int:
    with closing(Console()) as console:
        try:
            status = _run(words, console)
        except (Exception, KeyboardInterrupt) as error:
            return _fail(error, console)
    _all_ranks_arrive(float("inf"))
    return status


def _fail(error: BaseException, console: Console) -> int:
    if isinstance(error, InputError | OutputError | LinearSolveError | ImportError):
        text = str(error)
    elif isinstance(error, KeyboardInterrupt):
        text = "interrupted."
    elif isinstance(error, MemoryError):
        text = "out of memory. Use a coarser mesh, a smaller solver.basis_memory, or more machines."
    else:
        text = "this is a fault in rbl-fenicsx; please report it.\n" + "".join(traceback.format_exception(error))
    status = 2 if isinstance(error, InputError) else 1
    alone = not _all_ranks_arrive(PATIENCE)
    console.speaks |= alone
    console.say(f"error: {text}", always=True)
    if alone:  # the others would wait for this rank for ever
        _world().Abort(status)
    return status
