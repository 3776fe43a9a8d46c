"""Every run ends, with a named reason and a usable iterate."""

import numpy as np
import pytest

import rbl_fenicsx as rbl

from support import blocks, make_problem, problem_of, sigma_of, small_problem

DELTA = 0.0002481100072009364


@pytest.mark.parametrize("method", ["rbl", "landweber"])
@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"preset": "paper", "step": 1e10}, "nonpositive"),
        ({"preset": "paper", "step": 3e7}, "diverged"),
        ({"step": 1e12}, "diverged"),
        ({"preset": "paper", "max_steps": 150}, "max_steps"),
        ({"time_limit": 1e-9}, "time_limit"),
    ],
)
def test_reasons(method, settings, reason):
    result = rbl.reconstruct(
        small_problem(f"conductivity.start={6 if reason == 'nonpositive' else 3}"), method=method, **settings
    )
    assert (result.converged, result.stop_reason) == (False, reason)
    assert sigma_of(result).min() > 0
    assert result.summary["residual"] <= result.history[0].residual
    assert reason != "max_steps" or result.summary["steps"] == 150


@pytest.mark.parametrize("method", ["rbl", "landweber"])
def test_safeguarded_steps_in_sigma_stop_before_it_collapses(method):
    problem = make_problem("field", truth=lambda x: np.where(np.hypot(x[0] - 0.4, x[1] - 0.4) < 0.2, 1e-8, 1.0))
    result = rbl.reconstruct(problem, method=method, variable="linear")
    assert result.stop_reason == "nonpositive"
    assert sigma_of(result).min() > 1e-6
    assert result.summary["residual"] < result.history[0].residual


def test_a_failed_solve_at_the_start_returns_the_start():
    result = rbl.reconstruct(small_problem(), petsc={"pc_type": "jacobi", "ksp_max_it": 2})
    result.save("out")
    assert (result.stop_reason, result.summary["residual"]) == ("solver_failed", None)
    assert "DIVERGED_" in result.summary["message"]
    assert (sigma_of(result) == 3).all()


def test_a_failed_solve_later_returns_the_last_good_iterate(monkeypatch):
    from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver

    def break_solver(row):
        if row.outer_step == 4 and row.model == "reduced":
            monkeypatch.setattr(SparseSolver, "_apply", lambda *arguments: -3)

    result = rbl.reconstruct(small_problem(), callback=break_solver)
    assert result.stop_reason == "solver_failed"
    assert result.summary["residual"] == min(row.residual for row in result.history if row.model == "full")
    assert np.isfinite(result.states[0].x.array).all()


@pytest.mark.parametrize("method", ["rbl", "landweber", "gauss-newton"])
@pytest.mark.slow
def test_too_low_a_noise_level_names_one_that_is_met_and_does_not_overfit(method):
    keys = {"truth": blocks, "noise": 0.01, "cells": [48, 48], "subdomains": [16, 16]}
    honest = make_problem("field", **keys)
    seen = honest.discretisation.observations[0]
    data = rbl.Field(honest.discretisation.space.function(seen.data))

    def at_level(delta):
        experiment = rbl.Experiment(
            source=1.0, boundary=[rbl.Value("all", 0.0)], data=data, noise=rbl.Noise(delta=delta)
        )
        problem = rbl.Problem(honest.mesh, experiment, subdomains=[16, 16], start=1.0, truth=blocks)
        return rbl.reconstruct(problem, method=method).summary

    low = at_level(honest.delta / 3)
    assert low["stop_reason"] == "stagnation"
    assert low["error"] < 1.2 * at_level(honest.delta)["error"]
    assert low["attainable_delta"] == pytest.approx(honest.delta / 1.2, rel=0.15)
    assert at_level(low["attainable_delta"])["converged"]


def test_a_source_of_the_wrong_sign_is_pointed_out():
    summary = rbl.reconstruct(small_problem("experiment.source=1")).summary
    assert summary["stop_reason"] == "stagnation"
    assert "check the signs" in summary["message"]


def test_a_start_that_fits_is_reported():
    result = rbl.reconstruct(small_problem(f"experiment.noise.delta={10 * DELTA}"))
    assert (result.converged, result.stop_reason, result.summary["steps"]) == (True, "start_fits", 0)
    assert (sigma_of(result) == 3).all()


def test_subdomains_without_a_gradient_are_reported_as_unseen():
    domain = problem_of("part of a field").subdomains.domain
    # Nothing flows in the left half.
    setup = {"source": lambda x: 1.0 * (x[0] > 0.5), "boundary": [rbl.Value("right", 0.0)]}
    (u,) = rbl.simulate(domain, rbl.Experiment(**setup), conductivity=lambda x: 1 + (x[0] > 0.75))
    experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(relative=0.01))
    result = rbl.reconstruct(rbl.Problem(domain, experiment, subdomains=[4, 1], start=1.0))
    assert result.summary["unseen_parameters"] == 2
    assert ((result.sensitivity.x.array < 0.1) == (domain.centroids[:, 0] < 0.5)).all()
    assert sigma_of(result)[domain.centroids[:, 0] < 0.5] == pytest.approx(1)
    assert "barely see 2 of 4" in result.summary["warnings"][0]


def test_the_callback_sees_the_history_and_can_stop_the_run():
    rows = []
    result = rbl.reconstruct(small_problem(), callback=lambda row: rows.append(row) or row.outer_step >= 3)
    assert (result.stop_reason, result.summary["outer_steps"]) == ("callback", 3)
    assert rows == result.history
