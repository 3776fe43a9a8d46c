"""Bad readings are named and can be dropped, and good ones stay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases.diagnostics import NEWTON, STUCK, bar, bar_problem, heated_bar, stuck_problem
from cases.surveys import CEM, everything, measured, problem_with

import rbl_fenicsx as rbl
from rbl_fenicsx.examination.outliers import standing_out
from rbl_fenicsx.fem.solvers.operator import AffineOperator

from support import ROOT, cli, conductivity, sets, solve, summary

DROP = ("solver.method=reduced-newton", "solver.outliers=drop")
TRUTH = np.tile(np.repeat([50.0, 15.0], 5), 5)


def rows_of(found):
    return sorted((outlier["experiment"], outlier["row"]) for outlier in found["outliers"])


@pytest.mark.parametrize(
    ("method", "file"),
    [
        *((method, file) for method in ("reduced-newton", "gauss-newton") for file in ("stuck.csv", "off_1K.csv")),
        pytest.param("rbl", "stuck.csv", marks=pytest.mark.slow),
        pytest.param("landweber", "off_1K.csv", marks=pytest.mark.slow),
    ],
)
def test_every_method_names_the_reading_and_does_not_blame_the_noise_level(method, file):
    overrides = sets(f"solver.method={method}", f"experiment[1].data.file={STUCK / file}")
    done = cli("solve", STUCK / "problem.toml", "--out", "out", "--no-plot", "--quiet", *overrides)
    assert f"{file}, line 19 (data row 18)" in done.err
    found = summary("out")
    assert rows_of(found) == [(1, 18)]
    assert found["attainable_delta"] is None
    assert "too low" not in found["message"]


@pytest.mark.slow
@pytest.mark.parametrize("noise", [True, False])
@pytest.mark.parametrize("changes", [{18: 31.7}, {18: 1.0}, {4: -70.0, 18: 1.0, 31: 2.0}])
def test_dropping_gives_the_right_answer(changes, noise):
    found = solve(stuck_problem(changes, noise), *DROP)
    assert {outlier["row"]: np.sign(outlier["deviations"]) for outlier in found["outliers"]} == {
        row: np.sign(change) for row, change in changes.items()
    }
    assert found["readings"] == 40 - len(changes)
    np.testing.assert_allclose(conductivity("out"), TRUTH, rtol=0.05)


def test_all_solves_are_counted_and_a_resumed_run_remembers_what_it_dropped(monkeypatch):
    problem, solves, original = rbl.load_problem(stuck_problem({18: 31.7}))[0], [], AffineOperator.solve
    monkeypatch.setattr(AffineOperator, "solve", lambda *words, **keys: solves.append(1) or original(*words, **keys))
    whole = rbl.reconstruct(problem, **NEWTON, outliers="drop")
    # Going on with a solve, as each fit does with its last, is no new one.
    assert whole.summary["pde_solves"] <= len(solves) <= whole.summary["pde_solves"] + 4
    assert np.all(np.diff([row.pde_solves for row in whole.history]) > 0)
    settings, last = {**NEWTON, "outliers": "drop", "checkpoint": "out"}, whole.summary["outer_steps"] - 3
    cut = rbl.reconstruct(problem, **settings, callback=lambda row: row.outer_step == last)
    assert (cut.stop_reason, rows_of(cut.summary)) == ("callback", [(1, 18)])
    resumed = rbl.reconstruct(problem, **settings, resume=True)
    assert resumed.summary["outliers"] == whole.summary["outliers"]
    np.testing.assert_allclose(resumed.conductivity.x.array, whole.conductivity.x.array, rtol=0.01)


@pytest.mark.slow
def test_the_report_lists_them():
    cli("solve", STUCK / "problem.toml", "--out", "out", *sets(*DROP))
    assert "<td>line 19 (data row 18)</td>" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_clean_data_keep_their_readings():
    problems = (bar_problem(k, 30, noise=rbl.Noise(std=0.05) if k % 2 else None, subdomains=[12, 4]) for k in range(20))
    assert sum(bool(rbl.reconstruct(problem).summary["outliers"]) for problem in problems) <= 1


def test_the_plate_keeps_its_readings():
    assert solve(ROOT / "examples" / "plate.toml", *DROP)["outliers"] == []


def test_a_hot_pixel_of_a_field_is_dropped():
    domain, nodes, values = bar()
    hot = np.argmin(np.linalg.norm(nodes - [0.05, 0.02], axis=1))
    values = values + 0.05 * np.random.default_rng(0).normal(size=len(nodes)) + 30 * (np.arange(len(nodes)) == hot)
    experiment = replace(heated_bar(), data=rbl.Field(values, points=nodes))
    found = rbl.reconstruct(rbl.Problem(domain, experiment, subdomains=[3, 1], start=30.0), outliers="drop").summary
    assert rows_of(found) == [(1, hot + 1)]
    assert found["implied_deviations"][0] == pytest.approx(0.05, rel=0.3)


def test_a_bad_reading_of_a_survey_is_dropped():
    readings = measured(replace(CEM, data=everything(8)), noise=2e-3)
    assert rbl.reconstruct(problem_with(data=readings)).summary["outliers"] == []
    voltages = readings.voltages + 0.3 * (np.arange(64) == 20)
    found = rbl.reconstruct(problem_with(data=replace(readings, voltages=voltages)), outliers="drop").summary
    assert (rows_of(found), found["readings"]) == ([(1, 21)], 63)


def test_long_tails_are_no_outliers():
    draws = np.random.default_rng(0).standard_t(4, size=(20, 2000))
    assert sum(standing_out(draw, 0.0).any() for draw in draws) <= 1
    draws[0, [5, 9]] = 100, -300
    assert np.flatnonzero(standing_out(draws[0], 0.0)).tolist() == [5, 9]
