"""Better data give a better image, and errors of the model give no structure."""

import json

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.api.stages import Stages
from rbl_fenicsx.methods.newton.variables import Jacobian, Variables
from rbl_fenicsx.methods.settings import resolve

from benchmarks.scoreboard import families, figures
from benchmarks.trials import errors, precise
from support import CASES, DATA, ROOT, problem_of, solve

MISPLACED = DATA / "cases" / "misplaced_electrodes" / "line.ohm"


@pytest.mark.slow
def test_no_figure_of_the_quick_scoreboard_is_worse(tmp_path):
    recorded, found = figures.recorded()["quick"], families.quick(tmp_path)
    assert found.keys() == recorded.keys()
    assert {name: each.value for name, each in found.items() if each.verdict(recorded[name]) == "WORSE"} == {}


def test_the_scoreboard_tells_worse_from_better():
    verdicts = [figures.error(0.3).verdict(old) for old in (0.2, 0.29, 0.4, None)]
    assert verdicts == ["WORSE", "", "better", "new"]
    assert [figures.share(0.8).verdict(old) for old in (0.9, 0.7)] == ["WORSE", "better"]
    assert json.loads(figures.RECORD.read_text()).keys() >= errors.KINDS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("kind", [precise.manufactured, precise.rough, precise.contrast])
def test_a_hundredth_of_the_noise_is_reached_and_halves_the_error(kind, told):
    rough, fine = (precise.attempt(kind(np.random.default_rng(2000)), noise, 0, told) for noise in (1e-2, 1e-4))
    assert (rough["converged"], fine["converged"]) == (True, True)
    assert fine["result"].summary["residual"] < 0.02 * rough["result"].summary["residual"]
    assert fine["error"] < 0.5 * rough["error"]
    assert fine["covered"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-12])
def test_a_manufactured_solution_is_within_a_tenth_everywhere(noise):
    found = precise.attempt(precise.quadratic((0, 0), (1, 0), 2), noise, 1, told=noise > 1e-9)
    assert (found["converged"], found["largest"] < 0.1) == (True, True)


@pytest.mark.slow
def test_error_bars_widen_where_the_flow_enters_from_outside():
    """What u leaves open of σ fades as the flow spreads, so it fills the square only if the flow comes from afar."""
    centres = (0.4, 0.5), (-0.16, 0.08), (-0.3, -0.2)
    inside, near, far = runs = [precise.attempt(precise.quadratic(c, (1, 1), 2), 1e-5, 1) for c in centres]
    widths = [np.median(each["result"].uncertainty.x.array) for each in (inside, far)]
    assert widths[1] > 1.5 * widths[0]
    assert near["covered"] > 0.9
    assert ["not unique" in each["result"].summary["message"] for each in runs] == [False, True, True]


@pytest.mark.parametrize("case", CASES)
def test_the_full_jacobian_is_the_derivative_and_has_its_transpose(case):
    problem, random = problem_of(case), np.random.default_rng(0)
    with Stages(problem, resolve({}, needs_newton=True)) as stages:
        model, variables = stages.model, Variables(stages.model.system, stages.graph, problem.start)
        x, change = 0.2 * random.normal(size=(2, len(variables.free))) * variables.free
        point, ahead, behind = (model.evaluate(variables.sigma(x + h * change)) for h in (0, 1e-2, -1e-2))
        basis = model.surrogate(4, 100)
        basis.learn(type("Nothing", (), {"dual": lambda self: None})(), point)
        derivative = basis.evaluate(point.sigma, point.factors).derivative()
        full = Jacobian(derivative, variables, x).of_full_model(point, model.system.observation)
        image, norm = full.forward(change), model.system.data_norm
        assert norm(image - (behind.residual - ahead.residual) / 2e-2) < 0.02 * norm(image)
        assert full.backward(image) @ change == pytest.approx(norm(image) ** 2, rel=0.02)


def test_noise_is_white_and_a_pattern_is_not():
    problem = problem_of("field")
    with Stages(problem, resolve({}, needs_newton=True)) as stages:
        pattern = stages.model.evaluate(2 * problem.start).residual
        noise = np.random.default_rng(0).normal(size=len(pattern))
        noise *= stages.model.system.data_norm(pattern) / stages.model.system.data_norm(noise)
        shares = [stages.white_shares(residual)[0] for residual in (noise, noise + pattern, pattern)]
    assert shares == pytest.approx([1, 0.5, 0], abs=0.15)


@pytest.mark.slow
def test_misplaced_electrodes_are_found_and_give_no_structure():
    """60 Ω m on 200, under electrodes that stand about 8 cm from their stated places."""
    problem, settings = rbl.load_problem(MISPLACED)
    result = rbl.reconstruct(problem, **settings)
    resistivity = 1 / result.conductivity.x.array
    assert (result.converged, "from their stated places" in result.summary["message"]) == (True, True)
    assert 60 / 3 < resistivity.min() < resistivity.max() < 3 * 200
    assert result.summary["survey_noise"][0]["misplaced"] == pytest.approx(0.08, rel=0.3)


@pytest.mark.slow
def test_shifts_outlast_a_checkpoint_and_are_not_found_where_there_are_none():
    whole = solve(MISPLACED)
    solve(MISPLACED, f"solver.max_outer_steps={whole['outer_steps'] - 1}", expect=3)
    problem, settings = rbl.load_problem(MISPLACED)
    resumed = rbl.reconstruct(problem, checkpoint="out", resume=True, **settings).summary
    assert resumed["outer_steps"] <= whole["outer_steps"] + 3
    assert resumed["survey_noise"][0]["misplaced"] == pytest.approx(whole["survey_noise"][0]["misplaced"], rel=0.1)
    assert solve(ROOT / "examples" / "line.ohm")["survey_noise"][0]["misplaced"] is None
