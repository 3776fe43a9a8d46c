"""What the tests share: places, ways to run the command, and small problems."""

import contextlib
import functools
import io
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.cli.main import main
from rbl_fenicsx.fem.geometry.meshing import box

import cores

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SMALL = DATA / "small.toml"
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "public").is_dir(), reason="the folder ../shared is absent")


class Done(NamedTuple):
    status: int
    out: str
    err: str


def cli(*words):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Done(status, out.getvalue(), err.getvalue())


def sets(*overrides):
    return [word for override in overrides for word in ("--set", override)]


def solve(problem, *overrides, out="out", expect=0):
    done = cli("solve", problem, "--out", out, "--no-plot", *sets(*overrides))
    assert done.status == expect, done.err
    return summary(out)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def conductivity(folder):
    return table(Path(folder, "conductivity.csv"))[:, -1]


def start_python(ranks, *arguments, env=None, launcher=None):
    """Start Python, under mpirun unless `ranks` is 0."""
    launcher = [*(launcher or [MPIRUN]), "-n", str(ranks)] if ranks else []
    return start([*launcher, sys.executable, *map(str, arguments)], ranks, env)


def start(command, ranks, env=None):
    """Start a command that runs so many ranks, in a process group of its own."""
    if ranks > 1:
        cores.claim()
    path = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    env = {**os.environ, **cores.RESTING_RANKS, "PYTHONPATH": path, **(env or {})}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=env, text=True, start_new_session=True, **pipes)


def finish(process, timeout=200):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"no end after {timeout} s: {process.communicate(timeout=20)}")
    return Done(process.returncode, out, err)


def python(ranks, *arguments, env=None, launcher=None):
    done = finish(start_python(ranks, *arguments, env=env, launcher=launcher))
    cores.share()
    return done


def commands_on(ranks, commands, launcher=None):
    """Run many commands in one mpirun, and return how each went, with all ranks' output joined."""
    Path("commands.json").write_text(json.dumps([[str(word) for word in command] for command in commands]))
    done = python(ranks, ROOT / "tests" / "ranks" / "run_commands.py", "commands.json", launcher=launcher)
    assert done.status == 0, done.err
    return [Done(*row) for row in json.loads(done.out)]


def bump(x):
    return 1 + 1.5 * (np.hypot(x[0] - 0.3, x[1] - 0.65) < 0.2) - 0.5 * (np.hypot(x[0] - 0.7, x[1] - 0.3) < 0.2)


HEATED = {"source": 1.0, "boundary": [rbl.Value("all", 0.0)]}
DRIVEN = {"boundary": [rbl.Value("left", 1.0), rbl.Value("right", lambda x: 3 + x[1])]}
COOLED = {"source": lambda x: 1 + x[0], "boundary": [rbl.Transfer("top", 5.0, 20.0), rbl.Flux("left", 2.0)]}
MIXED = {"source": 2.0, "boundary": [rbl.Value("bottom", lambda x: x[0]), rbl.Transfer("right", 0.3, -1.0)]}

# Cells, cell type, degree, and for each experiment its equation and kind of data.
CASES = {
    "field": ([12, 12], "triangle", 1, [(HEATED, "field")]),
    "part of a field": ([12, 10], "quadrilateral", 1, [(HEATED, "corner")]),
    "sensors": ([12, 12], "triangle", 1, [(HEATED, "sensors")]),
    "boundary values": ([12, 12], "triangle", 1, [(DRIVEN, "field")]),
    "transfer": ([8, 8], "triangle", 2, [(COOLED, "sensors")]),
    "experiments": ([12, 12], "triangle", 1, [(DRIVEN, "sensors"), (MIXED, "field"), (COOLED, "corner")]),
    "tetrahedra": ([4, 4, 4], "tetrahedron", 1, [(MIXED, "field")]),
    "hexahedra": ([4, 4, 4], "hexahedron", 1, [(COOLED, "sensors")]),
}


def make_problem(case, comm=MPI.COMM_WORLD, noise=2e-3, truth=bump, cells=None, **keys):
    """Return a problem whose data are simulated with `truth`, with noise relative to their variation."""
    usual_cells, cell_type, degree, setups = CASES[case]
    dimension = len(usual_cells)
    domain = box(comm, cells or usual_cells, [1] * dimension, cell_type)
    states = rbl.simulate(domain, [rbl.Experiment(**setup) for setup, _ in setups], conductivity=truth, degree=degree)
    experiments = []
    for state, (setup, kind) in zip(states, setups, strict=True):
        rows = np.concatenate(comm.allgather(_owned_rows(state)))
        rows = rows[np.lexsort(np.round(rows[:, :3], 9).T)]
        random, std = np.random.default_rng(len(experiments)), noise * rows[:, 3].std()
        points, values = rows[:, :dimension], rows[:, 3] + std * random.normal(size=len(rows))
        if kind == "sensors":
            chosen = random.permutation(len(rows))[:60]
            data = rbl.Sensors(points[chosen], values[chosen])
        else:
            data = rbl.Field(values, points=points, region=(lambda x: x[0] + x[1] < 0.8) if kind == "corner" else None)
        experiments.append(rbl.Experiment(**setup, data=data, noise=rbl.Noise(std=std)))
    keys = {"subdomains": [4] * dimension, "start": 1.0, **keys}
    return rbl.Problem(domain, experiments, degree=degree, truth=truth, **keys)


def _owned_rows(function):
    space = function.function_space
    return np.column_stack([space.tabulate_dof_coordinates(), function.x.array])[: space.dofmap.index_map.size_local]


def blocks(x):
    """A conductivity that 4 x 4 subdomains represent exactly."""
    return 1 + 1.5 * (x[0] > 0.25) * (x[0] < 0.5) * (x[1] > 0.5) - 0.5 * (x[0] > 0.75) * (x[1] < 0.5)


@functools.cache
def problem_of(case):
    return make_problem(case, truth=blocks, cells=[12, 12] if case == "part of a field" else None)


@functools.cache
def small_problem(*overrides):
    return rbl.load_problem(SMALL, overrides)[0]


def sigma_of(result):
    return result.conductivity.x.array
