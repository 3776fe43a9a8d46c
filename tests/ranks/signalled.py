"""`signalled.py SIGNAL FUNCTION COUNT ARGS` runs the command, and signals itself at a call of a writing function."""

import os
import signal
import sys

from rbl_fenicsx.cli.main import main
from rbl_fenicsx.io import files
from rbl_fenicsx.io.results import array_store

name, function, count, *words = sys.argv[1:]
owner = {"write_shared": array_store, "write_bytes": files, "discard": array_store}[function]
original, calls = getattr(owner, function), []


def signalling(*arguments):
    calls.append(None)
    if len(calls) != int(count):
        return original(*arguments)
    if name == "SIGKILL" and function != "discard":  # leave the file half written
        original(*arguments)
        os.truncate(path := arguments[function == "write_shared"], path.stat().st_size // 2)
    os.kill(os.getpid(), signal.Signals[name])
    return original(*arguments)


setattr(owner, function, signalling)
sys.exit(main(words))
