"""Users' own forms: their components, solvers, derivatives and bounds."""

import functools

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases.forms import FORMS, Case, arguments, elasticity, held, problem_of, square, states
from dolfinx import fem, mesh
from model_checks import check_bounds, derivative_errors, enrich, true_error
from ufl import ds, dx, grad, inner

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.solvers import petsc_options
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.reduced.rbl.forms import sweeping_is_cheaper
from rbl_fenicsx.reduced.rbl.model import ReducedModel
from rbl_fenicsx.reduced.rbl.residual_estimator import ResidualEstimator


@functools.cache
def small(name):
    case = FORMS[name](8)
    return case, problem_of(case, subdomains=[4, 2])


@pytest.mark.parametrize("name", FORMS)
def test_components_equal_the_form_with_an_indicator(name):
    case, problem = small(name)
    discretisation, functions = problem.discretisation, case.setups[0][0].arguments()[0].ufl_function_space()
    system, (u, v) = discretisation.system, (fem.Function(functions) for _ in range(2))
    u.x.array[:], v.x.array[:] = np.random.default_rng(0).normal(size=(2, len(u.x.array)))
    zero = {parameter: fem.Function(parameter.function_space) for parameter in case.truths}
    for number, (a, L, _) in enumerate(case.setups):
        state, test = system.prescribed.copy(), np.zeros(len(system.load))
        discretisation.split(state)[number, : len(u.x.array)] = u.x.array
        discretisation.split(test)[number, : len(u.x.array)] = v.x.array
        swept, scale = system.stiffness.functionals(state) @ test, discretisation.scales[number]
        residual = ufl.action(ufl.action(a, u), v) - scale * ufl.action(L, v)
        rest = fem.assemble_scalar(fem.form(ufl.replace(residual, zero)))
        assert test @ (system.transfer @ state - system.load) == pytest.approx(rest, rel=1e-10, abs=1e-12)
        for k, layer in enumerate(problem.subdomains.layer):
            indicator = problem.cell_function(np.arange(len(swept)) == k, "indicator", layer)
            whole = fem.assemble_scalar(fem.form(ufl.replace(residual, zero | {list(case.truths)[layer]: indicator})))
            assert swept[k] == pytest.approx(whole - rest, rel=1e-7)


@pytest.mark.parametrize("name", FORMS)
def test_the_state_is_that_of_dolfinx(name):
    case = FORMS[name](6)
    problem = problem_of(case, noise=0.0, subdomains="cells")
    with FullModel(problem.discretisation) as model:
        point = model.evaluate(np.concatenate([parameter.x.array for parameter in case.truths]))
        for found, u in zip(problem.discretisation.physical(point.state), states(case), strict=True):
            assert found == pytest.approx(u.x.array, abs=1e-8 * np.abs(found).max())


@pytest.mark.parametrize("name", FORMS)
def test_the_adjoint_and_the_taylor_remainder(name):
    adjoint, order = derivative_errors(small(name)[1])
    assert adjoint < 1e-8
    assert order is None if name == "source" else order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("name", "symmetric", "definite"),
    [("elasticity", 1, 1), ("absorption", 1, 1), ("flow", 0, 0), ("helmholtz", 1, 0), ("stokes", 1, 0)],
)
def test_symmetry_and_definiteness_are_found_out(name, symmetric, definite):
    forms = small(name)[1].discretisation.forms
    assert (forms.is_symmetric, forms.is_definite) == (symmetric, definite)


@pytest.mark.parametrize(("shift", "definite"), [(15.0, True), (25.0, False)])
@pytest.mark.parametrize("largest", [0, 10**6])
def test_one_negative_eigenvalue_is_found_by_a_factor_and_by_multigrid(shift, definite, largest, monkeypatch):
    monkeypatch.setitem(petsc_options.LARGEST_DIRECT, 2, largest)
    space, u, v, _ = arguments(msh := square(16), ("P", 1))
    k = rbl.Parameter(msh, "k")  # the least eigenvalue of the Laplacian is 2π²
    case = Case(
        msh,
        [(((1 + k / 100) * inner(grad(u), grad(v)) - shift * u * v) * dx, v * dx, [held(space, 0.0)])],
        {k: lambda x: 1 + x[0]},
    )
    assert problem_of(case).discretisation.forms.is_definite == definite


def test_multigrid_for_a_solid_knows_its_rigid_motions():
    counts = []
    for cells in (13, 20):
        problem = problem_of(elasticity(cells, 3), subdomains=[2, 2, 2], solve=False)
        with FullModel(problem.discretisation) as model:
            model.evaluate(problem.start)
            solver = model.solver.operators[0].solver
            assert solver.options["pc_type"] == "gamg"
            assert len(solver._ksp.getOperators()[1].getNearNullSpace().getVecs()) == 6
            counts.append(solver.iterations / 2)
    assert counts[1] < 1.3 * counts[0] < 70


@pytest.mark.parametrize("name", ["elasticity", "absorption"])
def test_both_bounds_of_rbl_hold_for_a_symmetric_form(name):
    for seed, (contrast, spread) in enumerate([(1.1, 1), (10, 1e-2), (10, 1)]):
        check_bounds(small(name)[1], seed, contrast, spread, 3, inexact=False, swept=False)


