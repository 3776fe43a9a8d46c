"""The paper's method against an independent solver and the published counts."""

import functools
import json

import numpy as np
import pytest

import rbl_fenicsx as rbl

from support import DATA, SHARED, cli, conductivity, needs_shared, sigma_of, small_problem, summary, table

REFERENCE = SHARED / "reference"


@functools.cache
def reference_problem(name):
    from rbl_fenicsx.cli.demo import problem_text

    truth = problem_text(False, False).split('"""')[1]
    return rbl.load_problem(REFERENCE / f"{name}.toml", [f"conductivity.truth={json.dumps(truth)}"])[0]


def distance(problem, first, second):
    return (problem.subdomains.domain.cell_sizes @ (sigma_of(first) - sigma_of(second)) ** 2) ** 0.5


def check_landweber(problem, step, steps, norm, expected):
    result = rbl.reconstruct(problem, preset="paper", method="landweber", step=step, sensitivity_probes=0)
    result.save("out")
    assert result.summary["steps"] == steps
    np.testing.assert_allclose(table("out/conductivity.csv")[:, :2], table(expected)[:, :2], atol=1e-11)
    np.testing.assert_allclose(conductivity("out"), table(expected)[:, 2], atol=1e-6)
    start = rbl.reconstruct(problem, preset="paper", max_steps=1, sensitivity_probes=0).summary
    assert start["derivative_norm"] == pytest.approx(norm, rel=1e-3)
    assert start["step"] == pytest.approx(0.5 / norm, rel=1e-3)


def test_landweber_on_the_small_problem():
    check_landweber(small_problem(), 2e6, 28, 3.5781353e-4, DATA / "small_landweber.csv")


def test_the_automatic_step_is_admissible():
    step = rbl.reconstruct(small_problem(), preset="paper", step="auto").summary["step"]
    assert 0.9 < step * 3.5781353e-4**2 <= 1


@pytest.mark.parametrize("estimator", ["flux", "residual"])
def test_strides_find_the_same_steps_as_a_test_at_every_step(estimator):
    settings = {"preset": "paper", "step": 3e4, "estimator": estimator}
    fast, plain = (rbl.reconstruct(small_problem(), **settings, check_every_step=every) for every in (False, True))
    enrichments = [[row.step for row in result.history if row.model == "full"] for result in (fast, plain)]
    assert enrichments[0] == enrichments[1]
    assert fast.summary["steps"] > 1500
    np.testing.assert_allclose(sigma_of(fast), sigma_of(plain), atol=1e-8)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["paper_full", "paper_partial"])
def test_landweber_on_the_papers_problems(name):
    facts = json.loads((REFERENCE / "expected.json").read_text())[name]
    step, steps = facts["landweber"]["step"], facts["landweber"]["steps"]
    check_landweber(reference_problem(name), step, steps, facts["derivative_norm"], REFERENCE / f"{name}_landweber.csv")


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "steps", "error"), [("paper_full", 609_478, 0.7006), ("paper_partial", 604_113, 0.8912)]
)
def test_the_paper_preset(name, steps, error):
    problem = reference_problem(name)
    paper, flux = (rbl.reconstruct(problem, preset="paper", estimator=kind).summary for kind in ("residual", "flux"))
    assert abs(paper["outer_steps"] - 20) <= 1
    assert flux["outer_steps"] <= 10
    for found in (paper, flux):
        assert found["steps"] == pytest.approx(steps, rel=0.01)
        assert found["residual"] <= 2.5 * found["delta"]
        assert found["error"] == pytest.approx(error, abs=0.002)


@pytest.mark.slow
def test_the_demo_reproduces_the_papers_table():
    """On data that it simulates itself. Table 1 has 608,083 steps in 20 outer steps, and 40 solves."""
    assert cli("demo", "--paper", "--no-plot", "--out", "demo").status == 0
    found, sharp = summary("demo"), summary("demo/reduced-newton")
    assert found["steps"] == pytest.approx(608_083, rel=0.01)
    assert abs(found["outer_steps"] - 20) <= 1
    assert found["pde_solves"] - found["setup_solves"] == 2 * found["outer_steps"] + 1
    assert found["residual"] <= 2.5 * found["delta"] and found["error"] == pytest.approx(0.7006, abs=0.002)
    assert sharp["converged"] and sharp["error"] <= 0.15


@pytest.mark.slow
@needs_shared
def test_rbl_follows_landweber():
    problem, settings = reference_problem("paper_full"), {"preset": "paper", "step": 0.1 / 1.80214e-4**2}
    reduced, full = (rbl.reconstruct(problem, **settings, method=method) for method in ("rbl", "landweber"))
    assert distance(problem, reduced, full) <= 2e-5


@pytest.mark.slow
@needs_shared
def test_defaults_and_total_variation_are_sharper():
    default = rbl.reconstruct(reference_problem("paper_full")).summary
    assert default["error"] <= 0.43
    assert default["pde_solves"] - default["setup_solves"] <= 35
    assert default["pde_solves"] <= 50
    assert default["operator_setups"] <= 4
    sharp = rbl.reconstruct(reference_problem("paper_full"), method="gauss-newton", penalty="tv", tau=1.02)
    assert sharp.summary["error"] <= 0.18


@pytest.mark.slow
@needs_shared
def test_the_unobserved_half_is_marked():
    problem = reference_problem("paper_partial")
    result, y = rbl.reconstruct(problem), problem.subdomains.domain.centroids[:, 1]
    unseen = result.sensitivity.x.array < result.summary["unseen_below"]
    assert unseen[y > 0.5].mean() > 0.75
    assert unseen[y < 0.5].mean() < 0.05
