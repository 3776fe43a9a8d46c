"""One basis for primal and dual snapshots is exact at each of them."""

import numpy as np
import pytest

from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.joint.forms import MeshForms, ProjectedForms
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

from support import CASES, make_problem, problem_of

NONE = np.zeros(0)


@pytest.mark.parametrize("projected", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_misfit_and_gradient_are_exact_at_snapshots_and_the_derivative_is_the_model_s(case, projected):
    problem, random = problem_of(case), np.random.default_rng(0)
    with FullModel(problem.discretisation) as model:
        reduced = JointModel(model.system, model.operator_groups, 10, 100.0, projected)
        points = [model.evaluate(np.exp(0.3 * random.normal(size=len(problem.start)))) for _ in range(3)]
        for point in points:
            reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
        for point in points:
            small, ids = reduced.evaluate(point.sigma, NONE), model.system.parameters.ids
            assert small.misfit == pytest.approx(point.misfit, rel=1e-7)
            slopes = model.system.stiffness.functionals(point.state) @ point.dual_for(point.residual)
            found = small.derivative().backward(small.residual)[0]
            np.testing.assert_allclose(found, slopes, atol=1e-5 * np.abs(slopes).max())
        sigma, direction = 1.1 * problem.start, random.normal(size=len(ids))
        ahead, behind = (reduced.evaluate(sigma + h * direction[ids], NONE).residual for h in (1e-5, -1e-5))
        image = reduced.evaluate(sigma, NONE).derivative().forward(direction[ids], NONE)
        np.testing.assert_allclose((behind - ahead) / 2e-5, image, atol=1e-5 * np.abs(image).max())


@pytest.mark.parametrize("subdomains", [[1, 1], [5, 7], [2, 5]])
def test_dense_products_on_uneven_subdomains_are_the_components(subdomains):
    stiffness = make_problem("field", cells=[31, 23], subdomains=subdomains).discretisation.system.stiffness
    rows = np.random.default_rng(0).normal(size=(80, stiffness.dof_count))
    plain = np.stack([stiffness.functionals(row) @ rows.T for row in rows], axis=1)
    for forms in (ProjectedForms(stiffness), MeshForms(stiffness)):
        for count in (1, 3, 3, 40, 80):
            forms.extend(rows[:count])
        np.testing.assert_allclose(forms.pairs(np.ones(80), np.eye(80)), plain.sum(axis=1), atol=1e-9)
