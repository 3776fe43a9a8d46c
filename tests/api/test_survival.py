"""Kills, signals, time limits and full disks lose nothing."""

import errno
import json
import shutil
import signal
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import io, mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.io.results import saving

from support import (
    DATA,
    ROOT,
    SMALL,
    cli,
    commands_on,
    conductivity,
    finish,
    make_problem,
    python,
    sets,
    sigma_of,
    solve,
    start_python,
    summary,
)

SIGNALLED = ROOT / "tests" / "ranks" / "signalled.py"
PLATE = ROOT / "examples" / "plate.toml"


def resume(ranks, problem, *overrides):
    words = ["solve", problem, "--out", "out", "--no-plot", "--resume", *sets(*overrides)]
    done = cli(*words) if ranks == 1 else commands_on(ranks, [words])[0]
    assert done.status == 0, done.err
    return summary("out")


@pytest.mark.parametrize(
    ("before", "after", "function", "count", "overrides"),
    [
        (0, 1, "write_shared", 1, []),
        (2, 1, "write_bytes", 9, ["solver.method=reduced-newton", "solver.checkpoint_interval=1e-9"]),
        (1, 2, "write_shared", 9, ["mesh.degree=2", "experiment.noise.std=0.04", "solver.sensitivity_probes=0"]),
        (2, 1, "write_bytes", 20, ["conductivity.subdomains=cells", "solver.max_basis=10"]),
        (3, 2, "discard", 3, []),
        (2, 1, "write_bytes", 2, ["solver.method=gauss-newton", "solver.penalty=tv"]),
    ],
)
@pytest.mark.slow
def test_sigkill_then_resume_on_other_ranks(before, after, function, count, overrides):
    overrides = ["solver.method=rbl", "solver.penalty=smooth", *overrides]
    unbroken = solve(PLATE, *overrides, out="unbroken")
    killed = python(before, SIGNALLED, "SIGKILL", function, count, "solve", PLATE, "--out", "out", *sets(*overrides))
    assert killed.status not in (0, 3)
    assert not Path("out/summary.json").exists()
    assert Path("out/checkpoint.json").exists() == (count > 1)
    resumed = resume(after, PLATE, *overrides)
    assert resumed["residual"] <= resumed["tau"] * resumed["delta"]
    assert resumed["error"] == pytest.approx(unbroken["error"], rel=0.05)
    assert resumed["outer_steps"] <= unbroken["outer_steps"] + 5
    assert any("no out/checkpoint.json" in text for text in resumed["warnings"]) == (count == 1)


