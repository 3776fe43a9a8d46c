"""A slow run ends early, and names the cause that a second method has established."""

import pytest
from cases.surveys import survey_problem

import rbl_fenicsx as rbl
from rbl_fenicsx.api.stages import Stages
from rbl_fenicsx.methods import gauss_newton
from rbl_fenicsx.methods.control.run import Observer, Run
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.second_opinion import SecondOpinion
from rbl_fenicsx.methods.settings import resolve

from support import DATA, make_problem, small_problem, solve

CONTRAST = DATA / "cases" / "high_contrast" / "problem.toml"


@pytest.mark.slow
def test_a_method_that_is_too_slow_names_one_that_will_do_unless_told_to_wait():
    found = solve(CONTRAST, expect=3)
    assert (found["stop_reason"], found["attainable_delta"]) == ("stagnation", None)
    assert 'not the cause: method = "reduced-newton" meets it' in found["message"]
    assert found["steps"] < 10_000
    assert solve(CONTRAST, f"solver.max_steps={found['steps'] + 200}", expect=3)["stop_reason"] == "max_steps"


def test_a_stalled_gauss_newton_does_not_blame_the_noise_level(monkeypatch):
    monkeypatch.setattr(gauss_newton, "LARGEST_FACTOR", 1 + 1e-12)
    found = rbl.reconstruct(small_problem(), method="gauss-newton").summary
    assert (found["stop_reason"], found["attainable_delta"]) == ("stagnation", None)
    assert "too low" not in found["message"]


def test_an_estimate_from_smoothed_data_is_blamed():
    assert "data that were smoothed" in solve(DATA / "cases" / "blurred_noise" / "problem.toml", expect=3)["message"]


@pytest.mark.parametrize("method", ["rbl", "gauss-newton"])
def test_a_level_below_the_model_s_error_is_blamed(method):
    found = rbl.reconstruct(make_problem("field", noise=1e-4, cells=[24, 24]), method=method).summary
    assert found["stop_reason"] == "stagnation"
    assert "That level is too low" in found["message"]
    assert found["pde_solves"] - found["sensitivity_solves"] < 600


def test_asking_for_it_leaves_the_readings_weights_as_they_are():
    problem = survey_problem("wells")
    settings = resolve({"method": "gauss-newton"})
    with Stages(problem, settings) as stages:
        run = Run(stages, settings, State(Iterate.at_rest(problem.start), problem.start), Observer())
        system, opinion = run.model.system, SecondOpinion(run)
        opinion.ask()
        assert (opinion.misfit is not None, run.model.system) == (True, system)
