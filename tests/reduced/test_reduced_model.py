import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.basis import Basis
from rbl_fenicsx.reduced.rbl.fast_loop import FastLoop
from rbl_fenicsx.reduced.rbl.forms import affordable_size
from rbl_fenicsx.reduced.rbl.model import ReducedModel, Snapshot
from rbl_fenicsx.reduced.spectrum import largest_eigenvalue

from support import CASES, problem_of


def filled(case, count=4, swept=False, capacity=8):
    """Return a reduced model, and the full misfit and gradient at its snapshots."""
    problem, random = problem_of(case), np.random.default_rng(0)
    reduced, facts = ReducedModel(problem.discretisation.system, capacity, swept), []
    with FullModel(problem.discretisation) as model:
        for _ in range(count):
            point = model.evaluate(np.exp(0.2 * random.normal(size=problem.subdomain_count)))
            reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
            facts.append((point.sigma, point.state, point.misfit, point.gradient()))
    return reduced, facts


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("swept", [False, True])
def test_snapshots_are_reproduced_also_after_a_restart(case, swept):
    reduced, facts = filled(case, 6, swept, capacity=5)
    assert len(reduced) == 4
    for sigma, state, misfit, gradient in facts[-4:]:
        point = reduced.evaluate(sigma)
        np.testing.assert_allclose(point.state(), state, atol=1e-8 * np.abs(state).max())
        np.testing.assert_allclose(point.gradient(), gradient, atol=1e-6 * np.abs(gradient).max())
        assert point.misfit == pytest.approx(misfit, rel=1e-7)


def test_the_extended_q_are_the_projected_components():
    reduced, _ = filled("field")
    problem = problem_of("field")
    for k in (0, 6, 15):
        component = problem.affine_component(k)
        expected = reduced.primal.vectors @ component[:, :] @ reduced.dual.vectors.T
        component.destroy()
        np.testing.assert_allclose(reduced.forms.projection.mixed[k], expected, atol=1e-13)


@pytest.mark.parametrize("case", CASES)
def test_both_representations_agree(case):
    (stored, facts), (swept, _) = filled(case), filled(case, swept=True)
    sigma, c = facts[0][0][::-1].copy(), np.array([0.5, -1, 1, 0.5])
    a, z = stored.coordinates[1], np.arange(4.0)
    calls = {"primal_matrix": [sigma], "dual_matrix": [sigma], "update": [a, z], "tangents": [a], "flux_moments": []}
    for name, arguments in {**calls, "flux_gram": [sigma], "flux_defect": [sigma, c, a]}.items():
        expected = getattr(stored.forms, name)(*arguments)
        np.testing.assert_allclose(getattr(swept.forms, name)(*arguments), expected, atol=1e-9 * np.abs(expected).max())


@given(st.integers(0, 1000), st.sampled_from([0, 1e-14, 1e-9, 1e-4]))
def test_a_basis_stays_orthonormal_under_nearly_dependent_vectors(seed, novelty):
    random, basis = np.random.default_rng(seed), Basis(30, 12, lambda v: v, RankSums())
    span = random.normal(size=(3, 30))
    for _ in range(12):
        vector = random.normal(size=3) @ span + novelty * random.normal(size=30)
        np.testing.assert_allclose(basis.expand(basis.add(vector)), vector, atol=1e-10)
    np.testing.assert_allclose(basis.vectors @ basis.vectors.T, np.eye(len(basis)), atol=1e-13)
    assert len(basis) == 12 if novelty > 1e-10 else len(basis) <= 4


@pytest.mark.parametrize("case", ["field", "boundary values", "experiments"])
@pytest.mark.parametrize("share", [1e-4, 0.3])
def test_the_compiled_loop_takes_the_plain_steps(case, share):
    reduced, facts = filled(case)
    start = reduced.evaluate(facts[-1][0])
    step, count = share / start.derivative_norm_squared(lambda g: g), 1000 if share < 0.1 else 6
    path = [start]
    for _ in range(count):
        path.append(reduced.evaluate(path[-1].sigma + step * path[-1].gradient()))
    loop = FastLoop(reduced, start.sigma, step, 0.0, monotone=False)
    moved = loop.sigma(loop.advance(loop.start, count)) - start.sigma
    np.testing.assert_allclose(moved, path[-1].sigma - start.sigma, atol=1e-8 * np.abs(moved).max())
    halting = FastLoop(reduced, start.sigma, step, (path[3].misfit + path[4].misfit) / 2, monotone=False)
    assert halting.advance(halting.start, count).steps == 3


@given(st.integers(0, 1000), st.sampled_from([1e-3, 0.2, 5]), st.sampled_from([1, 1e-2, 1e-5]))
def test_the_largest_eigenvalue_is_enclosed(seed, slack, top_share):
    random = np.random.default_rng(seed)
    eigenvalues, start = np.sort(random.uniform(size=200) ** 4), np.append(np.ones(199), top_share**0.5)
    overlap = 0.99 * start[-1] ** 2 / (start @ start)
    lower, upper = largest_eigenvalue(lambda v: eigenvalues * v, np.dot, start, overlap, slack)
    assert lower * (1 - 1e-12) <= eigenvalues[-1] <= upper <= (1 + slack) * lower * (1 + 1e-12)


def test_less_memory_holds_fewer_snapshots():
    system = problem_of("field").discretisation.system
    assert 4 == affordable_size(system, False, 48, 1e-6) < affordable_size(system, False, 48, 0.3) < 48
    assert affordable_size(system, False, 48, 100) == 48
