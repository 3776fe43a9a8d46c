"""Neither estimator is ever below the true error."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
from cases.models import MODELS, THIN_2D, mirrored, problem_of
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import check_bounds, enrich, estimators, true_error

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.rbl.model import ReducedModel

from support import CASES, make_problem


@functools.cache
def problem_on(case, cells):
    return make_problem(case, cells=[cells, 11 - cells, 3][: len(CASES[case][0])])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    cells=st.sampled_from([4, 5, 7]),
    contrast=st.sampled_from([1.1, 10, 1e4]),
    spread=st.sampled_from([1e-6, 1e-2, 1]),
    count=st.integers(1, 7),
    inexact=st.booleans(),
    swept=st.booleans(),
)
def test_bounds_hold(case, seed, cells, contrast, spread, count, inexact, swept):
    check_bounds(problem_on(case, cells), seed, contrast, spread, count, inexact, swept)


@pytest.mark.parametrize("case", MODELS)
def test_bounds_hold_for_every_term_and_on_stretched_cells(case):
    for seed, (contrast, spread) in enumerate([(1.1, 1), (10, 1e-2), (1e4, 1e-6), (10, 1)]):
        check_bounds(problem_of(case), seed, contrast, spread, 3, inexact=seed > 1, swept=seed % 3 == 0)


@pytest.mark.parametrize("reach", [1, 7])
def test_the_flux_bound_holds_for_an_error_that_is_odd_between_mirrored_sensors(reach):
    def hat(x, node):
        return np.maximum(0, 1 - np.abs(21 * x[0] - node))

    signs = {node: (-1) ** node for node in range(11 - reach, 11 + reach)}
    heaters = rbl.Flux("top", lambda x: sum(sign * hat(x, node) for node, sign in signs.items()) + 10 * hat(x, 1))
    sensors = rbl.Sensors(mirrored(0.02, [21], reach), np.ones(2 * reach))
    experiment = rbl.Experiment(boundary=[rbl.Value("bottom", 0.0), heaters], data=sensors, noise=rbl.Noise(std=1e-3))
    problem = rbl.Problem(box(MPI.COMM_WORLD, *THIN_2D), experiment, subdomains="cells", start=1.0)
    with FullModel(problem.discretisation) as model:
        reduced = ReducedModel(model.system, 5)
        flux, _ = estimators(model, reduced, problem.start)
        enrich(model, reduced, problem.start)
        point = reduced.evaluate(1 + 0.02 * (np.abs(problem.subdomains.centroids[:, 0] - 0.5) < (reach + 0.6) / 21))
        assert true_error(model, point) <= flux(point) < 3 * true_error(model, point)


@pytest.mark.parametrize("case", ["field", "transfer", "boundary values"])
def test_the_flux_bound_is_sharp_and_vanishes_at_snapshots(case):
    problem, random = problem_of(case), np.random.default_rng(0)
    path = [np.exp(t * random.normal(size=problem.subdomain_count)) for t in (0, 0.1, 0.1, 0.1)]
    with FullModel(problem.discretisation) as model:
        reduced = ReducedModel(model.system, 8)
        flux, residual = estimators(model, reduced, problem.start)
        for sigma in path[:3]:
            enrich(model, reduced, sigma)
        point = reduced.evaluate(path[3])
        assert flux(point) < min(25 * true_error(model, point), residual(point))
        assert max(flux(reduced.evaluate(sigma)) for sigma in path[:3]) < 1e-5 * flux(point)


@pytest.mark.parametrize("case", ["field", "experiments"])
def test_the_decomposition_takes_over_and_equals_the_direct_residual(case):
    problem, random = problem_of(case), np.random.default_rng(0)
    with FullModel(problem.discretisation) as model:
        reduced = ReducedModel(model.system, 4)
        estimator = estimators(model, reduced, problem.start)[1]
        for _ in range(6):
            enrich(model, reduced, np.exp(0.3 * random.normal(size=16)))
            point = reduced.evaluate(np.exp(0.3 * random.normal(size=16)))
            values = [estimator(point) for _ in range(60)]
            assert values[-1] == pytest.approx(values[0], rel=1e-8)
            assert estimator.decomposition.norm(point) == pytest.approx(estimator.direct_norm(point), rel=1e-8)
        assert reduced.restarts == 1
