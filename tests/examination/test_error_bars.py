"""Error bars against dense algebra and against many draws of the noise."""

from pathlib import Path

import numpy as np
import pytest
from cases.diagnostics import MATERIALS, NEWTON, TRANSFER, bar_problem, by_subdomain, dense_derivative, heated_bar
from hypothesis import given
from hypothesis import strategies as st

import rbl_fenicsx as rbl
from rbl_fenicsx.examination import error_bars, image_errors
from rbl_fenicsx.examination.estimates import plus_minus

from support import DATA, cli, make_problem, summary, table


@pytest.mark.parametrize("sensors", [12, None])
def test_deviations_agree_with_a_dense_calculation(sensors):
    problem = bar_problem(sensors=sensors)
    result, discretisation = rbl.reconstruct(problem), problem.discretisation
    rows, weight = dense_derivative(problem, result), discretisation.system.weight.toarray()
    estimator = np.linalg.solve(rows @ weight @ rows.T, rows @ weight)
    # The expected square of the residual, for noise of size 1 in each entry of the data.
    leftover = np.eye(len(weight)) - rows.T @ estimator
    noise = result.summary["residual"] / np.trace(leftover.T @ weight @ leftover) ** 0.5
    transfer = result.summary["unknowns"]["h"]
    found = np.append(by_subdomain(problem, result.uncertainty), transfer["std"] / transfer["value"])
    np.testing.assert_allclose(found, noise * np.linalg.norm(estimator, axis=1), rtol=0.005)
    assert result.summary["implied_deviations"] == [pytest.approx(noise / discretisation.scales[0], rel=0.005)]


@pytest.mark.slow
def test_the_intervals_hold_the_truth_95_times_in_100():
    truth, hits = [*MATERIALS, TRANSFER], []
    for seed in range(200):
        rows = rbl.reconstruct(bar_problem(seed, sensors=10), sensitivity_probes=0).summary["intervals"]
        hits.append([row["low"] <= value <= row["high"] for row, value in zip(rows, truth, strict=True)])
    shares = np.mean(hits, axis=0)
    assert ((shares >= 0.9) & (shares <= 0.98)).all(), shares


@pytest.mark.slow
def test_an_unknown_transfer_reaches_the_terminal_the_files_and_the_report():
    done = cli("solve", DATA / "cases" / "unknown_transfer" / "problem.toml", "--out", "out")
    assert done.status == 0, done.err
    found = summary("out")
    (transfer,) = found["unknowns"].values()
    assert abs(transfer["value"] - 1000) < 4 * transfer["std"] < 20
    sigma, deviations = (table(f"out/{name}.csv") for name in ("conductivity", "uncertainty"))
    assert (deviations[:, :-1] == sigma[:, :-1]).all()
    assert (np.abs(np.log(sigma[:, -1] / [50, 15])) < 4 * deviations[:, -1]).all()
    assert deviations[:, -1].max() < 0.005
    assert len(found["intervals"]) == 3
    for row in found["intervals"]:
        assert " ± " in row["text"]
        assert row["text"] in done.err
        assert row["text"] in Path("out/report.html").read_text()


@pytest.mark.parametrize("subdomains", [[3, 1], [12, 4]])
def test_numbers_that_trade_against_a_common_factor_get_no_value(subdomains):
    setup = heated_bar(rbl.Unknown(700.0, "h"), rbl.Unknown(1e4, "q"))
    result = rbl.reconstruct(bar_problem(setup=setup, sensors=30, subdomains=subdomains))
    assert result.summary["unknowns"] == {name: {"value": None, "std": None} for name in "hq"}
    assert np.isinf(result.uncertainty.x.array).all()
    assert "from a common factor" in result.summary["message"]
    result.save("out")


def test_a_fixed_part_settles_that_factor():
    setup = heated_bar(rbl.Unknown(700.0, "h"), rbl.Unknown(1e4, "q"))
    found = rbl.reconstruct(bar_problem(setup=setup, fixed=[lambda x: x[0] > 0.08])).summary["unknowns"]
    for name, truth in (("h", TRANSFER), ("q", 2e4)):
        assert abs(found[name]["value"] - truth) < 4 * found[name]["std"] < 0.1 * truth


def test_a_scale_that_only_the_start_sets_has_no_error_bars():
    result = rbl.reconstruct(rbl.load_problem(DATA / "cases" / "scale_unknown" / "problem.toml")[0], **NEWTON)
    assert [row["value"] for row in result.summary["intervals"]] == [None, None]


def test_fewer_readings_than_materials_determine_none_and_no_noise():
    found = rbl.reconstruct(bar_problem(sensors=2)).summary
    assert (found["delta"], found["unknowns"]["h"]["std"]) == (None, None)


def test_sampled_deviations_of_an_image_agree_with_dense_ones(monkeypatch):
    def also_densely(run, point, found, variance, widths):
        graph, x = run.stages.graph, run.stages.graph.sharing.owned(np.log(point.sigma / run.state.origin))
        stiffness, diagonal = image_errors._prior(run, x)
        jumps = graph.differences.toarray()
        precision = jumps.T * (stiffness @ run.penalty.weights) @ jumps + np.diag(diagonal)
        dense = np.diag(np.linalg.inv(precision + found.columns @ found.columns.T / variance))
        sampled = image_errors.image_deviations(run, point, found, variance, widths)
        ratios.extend(sampled[0] / graph.blurred(graph.blurred(dense)) ** 0.5)
        return sampled

    ratios = []
    monkeypatch.setattr(image_errors, "WITHIN", 0.0)
    monkeypatch.setattr(image_errors, "AMPLITUDE", 0.0)
    monkeypatch.setattr(error_bars, "image_deviations", also_densely)
    rbl.reconstruct(make_problem("sensors", noise=0.02, subdomains="cells"), **NEWTON)
    assert 0 < np.abs(np.log(ratios)).mean() < 0.1


@pytest.mark.slow
def test_the_report_of_an_image_shows_its_deviation_and_names_the_penalty():
    rbl.reconstruct(make_problem("field", noise=0.02, subdomains=[6, 6]), **NEWTON).save("out")
    rbl.draw("out")
    assert Path("out/uncertainty.png").exists()
    assert "the penalty may have smoothed away" in Path("out/report.html").read_text()


def test_rounding():
    found = [plus_minus(*pair) for pair in ((15.234, 0.31), (1004.2, 46), (2.5e-7, 1.26e-8))]
    assert found == ["15.2 ± 0.3", "1000 ± 50", "(2.50 ± 0.13)e-7"]


@given(st.floats(-12, 12), st.floats(-5, 1))
def test_rounding_loses_little_of_an_interval(power, share):
    value, half = 10**power, 10 ** (power + share)
    numbers, _, exponent = plus_minus(value, half).strip("(").partition(")e")
    shown = [float(number) * 10 ** float(exponent or 0) for number in numbers.split(" ± ")]
    assert shown == pytest.approx([value, half], abs=0.17 * half)
