"""Derivatives, bounds, reduced models and methods on surveys."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import CEM, SURVEYS, WELLS, everything, measured, problem_with, square, survey_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import check_adjoint, check_bounds, check_taylor, exact_observation_constant, random_sigma

import rbl_fenicsx as rbl
from rbl_fenicsx.affine import stiffness
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.joint import forms as joint_forms
from rbl_fenicsx.reduced.joint import surveys as joint_surveys
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

from support import sigma_of


@pytest.mark.parametrize("case", SURVEYS)
def test_adjoint_and_taylor(case):
    check_adjoint(survey_problem(case))
    check_taylor(survey_problem(case))


@pytest.mark.parametrize("case", ["plates", "grounded wells", "mixed"])
def test_the_observation_constant(case):
    problem = survey_problem(case)
    exact = exact_observation_constant(problem)
    with FullModel(problem.discretisation) as model:
        assert (
            exact <= model.constants.observation(problem.start).constant <= (1.15 if case == "mixed" else 1.01) * exact
        )


@settings(max_examples=14)
@given(
    st.sampled_from(list(SURVEYS)),
    st.integers(0, 10**6),
    st.sampled_from([1.1, 10, 1e3]),
    st.sampled_from([1e-6, 1e-2, 1]),
    st.booleans(),
    st.booleans(),
)
@pytest.mark.slow
def test_both_estimators_bound_the_error(case, seed, contrast, spread, inexact, swept):
    check_bounds(survey_problem(case), seed, contrast, spread, 3, inexact, swept)


def test_one_set_up_and_a_solve_for_each_injection_serve_everything():
    problem = survey_problem("plates")
    with FullModel(problem.discretisation) as model:
        point = model.evaluate(random_sigma(problem, 0))
        point.gradient(), point.derivative(point.sigma), point.scaling_tangent(), point.dual(point.state, True)
        (operator,) = model.solver.operators
        assert (operator.solver.setups, operator.solver.iterations, model.solves) == (1, 7, 7)


@pytest.mark.parametrize(("projected", "stored"), [(True, True), (False, True), (True, False), (False, False)])
@pytest.mark.parametrize("case", ["quadratic", "one operator", "mixed"])
def test_the_joint_model_is_exact_at_snapshots(case, projected, stored, monkeypatch):
    monkeypatch.setattr(joint_surveys, "MOST_DOUBLE", 10**9 * stored)
    monkeypatch.setattr(joint_surveys, "MOST_SINGLE", 10**9 * (stored or projected))
    monkeypatch.setattr(joint_forms, "LARGEST_IMAGE", 10**9 if stored else 500)
    monkeypatch.setattr(joint_forms, "MOST_NEW", 100 if stored else 3)
    problem = survey_problem(case)
    with FullModel(problem.discretisation.reweighed(None) or problem.discretisation) as model:
        reduced = JointModel(model.system, model.operator_groups, 10, 100, projected)
        points = [model.evaluate(random_sigma(problem, seed) ** 0.3) for seed in range(2)]
        for point in points:
            reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
        for point in points:
            twin, gradient = reduced.evaluate(point.sigma, point.factors), point.gradient()
            assert twin.misfit == pytest.approx(point.misfit, rel=1e-8)
            derivative = twin.derivative()
            found, of_factors = derivative.backward(twin.residual)
            np.testing.assert_allclose(found, gradient, atol=1e-6 * np.abs(gradient).max())
            assert derivative.forward(found, of_factors) @ twin.residual == pytest.approx(found @ found)


@pytest.mark.parametrize("petsc", [{}, {"pc_type": "jacobi"}])
def test_the_derivative_of_sparse_readings_on_a_profile(petsc, monkeypatch):
    """With a factor the joint model solves exactly, and without one it has a basis for each wavenumber."""
    monkeypatch.setattr(joint_surveys, "TILE", 2)
    survey = rbl.Survey(WELLS, boundary=[rbl.Transfer("top", rbl.Unknown(3.0))])
    rows = [[1, 2, 3, 4], [4, 3, 1, 2], [1, 0, 5, 6], [2, 5, 6, 0], [1, 2, 3, 4], [6, 3, 2, 4]]
    data = rbl.Readings.from_table(6, rows, np.arange(1.0, 7), current=np.arange(2.0, 8))
    problem = rbl.Problem(square(), replace(survey, data=data), subdomains=[3, 5], start=1.0, profile=True)
    assert problem.discretisation.surveys[0].independent == 4
    with FullModel(problem.discretisation, petsc) as model:
        point, reduced = model.evaluate(random_sigma(problem, 0), factors=np.array([1.3])), model.surrogate(4, 100)
        assert isinstance(reduced, JointModel) == bool(petsc)
        reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
        twin = reduced.evaluate(point.sigma, point.factors)
        assert twin.misfit == pytest.approx(point.misfit)
        step = 1e-5 * np.append(point.sigma, 1) * np.random.default_rng(0).normal(size=16)
        ahead, behind = (reduced.evaluate(point.sigma + s[:-1], point.factors + s[-1:]) for s in (step, -step))
        change = (behind.residual - ahead.residual) / 2
        np.testing.assert_allclose(
            twin.derivative().forward(step[:-1], step[-1:]), change, atol=1e-4 * np.abs(change).max()
        )


def test_sweeps_one_injection_at_a_time_give_the_same(monkeypatch):
    system = survey_problem("mixed").discretisation.system
    random = np.random.default_rng(0)
    state, others, sigma = (
        random.normal(size=len(system.load)),
        random.normal(size=(len(system.load), 2)),
        random.random(16),
    )
    whole = system.stiffness.functionals(state)
    monkeypatch.setattr(stiffness, "LARGEST_SWEEP", 0)
    in_turn = system.stiffness.functionals(state)
    assert type(in_turn) is not type(whole)
    for product in (lambda m: m @ others, lambda m: m @ others[:, 0], lambda m: m.T @ sigma):
        np.testing.assert_allclose(product(in_turn), product(whole), atol=1e-11)


@pytest.mark.parametrize("method", ["reduced-newton", "rbl", "gauss-newton", "landweber"])
def test_every_method_fits_a_survey(method):
    problem = problem_with(data=measured(CEM, noise=0.01), noise=rbl.Noise(relative=0.01))
    result = rbl.reconstruct(problem, method=method)
    assert result.converged
    assert result.summary["residual"] < 1.5 * problem.delta
    assert result.summary["error"] < 0.8 * problem.error(problem.start)


@pytest.mark.parametrize("each", [False, True])
def test_contacts_are_recovered(each):
    truth = np.geomspace(0.02, 0.2, 8) if each else np.full(8, 0.2)
    data = measured(replace(CEM, contact=list(truth), data=everything(8)), 2.0, noise=1e-5)
    contact = [rbl.Unknown(0.05) for _ in truth] if each else rbl.Unknown(0.05)
    problem = problem_with(data=data, contact=contact)
    found = rbl.reconstruct(problem).summary["unknowns"]
    assert list(found) == ([f"survey[1].contact[{n}]" for n in range(1, 9)] if each else ["survey[1].contact"])
    np.testing.assert_allclose([entry["value"] for entry in found.values()], truth[: len(found)], rtol=0.02)


def test_bases_serve_readings_with_other_noise_and_gaps():
    first = rbl.reconstruct(problem_with(data=measured(CEM, noise=0.01)))
    data = measured(CEM, noise=0.01, seed=1)
    data.voltages[::7] = np.nan
    problem = problem_with(data=replace(data, std=1e-3))
    with FullModel(problem.discretisation) as model:
        sigma, state, _ = next(first.bases.snapshots_for(problem))
        np.testing.assert_allclose(state, model.evaluate(sigma).state, atol=1e-7 * np.abs(state).max())
    warm, cold = rbl.reconstruct(problem, bases=first.bases), rbl.reconstruct(problem)
    np.testing.assert_allclose(sigma_of(warm), sigma_of(cold), rtol=0.1)
    with pytest.raises(rbl.InputError, match="number of experiments or electrodes"):
        rbl.reconstruct(survey_problem("wells"), bases=first.bases)


@pytest.mark.slow
@pytest.mark.parametrize("with_reference", [False, True])
def test_a_line_of_electrodes_sees_shallow_bodies_and_no_deep_phantoms(with_reference):
    def truth(x):
        return 1 + 4 * (abs(x[0] - 18) < 3) * (abs(x[1] - 11) < 1) - 0.8 * (abs(x[0] - 32) < 3) * (abs(x[1] - 11) < 1)

    ground, line = box(MPI.COMM_WORLD, [50, 14], [50, 14], "quadrilateral"), [[8 + 2 * i, 14] for i in range(18)]
    dipoles = [[a, a + 1, m, m + 1] for a in range(1, 18) for m in range(a + 2, min(18, a + 10))]
    plan = rbl.Survey(line, data=rbl.Readings.from_table(18, dipoles))
    data, before = (rbl.simulate(ground, plan, conductivity=sigma, noise=1e-3)[0] for sigma in (truth, 1.0))
    survey = rbl.Survey(line, data=data, reference=before if with_reference else None)
    sigma = rbl.reconstruct(rbl.Problem(ground, survey, subdomains="cells", start=1.0)).conductivity.x.array
    true = truth(ground.centroids.T)
    assert np.median(sigma[true > 1]) > 2
    assert np.median(sigma[true < 1]) < 0.5
    assert np.abs(np.log(sigma[ground.centroids[:, 1] < 6])).max() < 0.7
