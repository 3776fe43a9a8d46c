"""The same results on any number of ranks."""

import functools
import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import pyvista

from support import ROOT, SHARED, SMALL, cli, commands_on, conductivity, needs_shared, python, sets, summary, table

SCENARIOS = ROOT / "tests" / "ranks" / "scenarios.py"


def on(ranks, *names):
    """Run scenarios in one mpirun, whose start costs more than most of them."""
    done = python(ranks, SCENARIOS, *names)
    assert done.status == 0, done.err
    return json.loads(done.out)


@functools.cache
def alone(name):
    return runpy.run_path(str(SCENARIOS))[name]()


def assert_same(found, expected):
    assert found[:2] == expected[:2]
    np.testing.assert_allclose(found[2], expected[2], atol=1e-5)


def assert_as_on_one_rank(found, *names):
    for name in names:
        for key, outcome in found[name].items():
            assert outcome[0] == "discrepancy", key
            assert_same(outcome, alone(name)[key])


@pytest.mark.quick_on_ranks
def test_two_ranks_agree_with_one_take_a_blas_thread_each_and_send_large_messages(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    found = on(2, "paper_and_default", "blas_threads", "large_messages")
    assert_as_on_one_rank(found, "paper_and_default")
    assert found["blas_threads"] == [1]
    assert [set(counts) for counts in found["large_messages"]] == [{1}] * 4


def test_three_ranks_agree_with_one_in_awkward_layouts_and_on_sub_communicators():
    found = on(3, "paper_and_default", "awkward_layouts", "sub_communicators")
    assert_as_on_one_rank(found, "paper_and_default", "awkward_layouts")
    first, second, last = found["sub_communicators"]
    assert_same(first, alone("paper_and_default")["default"])
    assert second == first
    assert last[:2] == ["discrepancy", 0]


def test_features_on_two_ranks_agree_with_one():
    found = on(2, "features", "reduced_newton")
    assert_as_on_one_rank(found, "features")
    for key, outcome in found["reduced_newton"].items():
        assert outcome[0] == "settled", key
        np.testing.assert_allclose(outcome[2], alone("reduced_newton")[key][2], atol=0.02, err_msg=key)


@pytest.mark.slow
def test_subdomains_are_divided_alike_on_three_ranks_and_resume_on_one():
    found = on(3, "divided", "cut_short")
    for key, outcome in found["divided"].items():
        gap = np.log(np.array(outcome[2])[:, 0] / np.array(alone("divided")[key][2])[:, 0])
        # Multigrid differs with the ranks, and so do the steps' errors.
        assert (outcome[0], np.std(gap) < (1e-4 if key == "whole" else 0.03)) == ("settled", True), key
    assert found["cut_short"] > 1024
    reason, _, cells = alone("resumed")
    assert reason == "settled"
    assert np.std(np.log(np.array(cells)[:, 0] / np.array(found["divided"]["whole"][2])[:, 0])) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [0, 2])
def test_nothing_leaks(ranks):
    for (kilobytes, communicators), allowed in zip(on(ranks, "leaks")["leaks"], (5, 100), strict=True):
        assert kilobytes < allowed
        assert communicators <= 0


def test_demo_data_and_files_do_not_depend_on_the_ranks(monkeypatch):
    words = ["demo", "--no-plot", *sets("mesh.cells=[30, 30]", "solver.tau=3")]
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").resolve()))
    assert commands_on(2, [[*words, "--out", "two"]])[0].status == 0
    for cached in Path("cache").rglob("*.csv"):
        cached.unlink()
    assert cli(*words, "--out", "one").status == 0
    np.testing.assert_allclose(table("two/data.csv"), table("one/data.csv"), atol=1e-11)
    np.testing.assert_allclose(table("two/conductivity.csv"), table("one/conductivity.csv"), atol=1e-5)
    one, two = (pyvista.read(f"{name}/result.vtu").point_data_to_cell_data() for name in ("one", "two"))
    order = [np.lexsort(grid.cell_centers().points.round(6).T) for grid in (one, two)]
    for name in ("conductivity", "state", "data"):
        np.testing.assert_allclose(two[name][order[1]], one[name][order[0]], atol=1e-5)


def test_a_first_start_with_a_read_only_home():
    Path("home").mkdir()
    Path("home/.cache").write_text("a file, under which not even root can make a folder")
    Path("tmp").mkdir()
    env = {"HOME": str(Path("home").resolve()), "XDG_CACHE_HOME": "", "TMPDIR": str(Path("tmp").resolve())}
    words = ["solve", SMALL, "--no-plot", "--quiet", *sets("solver.preset=paper", "solver.sensitivity_probes=0")]
    assert python(2, "-m", "rbl_fenicsx", *words, env=env)[::2] == (0, "")
    assert list(Path("tmp").rglob("*.nbi"))
    # What a kill during compilation leaves behind does not block the next start.
    next(Path("tmp").rglob("*.c.cached")).unlink()
    assert python(0, "-m", "rbl_fenicsx", *words, env=env)[::2] == (0, "")


@pytest.mark.slow
@needs_shared
def test_the_paper_preset_on_one_and_two_ranks():
    words = ["solve", SHARED / "reference" / "paper_full.toml", "--no-plot"]
    words += sets("solver.preset=paper", "solver.estimator=flux")
    assert cli(*words, "--out", "one").status == commands_on(2, [[*words, "--out", "two"]])[0].status == 0
    assert summary("one")["outer_steps"] == summary("two")["outer_steps"]
    np.testing.assert_allclose(conductivity("two"), conductivity("one"), atol=1e-5)
