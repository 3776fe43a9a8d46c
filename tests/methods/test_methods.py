"""Every combination converges, and the better ones are better."""

import functools
import itertools

from mpi4py import MPI

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

from support import CASES, HEATED, blocks, make_problem, problem_of, sigma_of, small_problem

STEPPERS = [
    {"method": method, "momentum": momentum, "estimator": estimator}
    for method, momentum, estimator in itertools.product(["rbl", "landweber"], [True, False], ["flux", "residual"])
    if method == "rbl" or estimator == "flux"
] + [{"method": "gauss-newton"}]
COMBINATIONS = [
    {**stepper, "variable": variable, "penalty": penalty}
    for stepper, variable, penalty in itertools.product(STEPPERS, ["log", "linear"], ["none", "smooth", "tv"])
    if penalty != "tv" or stepper["method"] == "gauss-newton"
]


@functools.cache
def easy_problem(bounds, too_low):
    problem = make_problem("field", truth=blocks, noise=0.02, bounds=bounds)
    if too_low:
        state = rbl.reconstruct(problem).states[0]
        state.x.array[:] += 1e-3 * np.random.default_rng(0).normal(size=len(state.x.array))
        experiment = rbl.Experiment(**HEATED, data=rbl.Field(state), noise=rbl.Noise(std=1e-4))
        return rbl.Problem(problem.mesh, experiment, subdomains=[4, 4], start=1.0, bounds=bounds, truth=blocks)
    return problem


def ending(settings, rule):
    crawls = rule == "stagnation" and settings.get("momentum") is False
    return pytest.param(
        settings, rule, id="-".join(map(str, [rule, *settings.values()])), marks=[pytest.mark.slow] * crawls
    )


@pytest.mark.parametrize(
    ("settings", "rule"),
    [ending(settings, rule) for rule in ("discrepancy", "stagnation", "max_steps") for settings in COMBINATIONS],
)
def test_every_combination_ends_by_every_rule(settings, rule):
    bounds = (0.45, 2.6) if rule == "discrepancy" else None
    problem = easy_problem(bounds, rule != "discrepancy")
    result = rbl.reconstruct(problem, **settings, **({"max_steps": 1} if rule == "max_steps" else {}))
    summary = result.summary
    assert result.stop_reason == rule
    assert result.converged == (summary["residual"] <= summary["tau"] * summary["delta"])
    assert summary["residual"] < result.history[0].residual
    if rule != "max_steps":
        assert summary["error"] < 0.7 * problem.error(problem.start)
    if bounds:
        assert bounds[0] <= sigma_of(result).min() <= sigma_of(result).max() <= bounds[1]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "settings", [{}, {"penalty": "smooth"}, {"method": "gauss-newton", "penalty": "tv"}, {"petsc": {"pc_type": "gamg"}}]
)
def test_every_kind_of_problem_converges(case, settings):
    problem = problem_of(case)
    summary = rbl.reconstruct(problem, **settings).summary
    assert summary["stop_reason"] == "discrepancy"
    assert summary["error"] < problem.error(problem.start)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["field", "transfer", "experiments"])
@pytest.mark.parametrize("start", [0.1, 10.0])
@pytest.mark.parametrize("method", ["rbl", "gauss-newton"])
def test_a_start_ten_times_off_ends_as_well_as_a_good_one(case, start, method):
    good = rbl.reconstruct(problem_of(case), method=method).summary
    poor = rbl.reconstruct(make_problem(case, truth=blocks, start=start), method=method).summary
    assert poor["converged"]
    assert poor["error"] < 1.3 * good["error"] + 0.03


@pytest.mark.parametrize("start", [1e-9, 1e9])
@pytest.mark.parametrize("method", ["rbl", "landweber"])
def test_a_start_in_the_wrong_unit_is_rescaled(start, method):
    summary = rbl.reconstruct(small_problem(f"conductivity.start={start}"), method=method).summary
    assert summary["converged"]
    assert summary["start_factor"] * start == pytest.approx(3.33, abs=0.01)