def test_the_residual_bound_holds_in_a_flow_and_the_reduced_gradient_is_the_full_one():
    problem, random = small("flow")[1], np.random.default_rng(0)
    with FullModel(problem.discretisation) as model:
        reduced = ReducedModel(model.system, 5)
        bound = ResidualEstimator(reduced, model.constants.residual(problem.start), model.constants.l2_product())
        for _ in range(4):
            taken, other = problem.start * 10 ** random.uniform(-1, 1, (2, 8))
            enrich(model, reduced, taken)
            assert bound(reduced.evaluate(other)) >= true_error(model, reduced.evaluate(other)) > 0
            assert reduced.evaluate(taken).gradient() == pytest.approx(model.evaluate(taken).gradient(), rel=1e-6)


@pytest.mark.parametrize(("name", "swept"), [("elasticity", False), ("absorption", False), ("flow", True)])
def test_edges_are_swept_only_where_rows_sum_to_zero(name, swept):
    assert (
        sweeping_is_cheaper(problem_of(FORMS[name](46), subdomains="cells", solve=False).discretisation.system) == swept
    )


def refused(build):
    space, u, v, _ = arguments(msh := square(4), ("P", 1))
    k, m, data = rbl.Parameter(msh, "k"), rbl.Parameter(msh, "m"), fem.Function(space)
    data.interpolate(lambda x: x[0])
    parts = {"u": u, "v": v, "k": k, "m": m, "slopes": inner(grad(u), grad(v)), "space": space, "data": data}
    keys = {"a": k * parts["slopes"] * dx, "L": v * dx, "bcs": [held(space, 0.0)], "data": rbl.Field(data)}
    keys |= build(type("Parts", (), parts))
    problem = keys.pop("problem", {})
    rbl.Problem(problem.pop("mesh", msh), rbl.FormExperiment(**keys), **problem)


REFUSED = [
    ('not affine in "k"', lambda p: {"a": ufl.exp(p.k) * p.slopes * dx}),
    ('not affine in "k"', lambda p: {"a": p.k * p.m * p.slopes * dx}),
    ('not affine in "k"', lambda p: {"a": p.slopes / p.k * dx}),
    ('not affine in "k"', lambda p: {"a": ufl.max_value(p.k, 1) * p.slopes * dx}),
    ('not affine in "k"', lambda p: {"a": abs(p.k) * p.slopes * dx}),
    ('not affine in "k"', lambda p: {"L": p.k**2 * p.v * dx}),
    ("is singular.*Add a DirichletBC", lambda p: {"bcs": []}),
    ("is singular", lambda p: {"a": (p.k * p.slopes + p.u.dx(0) * p.v) * dx, "bcs": []}),
    ("over dS", lambda p: {"a": p.k * p.slopes * dx + ufl.avg(p.k) * ufl.jump(p.u) * ufl.jump(p.v) * ufl.dS}),
    ("no form holds a Parameter", lambda p: {"a": p.slopes * dx}),
    ("ufl.lhs", lambda p: {"a": p.k * p.slopes * dx - p.v * dx}),
    ("ufl.lhs", lambda p: {"a": p.k * inner(grad(p.data), grad(p.v)) * dx}),
    ("the UFL form itself", lambda p: {"a": fem.form(p.k * p.slopes * dx)}),
    ("all zero", lambda p: {"L": None}),
    ("dolfinx.fem.dirichletbc", lambda p: {"bcs": [rbl.Value("left", 0.0)]}),
    ("another space", lambda p: {"bcs": [held(fem.functionspace(p.space.mesh, ("P", 2)), 0.0)]}),
    ("another mesh", lambda p: {"problem": {"mesh": square(4)}}),
    ("to each Parameter", lambda p: {"problem": {"start": 2.0}}),
    ("the same name", lambda p: {"a": p.k * p.slopes * dx + rbl.Parameter(p.space.mesh, "k") * p.u * p.v * ds}),
    ("outside its bounds", lambda p: {"a": rbl.Parameter(p.space.mesh, "k", 5.0, bounds=(1, 2)) * p.slopes * dx}),
    ("cannot name a Parameter", lambda p: {"a": rbl.Parameter(p.space.mesh, "<b>") * p.slopes * dx}),
    ("vector or tensor", lambda p: {"data": rbl.Field(grad(p.data))}),
]


@pytest.mark.parametrize(("words", "build"), REFUSED)
def test_what_cannot_be_fitted_is_refused_with_the_way_to_write_it(words, build):
    with pytest.raises(rbl.InputError, match=words):
        refused(build)


def test_a_constant_counts_as_it_was_when_the_experiment_was_made():
    space, u, v, _ = arguments(msh := mesh.create_unit_interval(MPI.COMM_WORLD, 20), ("P", 2))
    k, f, experiments = rbl.Parameter(msh, "k"), fem.Constant(msh, 0.0), []
    for f.value in (2.0, -6.0):
        data = rbl.Field(lambda x, f=float(f.value): f * x[0] * (1 - x[0]) / 2 / 4)
        experiments += [rbl.FormExperiment(k * u.dx(0) * v.dx(0) * dx, f * v * dx, [held(space, 0.0)], data=data)]
    result = rbl.reconstruct(rbl.Problem(msh, experiments, subdomains=[1]))
    assert result.parameters["k"].x.array == pytest.approx(4.0, rel=1e-5)
    assert (k.x.array == 1).all()
