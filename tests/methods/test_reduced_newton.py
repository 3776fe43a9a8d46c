"""The reduced Newton method, from the outside."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

from support import (
    CASES,
    DATA,
    HEATED,
    ROOT,
    SMALL,
    blocks,
    bump,
    conductivity,
    make_problem,
    problem_of,
    sigma_of,
    solve,
)

NEWTON = "solver.method=reduced-newton"


def newton(problem, **settings):
    return rbl.reconstruct(problem, **{"method": "reduced-newton", "sensitivity_probes": 0, **settings})


@functools.cache
def unit_box(cell_type, cells):
    return box(MPI.COMM_WORLD, list(cells), [1] * len(cells), cell_type)


def square(truth, noise=0.003, level=None, cell_type="triangle", cells=(40, 40), seed=0, **keys):
    domain = unit_box(cell_type, cells)
    (u,) = rbl.simulate(domain, rbl.Experiment(**HEATED), conductivity=truth, noise=noise, seed=seed)
    experiment = rbl.Experiment(**HEATED, data=rbl.Field(u), noise=level and rbl.Noise(relative=level))
    return rbl.Problem(domain, experiment, truth=truth, **{"subdomains": (20, 20), "start": 1.0, **keys})


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_problem_is_fitted_to_its_noise(case):
    problem = problem_of(case)
    result = newton(problem)
    assert (result.stop_reason, result.converged) == ("settled", True)
    assert result.summary["residual"] < 1.5 * problem.delta
    assert result.summary["error"] < 0.8 * problem.error(problem.start)


@pytest.mark.parametrize(("penalty", "share"), [("tv", 0.85), ("smooth", 1.1), ("none", 1.2)])
@pytest.mark.slow
def test_the_image_is_no_worse_than_rbl_s(penalty, share):
    problem = square(bump, level=0.003)
    plain = rbl.reconstruct(problem, sensitivity_probes=0).summary["error"]
    assert newton(problem, penalty=penalty).summary["error"] < share * plain


@pytest.mark.slow
def test_the_noise_level_is_optional_and_hardly_matters():
    free = rbl.reconstruct(square(bump), sensitivity_probes=0).summary
    assert free["method"] == "reduced-newton"
    assert free["delta"] == pytest.approx(square(bump, level=0.003).delta, rel=0.3)
    for level in (0.3 * 0.003, 1.1 * 0.003):
        given = newton(square(bump, level=level))
        assert given.converged
        assert given.summary["error"] == pytest.approx(free["error"], rel=0.05)
    assert newton(square(bump, level=0.1 * 0.003)).stop_reason == "stagnation"


def test_a_higher_weight_gives_a_flatter_image_and_a_higher_misfit():
    low, high = (newton(problem_of("field"), weight=weight) for weight in (1, 300))
    assert high.summary["residual"] > 1.02 * low.summary["residual"]
    assert sigma_of(high).std() < sigma_of(low).std()


@pytest.mark.parametrize("start", [0.1, 10.0])
@pytest.mark.slow
def test_a_start_ten_times_off_leaves_no_trace(start):
    near, far = (newton(square(bump, start=value)).summary["error"] for value in (1.0, start))
    assert far == pytest.approx(near, rel=0.15)


def test_bounds_and_fixed_subdomains_hold():
    problem = square(bump, bounds=(0.6, 2.2), fixed=[lambda x: x[1] < 0.1])
    result = newton(problem)
    sigma, low = sigma_of(result), problem.subdomains.domain.centroids[:, 1] < 0.1
    assert result.converged
    assert (sigma.min(), sigma.max()) == pytest.approx((0.6, 2.2))
    assert (sigma[low] == 1).all()


@pytest.mark.parametrize("fixed", [[], [lambda x: x[1] < 0.1]])
def test_bounds_that_shut_out_the_truth_are_named(fixed):
    result = newton(square(bump, bounds=(0.8, 1.6), fixed=fixed))
    assert (sigma_of(result).min(), sigma_of(result).max()) == pytest.approx((0.8, 1.6))
    assert "rests on the bounds" in result.summary["message"]
    assert "bounds" not in newton(square(bump, bounds=(0.1, 10), fixed=fixed)).summary["message"]


@pytest.mark.slow
def test_a_small_basis_restarts_and_ends_as_well():
    problem = square(bump)
    capped, whole = newton(problem, max_basis=8).summary, newton(problem).summary
    assert capped["converged"]
    assert capped["basis_restarts"] > 0
    assert capped["error"] < 1.2 * whole["error"]


@pytest.mark.slow
def test_a_resumed_run_ends_at_the_same_image():
    problem = square(bump)
    whole = newton(problem).summary
    assert newton(problem, checkpoint="c", callback=lambda row: row.outer_step >= 6).stop_reason == "callback"
    resumed = newton(problem, checkpoint="c", resume=True).summary
    assert resumed["error"] == pytest.approx(whole["error"], rel=0.1)
    assert resumed["outer_steps"] <= whole["outer_steps"] + 5


@pytest.mark.slow
def test_a_frame_that_starts_from_the_last_one_takes_at_most_half_the_solves():
    first = newton(square(bump))
    later = square(lambda x: bump(x) ** 1.03, seed=1, start=first.conductivity)
    warm, cold = newton(later, bases=first.bases).summary, newton(square(lambda x: bump(x) ** 1.03, seed=1)).summary
    assert warm["pde_solves"] <= first.summary["pde_solves"] / 2
    assert warm["error"] < 1.15 * cold["error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell_type", "cells"),
    [("quadrilateral", (40, 40)), ("triangle", (34, 34)), ("triangle", (48, 48)), ("tetrahedron", (10, 10, 10))],
)
def test_a_disc_comes_out_round(cell_type, cells):
    centre = np.array([0.3, 0.32, 0.34])[: len(cells)]

    def disc(x):
        return 1 + (np.linalg.norm(x[: len(cells)].T - centre, axis=1) < 0.22)

    problem = square(disc, 0.002, cell_type=cell_type, cells=cells, subdomains="cells")
    sigma, arms = sigma_of(newton(problem)), problem.subdomains.domain.centroids - centre
    inside = sigma > (np.median(sigma) + np.median(sigma[disc(problem.subdomains.domain.centroids.T) > 1])) / 2
    ball = np.linalg.norm(arms, axis=1) <= np.sort(np.linalg.norm(arms, axis=1))[inside.sum() - 1]
    # A square shares 91 % of its area with the disc of that area, and a cube 84 % with the ball.
    assert (inside & ball).sum() / ball.sum() > (0.93 if len(cells) == 2 else 0.87)


@pytest.mark.parametrize(
    ("case", "right", "tolerance"), [("high_contrast", [100, 10, 1, 0.01], 0.01), ("unknown_noise", [50, 15], 0.01)]
)
def test_a_few_materials_are_found_without_bias(case, right, tolerance):
    solve(DATA / "cases" / case / "problem.toml", NEWTON)
    np.testing.assert_allclose(conductivity("out"), right, rtol=tolerance)


@pytest.mark.slow
def test_sparse_sensors_give_a_sharp_insert():
    assert solve(ROOT / "examples" / "plate.toml", NEWTON, "solver.penalty=tv")["error"] < 0.22


@pytest.mark.slow
def test_a_mesh_past_numpy_s_size_for_reusing_temporaries():
    result = newton(square(blocks, cells=(184, 184), subdomains=(4, 4)))
    assert result.summary["error"] < 0.01


@pytest.mark.parametrize("key", ["preset=paper", "step=2.0", "variable=linear"])
def test_settings_of_other_methods_are_refused(key):
    with pytest.raises(rbl.InputError, match=key.split("=")[0]):
        rbl.load_problem(SMALL, [NEWTON, f"solver.{key}"])


@pytest.mark.slow
def test_exact_data_settle():
    result = newton(make_problem("field", noise=1e-12, truth=blocks))
    assert result.summary["error"] < 1e-3
    assert result.summary["outer_steps"] < 60


@pytest.mark.slow
def test_a_rough_layered_field_is_not_taken_for_noise():
    logarithm = gaussian_filter(np.random.default_rng(3).normal(size=(50, 12)), (4, 0.7), mode="wrap")
    logarithm *= 2.6 / logarithm.std()

    def truth(x):
        return np.exp(logarithm[(50 * x[0]).astype(int), (12 * x[1]).astype(int)])

    domain, sides = unit_box("quadrilateral", (50, 12)), (("left", "right"), ("bottom", "top"))
    flows = [[rbl.Value(high, 1.0), rbl.Value(low, 0.0)] for high, low in sides]
    states = rbl.simulate(domain, [rbl.Experiment(boundary=flow) for flow in flows], conductivity=truth, noise=0.002)
    experiments = [
        rbl.Experiment(boundary=flow, data=rbl.Field(u), noise=rbl.Noise(relative=0.002))
        for flow, u in zip(flows, states, strict=True)
    ]
    problem = rbl.Problem(domain, experiments, subdomains=(50, 12), start=1.0)
    assert newton(problem).summary["residual"] < 2 * problem.delta


def test_a_start_from_another_mesh_is_refused():
    with pytest.raises(rbl.InputError, match=r"conductivity\.start: it lives on another mesh"):
        square(bump, cells=(6, 6), start=newton(problem_of("field")).conductivity)


@pytest.mark.slow
def test_no_lone_subdomain_runs_off_in_a_coarse_solid():
    def ball(x):
        return 1 + 0.7 * (np.linalg.norm(x.T - [0.4, 0.4, 0.6], axis=1) < 0.2)

    problem = square(ball, 0.01, cell_type="tetrahedron", cells=(10, 10, 10), subdomains=(10, 10, 10))
    assert newton(problem).summary["error"] < 0.9 * problem.error(problem.start)