def test_momentum_does_not_stay_unstable_when_the_derivative_grows():
    strip = box(MPI.COMM_WORLD, [20, 1], [1, 0.1], "quadrilateral")
    setup = {"boundary": [rbl.Transfer("left", 1.0), rbl.Flux("right", 1.0)]}
    (u,) = rbl.simulate(strip, rbl.Experiment(**setup), conductivity=lambda x: np.where(x[0] < 0.5, 0.3, 20))
    experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(relative=1e-4))
    problem = rbl.Problem(strip, experiment, subdomains=[2, 1], start=1.0)
    assert rbl.reconstruct(problem, method="landweber", max_steps=3000).converged


def test_bounds_that_bind_and_fixed_subdomains_hold():
    problem = make_problem("field", truth=blocks, noise=0.03, bounds=[0.6, 1.7], fixed=[lambda x: x[0] < 0.25])
    for method in ("rbl", "landweber", "gauss-newton"):
        sigma = sigma_of(rbl.reconstruct(problem, method=method))
        assert (sigma.min(), sigma.max()) == (0.6, 1.7)
        assert (sigma[problem.subdomains.domain.centroids[:, 0] < 0.25] == 1).all()


def test_smoothing_removes_the_spikes_at_sparse_sensors():
    def hill(x):
        return 1 + np.exp(-8 * ((x[0] - 0.35) ** 2 + (x[1] - 0.6) ** 2))

    problem = make_problem("sensors", truth=hill, cells=[40, 40], subdomains="cells")
    plain, smooth = (rbl.reconstruct(problem, penalty=penalty).summary for penalty in ("none", "smooth"))
    assert smooth["converged"]
    assert smooth["error"] < 0.6 * plain["error"]


def test_total_variation_sharpens_edges():
    problem = make_problem("field", truth=blocks, noise=0.01, cells=[48, 48], subdomains=[16, 16])
    plain, sharp = (
        rbl.reconstruct(problem, method="gauss-newton", penalty=p, tau=1.05).summary for p in ("none", "tv")
    )
    assert sharp["error"] < 0.6 * plain["error"]


def test_a_weak_parameter_behind_a_strong_one_is_not_taken_for_stagnation():
    strip = box(MPI.COMM_WORLD, [200, 1], [1, 0.1], "quadrilateral")
    setup = {"boundary": [rbl.Value("left", 0.0), rbl.Flux("right", 1.0)]}
    (u,) = rbl.simulate(strip, rbl.Experiment(**setup), conductivity=lambda x: np.where(x[0] < 0.5, 1.3, 100))
    experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(relative=1e-5))
    problem = rbl.Problem(strip, experiment, subdomains=[2, 1], start=lambda x: np.where(x[0] < 0.5, 1.0, 300))
    result = rbl.reconstruct(problem)
    assert result.converged
    assert sigma_of(result).max() == pytest.approx(100, rel=0.01)


def test_former_bases_save_solves_and_a_small_cap_restarts():
    first = rbl.reconstruct(small_problem())
    again = rbl.reconstruct(small_problem("experiment.noise.delta=0.000247"), bases=first.bases)
    capped = rbl.reconstruct(small_problem(), max_basis=4)
    assert again.converged
    assert again.summary["outer_steps"] <= first.summary["outer_steps"] / 2
    assert capped.converged
    assert capped.summary["basis_restarts"] > 0
    with pytest.raises(rbl.InputError, match="another mesh"):
        rbl.reconstruct(problem_of("field"), bases=first.bases)


def test_bases_from_other_sources_and_boundary_values_do_no_harm():
    foreign = rbl.reconstruct(problem_of("field")).bases
    with_them, without = (rbl.reconstruct(problem_of("boundary values"), bases=bases) for bases in (foreign, None))
    assert with_them.converged
    assert with_them.summary["error"] == pytest.approx(without.summary["error"], abs=0.02)
