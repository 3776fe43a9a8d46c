"""Running pyGIMLi once for each input, and keeping what it returns with its CPU seconds."""

import hashlib
import os
import resource
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

PYTHON, CACHE = "RBL_GIMLI_PYTHON", "RBL_GIMLI_CACHE"
NEEDS = f"{PYTHON} set to a Python that has pyGIMLi. {CACHE} may name a folder that keeps its runs."


def is_missing() -> bool:
    return PYTHON not in os.environ


def cpu_seconds(work: Callable[[], Any]) -> float:
    """Return what the processes that `work` starts and awaits take."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    work()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _run(*words: object) -> None:
    command = ["nice", "-n", "19", os.environ[PYTHON], Path(__file__).with_name("gimli_peer.py"), *words]
    environment = {**os.environ, "PYTHONPATH": "", "OMP_NUM_THREADS": "1", "BERT_NUM_THREADS": "1"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, timeout=7200)
    if done.returncode:
        raise SystemExit(done.stderr)


def _cache(folder: Path) -> Path:
    cache = Path(os.environ.get(CACHE, folder))
    cache.mkdir(parents=True, exist_ok=True)
    return cache


def simulated(folder: Path, ground: str) -> Path:
    path = _cache(folder) / f"{ground.replace(' ', '_')}.ohm"
    if not path.exists():
        _run("simulate", ground, path)
    return path


def inverted(folder: Path, readings: Path) -> dict[str, Any]:
    """Invert a file of the unified format. Returns the arrays of `gimli_peer.invert`, and "seconds"."""
    path = _cache(folder) / f"{readings.stem}-{hashlib.sha256(readings.read_bytes()).hexdigest()[:12]}.npz"
    if not path.exists():
        draft = path.with_suffix(".draft.npz")
        seconds = cpu_seconds(lambda: _run("invert", readings, draft))
        np.savez(path, **np.load(draft), seconds=seconds)
        draft.unlink()
    return dict(np.load(path))
