"""Compiling without a compiler, and beside what killed jobs have left."""

import fcntl
import os
from pathlib import Path

import pytest

from rbl_fenicsx.fem.forms import jit

from support import SMALL, cli, python

LOCAL_CACHES = """
import os, sys
from pathlib import Path
from mpi4py import MPI
world = MPI.COMM_WORLD
cache = Path(f"node{world.rank}").resolve()
os.environ["XDG_CACHE_HOME"] = str(cache)
import numpy as np, ufl
from dolfinx import fem, mesh
from rbl_fenicsx.fem.forms import jit
from support import SMALL, cli

jit.LONGEST_COMPILE = 5
x = ufl.SpatialCoordinate(mesh.create_unit_square(world, 2, 2))[0]
for attempt in range(2):
    jit.compiled_expression(world, x, np.zeros((1, 2)))
    assert abs(world.allreduce(fem.assemble_scalar(jit.compiled_form(world, x * ufl.dx))) - 0.5) < 1e-12
    assert len(list(cache.rglob("*.c"))) == len(list(cache.rglob("*.c.cached"))) == 2
    for marker in cache.rglob("*.c.cached") if world.rank else ():
        marker.unlink()  # as a kill during compilation leaves it
if world.rank:
    os.environ["CC"] = "no-such-cc"
done = cli("check", SMALL)
print(done.err, end="", flush=True)
assert done.status == 1
"""


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "_folder", lambda: tmp_path)


@pytest.mark.parametrize(
    ("compiler", "cause"), [("no-such-cc", 'there is no "no-such-cc"'), ("false", '"false" failed')]
)
def test_a_missing_or_broken_compiler_is_one_message(compiler, cause, empty_cache, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    done = cli("check", SMALL)
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert f"needs a C compiler for its forms, but {cause}" in done.err


def test_without_locks_only_old_remains_are_removed(empty_cache, monkeypatch):
    def no_locks(*arguments):
        raise OSError

    monkeypatch.setattr(fcntl, "flock", no_locks)
    for name in ("old.c", "new.c", "whole.c", "whole.c.cached"):
        Path(name).touch()
        os.utime(name, None if name == "new.c" else (0, 0))
    with jit._compiling():
        assert sorted(path.name for path in Path().glob("*.c")) == ["new.c", "whole.c"]


def test_another_nodes_remains_are_cleared_and_its_missing_compiler_is_told_once():
    done = python(2, "-c", LOCAL_CACHES)
    assert done.status == 0, done.err
    assert done.out.count("\n") == 1
    assert 'there is no "no-such-cc"' in done.out
