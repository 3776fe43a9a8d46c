"""Lets a test on several ranks run while the other test workers wait: waiting ranks spin, and crawl on shared cores."""

import contextlib
import fcntl

import pytest

# MPICH then lets a waiting rank sleep, which makes three ranks on two cores several times faster.
RESTING_RANKS = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "300"}

_state = []


@contextlib.contextmanager
def held(folder, several_ranks_allowed):
    with (folder / "gate.lock").open("w") as gate, (folder / "cores.lock").open("w") as cores:
        _state[:] = gate, cores, several_ranks_allowed
        _take(alone=False)
        yield


def claim():
    """Call this before starting several ranks."""
    if not _state[2]:
        pytest.skip("--quick leaves out runs on several ranks")
    _take(alone=True)


def _take(alone):
    gate, cores, _ = _state
    fcntl.flock(cores, fcntl.LOCK_UN)
    fcntl.flock(gate, fcntl.LOCK_EX)  # whoever waits for the cores is next
    fcntl.flock(cores, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
    fcntl.flock(gate, fcntl.LOCK_UN)


def share():
    """Call this when the ranks have ended."""
    fcntl.flock(_state[1], fcntl.LOCK_SH)