@pytest.mark.slow
def test_a_kill_within_a_long_inner_loop_keeps_its_steps():
    overrides = ["solver.preset=paper", "solver.estimator=flux", "solver.checkpoint_interval=1e-9"]
    unbroken = solve(SMALL, *overrides[:2], out="unbroken")
    python(0, SIGNALLED, "SIGKILL", "write_bytes", 130, "solve", SMALL, "--out", "out", *sets(*overrides))
    stored = json.loads(Path("out/checkpoint.json").read_text())["state"]
    assert stored["steps"] > 100
    assert stored["outer_steps"] == 1
    assert resume(1, SMALL, *overrides[:2])["steps"] == pytest.approx(unbroken["steps"], rel=0.01)
    np.testing.assert_allclose(conductivity("out"), conductivity("unbroken"), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", 2), ("SIGINT", 0)])
def test_a_signal_to_one_rank_writes_the_best_iterate(name, ranks):
    done = python(ranks, SIGNALLED, name, "write_bytes", 3, "solve", SMALL, "--out", "out")
    assert (done.status, summary("out")["stop_reason"]) == (3, "interrupted")
    assert "Traceback" not in done.err
    assert conductivity("out").std() > 0
    assert resume(1, SMALL)["outer_steps"] <= solve(SMALL, out="unbroken")["outer_steps"] + 1


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM"])
def test_a_signal_to_mpirun_writes_the_best_iterate(name):
    if name == "SIGTERM" and MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("Open MPI follows SIGTERM with SIGKILL")
    endless = sets("solver.preset=paper", "solver.method=landweber", "solver.step=1", "solver.checkpoint_interval=0.2")
    process = start_python(2, "-m", "rbl_fenicsx", "solve", SMALL, "--out", "out", *endless)
    deadline = time.monotonic() + 100
    while not Path("out/checkpoint.json").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    process.send_signal(signal.Signals[name])
    finish(process)
    assert summary("out")["stop_reason"] == "interrupted"


@pytest.mark.parametrize("method", ["rbl", "landweber", "gauss-newton"])
def test_a_resumed_run_goes_the_same_way(method):
    problem = make_problem("experiments", noise=0.02, subdomains=[12, 12])
    unbroken = rbl.reconstruct(problem, method=method)
    stopped = rbl.reconstruct(
        problem, method=method, checkpoint="c", callback=lambda row: row.step > 0 and row.model == "full"
    )
    resumed = rbl.reconstruct(problem, method=method, checkpoint="c", resume=True)
    assert (stopped.stop_reason, resumed.summary["steps"]) == ("callback", unbroken.summary["steps"])
    np.testing.assert_allclose(sigma_of(resumed), sigma_of(unbroken), rtol=1e-5)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("mesh.cells=[15, 15]", "other mesh"),
        ("conductivity.subdomains=[5, 5]", "other subdomains"),
        ("conductivity.start=3.001", "other start"),
        ("experiment.source=-1.001", "other sources"),
        ("experiment.boundary=[{ on = 'all', value = 1e-3 }]", "other sources or boundary conditions"),
        ("experiment.data.region=y < 0.9", "other data"),
        ("experiment.noise.delta=3e-4", "other noise"),
        ("solver.method=landweber", 'method = "rbl"'),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(override, cause):
    solve(SMALL, "solver.max_steps=3", expect=3)
    done = cli("solve", SMALL, "--out", "out", "--resume", "--set", override)
    assert done.status == 2
    assert cause in done.err


def test_a_damaged_checkpoint_is_refused():
    solve(SMALL, "solver.max_steps=3", expect=3)
    path = max(Path("out/checkpoint.data").iterdir(), key=lambda path: path.stat().st_size)
    path.write_bytes(path.read_bytes()[:100] + bytes(8) + path.read_bytes()[108:])
    done = cli("solve", SMALL, "--out", "out", "--resume")
    assert done.status == 2
    assert "damaged" in done.err


def full_disk(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_disk_that_is_full_beforehand_is_found_before_the_solve(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 10**9, 10**4))
    done = cli("solve", SMALL, "--out", "out")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "MB free" in done.err


def test_a_disk_that_fills_damages_nothing(monkeypatch):
    solve(SMALL, "solver.max_steps=3", expect=3)
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    monkeypatch.setattr("rbl_fenicsx.io.files.write_bytes", full_disk)
    monkeypatch.setattr(saving, "write_bytes", full_disk)
    done = cli("solve", SMALL, "--out", "out", "--resume")
    assert done.status == 1
    assert "goes on without this checkpoint" in done.err
    assert "Traceback" not in done.err
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


def test_files_of_format_1_still_open():
    shutil.copytree(DATA / "format_1", "old")
    assert rbl.view("old", off_screen=True).renderers.shape == (1, 3)
    stored = summary("old")
    assert cli("solve", "old/problem.toml", "--out", "old", "--resume", "--no-plot").status == 0
    assert summary("old")["steps"] > stored["steps"] == 3
    assert Path("old/history.csv").read_text().startswith((DATA / "format_1" / "history.csv").read_text())


def test_the_result_is_there_if_its_examination_fails(monkeypatch):
    whole = solve(SMALL, out="whole")

    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("rbl_fenicsx.api.fitting.examine", fail)
    assert cli("solve", SMALL, "--out", "out").status == 1
    assert "before this fit was examined" in summary("out")["warnings"][-1] and not whole["warnings"]
    np.testing.assert_array_equal(conductivity("out"), conductivity("whole"))
    assert cli("plot", "out").status == 0


def test_a_mesh_that_one_machine_cannot_read_whole_is_refused(monkeypatch):
    monkeypatch.setattr("rbl_fenicsx.io.limits.machine_memory", lambda: 1e5)
    monkeypatch.setattr("rbl_fenicsx.io.meshes.mesh_file.PARALLEL_FROM", 0)
    with io.XDMFFile(MPI.COMM_SELF, "square.xdmf", "w") as file:
        file.write_mesh(mesh.create_unit_square(MPI.COMM_SELF, 20, 20))
    done = cli("check", "square.xdmf")
    assert done.status == 2 and "one rank would have to hold" in done.err and "XDMF" in done.err
