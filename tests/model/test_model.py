"""The full model against identities that do not depend on how it is written."""

import numpy as np
import pytest
from cases.models import CASES, MODELS, problem_of
from model_checks import check_adjoint, check_taylor, exact_observation_constant, random_sigma
from scipy import sparse

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.maximum_principle import keeps_signs

import support
from support import HEATED, make_problem


@pytest.mark.parametrize("case", CASES)
def test_adjoint_identity(case):
    if case in MODELS:
        problem = problem_of(case)
    else:
        problem = make_problem(case, subdomains=[3, 5, 2][: len(support.CASES[case][0])])  # of unequal sizes
    check_adjoint(problem)


@pytest.mark.parametrize("case", CASES)
def test_taylor_remainder_is_of_second_order(case):
    check_taylor(problem_of(case))


@pytest.mark.parametrize("case", ["field", "transfer", "hexahedra", "axis", "anisotropy"])
def test_one_sweep_equals_the_forms_with_indicators(case):
    problem = problem_of(case)
    u, v = np.random.default_rng(0).normal(size=(2, problem.discretisation.space.length))
    swept = problem.discretisation.system.stiffness.functionals(u) @ v
    for k in range(0, problem.subdomain_count, 5):
        component = problem.affine_component(k)
        matrix = sparse.csr_matrix(component.getValuesCSR()[::-1])
        component.destroy()
        assert swept[k] == pytest.approx(u @ (matrix @ v), rel=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_observation_constant_is_a_close_upper_bound(case):
    problem = problem_of(case)
    exact = exact_observation_constant(problem)
    for petsc in ({}, {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 0.5}):
        with FullModel(problem.discretisation, petsc) as model:
            assert exact <= model.constants.observation(problem.start).constant <= 1.15 * exact
            assert model.solves <= 14 * len(problem.discretisation.equations)


@pytest.mark.parametrize("case", CASES)
def test_signs_are_trusted_only_where_the_inverse_has_them(case):
    problem = problem_of(case)
    system = problem.discretisation.system
    energy = np.array([system.apply(problem.start, unit) for unit in np.eye(len(system.load))[system.free]])
    inverse = np.linalg.inv(energy[:, system.free])
    trusted = keeps_signs(problem.discretisation, problem.start)
    assert not trusted or inverse.min() > -1e-12 * inverse.max()
    assert trusted or case not in ("field", "sensors", "anisotropy")


def test_experiments_share_a_set_up_where_they_share_an_operator():
    first = problem_of("field")
    (u,) = rbl.simulate(first.mesh, rbl.Experiment(**HEATED), conductivity=1.0)
    seen = {"data": rbl.Field(u), "noise": rbl.Noise(std=1e-3)}
    boundaries = [[rbl.Value("all", 0.0)], [rbl.Value("all", 2.0)], [rbl.Value("left", 0.0)]]
    experiments = [rbl.Experiment(source=1.0, boundary=boundary, **seen) for boundary in boundaries]
    problem = rbl.Problem(first.mesh, experiments, subdomains=[2, 2], start=1.0)
    with FullModel(problem.discretisation) as model:
        model.evaluate(problem.start).gradient()
        assert [operator.solver.setups for operator in model.solver.operators] == [1, 1]
        assert model.solves == 6


def test_readings_that_are_left_out_have_no_say():
    problem = problem_of("experiments")
    whole, sigma = problem.discretisation, random_sigma(problem, 0)
    sensors, field, _ = whole.observations
    rest = whole.without({0: sensors.keys[[2, 7]], 1: field.keys[[40]]})
    with FullModel(whole) as before, FullModel(rest) as after:
        residual = before.evaluate(sigma).residual
        residual[[2, 7, len(sensors.keys) + 40]] = 0
        assert after.evaluate(sigma).misfit == pytest.approx(before.system.data_norm(residual))
        assert after.reading_count == before.reading_count - 3
        assert after.delta**2 / after.reading_count == pytest.approx(before.delta**2 / before.reading_count)


def test_an_old_factor_gives_the_same_solution():
    problem = problem_of("experiments")
    sigma = random_sigma(problem, 3) ** 0.3
    with FullModel(problem.discretisation) as old, FullModel(problem.discretisation) as new:
        old.evaluate(problem.start)
        np.testing.assert_allclose(old.evaluate(sigma).state, new.evaluate(sigma).state, rtol=1e-8, atol=1e-9)
        assert old.solver.operators[0].solver.setups == 1


@pytest.mark.parametrize("boxes", [[4, 4], [5, 4], [8, 4], [3, 3], "cells"])
def test_other_subdomains_keep_what_has_not_changed(boxes):
    """A fixed corner splits a few boxes, and leaves the others as they were."""
    whole = make_problem("field", cells=[16, 12], subdomains=[4, 4]).discretisation
    parts = Subdomains(whole.domain, boxes, [lambda x: x[0] + x[1] < 0.4])
    found, plain = whole.repartitioned(parts).system.stiffness, whole.forms.stiffness(parts, whole.space.length, 1)
    assert np.array_equal(found.dofs, plain.dofs)
    assert abs(found.matrix - plain.matrix).max() < 1e-13
