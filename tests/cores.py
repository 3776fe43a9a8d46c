"""Lets a test on several ranks run while the other test workers wait: waiting ranks spin, and crawl on shared cores."""

import contextlib
import fcntl

_locks = []


@contextlib.contextmanager
def held(folder):
    with (folder / "gate.lock").open("w") as gate, (folder / "cores.lock").open("w") as cores:
        _locks[:] = gate, cores
        take(alone=False)
        yield


def take(alone):
    gate, cores = _locks
    fcntl.flock(cores, fcntl.LOCK_UN)
    fcntl.flock(gate, fcntl.LOCK_EX)  # whoever waits for the cores is next
    fcntl.flock(cores, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
    fcntl.flock(gate, fcntl.LOCK_UN)
