"""Running pyGIMLi in a process of its own, and taking its CPU seconds."""

import os
import resource
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

PYTHON = "RBL_GIMLI_PYTHON"
NEEDS = f"{PYTHON} set to a Python that has pyGIMLi."


def is_missing() -> bool:
    return PYTHON not in os.environ


def cpu_seconds(work: Callable[[], Any]) -> float:
    """Return what the processes that `work` starts and awaits take."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _run(*words: object) -> None:
    command = [os.environ[PYTHON], Path(__file__).with_name("gimli_peer.py"), *words]
    environment = {**os.environ, "PYTHONPATH": "", "OMP_NUM_THREADS": "1", "BERT_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, timeout=7200)
    if done.returncode:
        raise SystemExit(done.stderr)


def simulated(folder: Path, ground: str) -> Path:
    path = folder / f"{ground.replace(' ', '_')}.ohm"
    if not path.exists():
        _run("simulate", ground, path)
    return path


def inverted(folder: Path, readings: Path) -> dict[str, Any]:
    """Invert a file of the unified format. Returns the arrays of `gimli_peer.invert`, and "seconds"."""
    path = folder / f"{readings.stem}-pygimli.npz"
    seconds = cpu_seconds(lambda: _run("invert", readings, path))
    return {**np.load(path), "seconds": seconds}
