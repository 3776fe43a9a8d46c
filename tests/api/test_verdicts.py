"""What the message says of the noise level and of the misfit, and when a settled fit does not count."""

import json
import re
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from cases.diagnostics import bar_problem, heated_bar
from cases.surveys import CEM, everything, measured, problem_with

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

from support import DATA, ROOT, cli, python, sets, small_problem, solve, summary


def verdict(**keys):
    return rbl.reconstruct(bar_problem(sensors=60, **keys)).summary


def test_without_a_noise_level_the_fit_implies_one():
    found = verdict()
    assert found["delta"] == found["implied_delta"] == pytest.approx(found["experiment_deltas"][0])
    assert float(re.search(r"a deviation of (\S+) for each", found["message"])[1]) == pytest.approx(0.05, rel=0.2)
    assert found["misfit_looks_like_noise"] is True


@pytest.mark.parametrize(("given", "converged"), [(0.5, True), (0.05, True), (0.02, True), (0.002, False)])
def test_a_given_level_is_held_against_the_implied_one(given, converged):
    found = verdict(noise=rbl.Noise(std=given))
    assert (found["converged"], found["delta"]) == (converged, pytest.approx(given * 60**0.5))
    said = [float(ratio) for ratio in re.findall(r"(\S+) times the given level", found["message"])]
    assert said == ([] if given == 0.05 else [pytest.approx(0.05 / given, rel=0.2)])
    assert ("far above the given" in found["message"]) != converged


def test_a_model_that_explains_little_has_not_converged():
    found = verdict(setup=heated_bar(flux=-2e4))
    assert found["stop_reason"] == "stagnation"
    assert "check the signs" in found["message"]


def test_too_coarse_subdomains_leave_a_pattern_and_few_readings_cannot_tell():
    coarse = verdict(subdomains=[2, 1])
    assert coarse["misfit_looks_like_noise"] is False
    assert "does not look like noise" in coarse["message"]
    assert coarse["outliers"] == []
    assert "too few readings to tell" in rbl.reconstruct(bar_problem(sensors=12)).summary["message"]


def test_a_fit_that_stops_at_a_pattern_does_not_claim_to_be_within_the_noise():
    early = rbl.reconstruct(small_problem(), tau=2.0).summary
    assert (early["converged"], early["misfit_looks_like_noise"]) == (True, False)
    assert "within their noise" not in early["message"]


@pytest.mark.parametrize("readings", [(16, 8), (41, 17), (57, 24), (200, 80)])
@pytest.mark.parametrize("pixels", [False, True])
def test_noise_that_was_carried_to_the_nodes_is_no_pattern(readings, pixels):
    points = np.stack(np.meshgrid(*map(np.linspace, (0, 0), (0.12, 0.04), readings)), axis=-1).reshape(-1, 2)
    values = 40 + 2e4 / 30 * (0.12 - points[:, 0]) + 0.05 * np.random.default_rng(1).normal(size=len(points))
    experiment = replace(heated_bar(), data=rbl.Field(values, points=points, pixels=pixels))
    domain = box(MPI.COMM_WORLD, [48, 16], [0.12, 0.04], "triangle")
    found = rbl.reconstruct(rbl.Problem(domain, experiment, subdomains=[1, 1], start=20.0)).summary
    assert found["misfit_looks_like_noise"] is not False
    assert found["outliers"] == []
    assert found["implied_deviations"][0] == pytest.approx(0.05, rel=0.2)


def test_smoothed_noise_converges_and_is_explained():
    found = solve(DATA / "cases" / "blurred_noise" / "problem.toml", "solver.method=reduced-newton")
    assert found["implied_deviations"][0] == pytest.approx(0.05, rel=0.2)
    assert "too low for data that were smoothed" in found["message"]


def test_a_survey_is_held_against_its_own_scatter():
    readings = measured(replace(CEM, data=everything(8)), noise=2e-3)
    assert rbl.reconstruct(problem_with(data=readings)).summary["misfit_looks_like_noise"] is True
    wrong = problem_with(data=readings, contact=[0.05, 1.0] * 4)
    assert rbl.reconstruct(wrong).summary["misfit_looks_like_noise"] is False


@pytest.mark.parametrize("method", ["reduced-newton", "rbl", "gauss-newton", None])
def test_mixed_temperature_scales_are_named_in_the_message(method):
    problem = Path(shutil.copytree(DATA / "cases" / "kelvin", "case"), "problem.toml")
    if method is None:
        problem.write_text(re.sub("noise = .*", "", problem.read_text()))
    cli("solve", problem, "--out", "out", "--no-plot", *sets(*[f"solver.method={method}"] * bool(method)))
    found = summary("out")
    assert "differ by about 273" in found["message"]
    assert (found["outliers"], found["attainable_delta"]) == ([], None)


@pytest.mark.slow
def test_two_ranks_say_what_one_says():
    script = ROOT / "tests" / "ranks" / "examined.py"
    done = python(2, script)
    assert done.status == 0, done.err
    alone = runpy.run_path(str(script))["examined"]()
    for name, (facts, figures) in json.loads(done.out).items():
        assert facts == alone[name][0], name
        # No σ fits the data in kelvin, so that image is less well defined.
        tolerance = 1e-2 if name == "kelvin" else 2e-3
        np.testing.assert_allclose(figures, alone[name][1], rtol=tolerance, atol=1e-6, err_msg=name)
