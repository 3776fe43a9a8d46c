"""All that a fit has, for users' own forms."""

import functools
import json
from pathlib import Path

from mpi4py import MPI  # noqa: F401  it must load before DOLFINx

import numpy as np
import pytest
import pyvista
import ufl
from cases.forms import FORMS, Case, arguments, disc, held, judged, problem_of, square, states
from dolfinx import mesh
from ufl import ds, dx, grad, inner

import rbl_fenicsx as rbl

from support import HEATED, ROOT, bump, python


@functools.cache
def fitted(name):
    case = FORMS[name](12 if name in ("stokes", "source") else 24)
    return case, rbl.reconstruct(problem_of(case))


@pytest.mark.parametrize("name", FORMS)
def test_each_parameter_is_recovered_within_its_error_bars(name):
    case, result = fitted(name)
    assert result.converged
    for error, covered in judged(case, result).values():
        assert error < 0.35
        assert covered > 0.9


def test_the_units_of_a_parameter_change_nothing():
    found = []
    for unit in (1.0, 1e7):
        space, u, v, x = arguments(msh := square(16), ("P", 1))
        k, f = rbl.Parameter(msh, "k", 1 / unit), rbl.Parameter(msh, "f", 0.0, positive=False)
        a = unit * k * inner(grad(u), grad(v)) * dx
        setups = [(a, (f / unit + s) * v * dx, [held(space, 0.0)]) for s in (9 * x[0] - 4, 9 * x[1] - 4, 5)]
        truths = {k: disc([0.3, 0.6], 3 / unit, 1 / unit), f: disc([0.7, 0.3], -5 * unit, 0.0)}
        result = rbl.reconstruct(problem_of(case := Case(msh, setups, truths)))
        assert max(error for error, _ in judged(case, result).values()) < 0.4
        found.append([row.residual for row in result.history[:5]])
    np.testing.assert_allclose(*found, rtol=2e-3)


def test_conduction_as_a_form_gives_the_built_in_image():
    space, u, v, _ = arguments(msh := square(24), ("P", 1))
    (data,) = rbl.simulate(msh, rbl.Experiment(**HEATED), conductivity=bump, noise=2e-3)
    k = rbl.Parameter(msh, "k", start=2.0)
    own = rbl.FormExperiment(k * inner(grad(u), grad(v)) * dx, v * dx, [held(space, 0.0)], data=rbl.Field(data))
    built_in = rbl.reconstruct(rbl.Problem(msh, rbl.Experiment(**HEATED, data=rbl.Field(data)), start=2.0))
    result = rbl.reconstruct(rbl.Problem(msh, own))
    np.testing.assert_allclose(result.parameters["k"].x.array, built_in.parameters["conductivity"].x.array, rtol=1e-6)


def test_a_parameter_on_a_tagged_boundary_is_found_there():
    space, u, v, _ = arguments(msh := square(24), ("P", 1))
    top = mesh.meshtags(msh, 1, mesh.locate_entities_boundary(msh, 1, lambda x: x[1] > 0.999), 7)
    h = rbl.Parameter(msh, "h", 2.0)
    a = inner(grad(u), grad(v)) * dx + h * u * v * ds(7, subdomain_data=top)
    case = Case(msh, [(a, v * dx, [held(space, 1.0, lambda x: x[1] < 1e-9)])], {h: lambda x: 2 + 6 * (x[0] > 0.5)})
    result = rbl.reconstruct(problem_of(case, noise=1e-4))
    cells = mesh.compute_incident_entities(msh.topology, top.indices, 1, 2)
    assert result.converged
    assert np.median(np.abs(result.parameters["h"].x.array[cells] / h.x.array[cells] - 1)) < 0.03


def at_nodes(case, noise):
    found = states(case, noise)
    return found[0].function_space.tabulate_dof_coordinates(), [u.x.array.reshape(-1, 2).copy() for u in found]


@pytest.mark.parametrize("kind", ["sensors", "points", "expression"])
def test_one_component_of_a_displacement_is_enough(kind):
    case = FORMS["elasticity"](20)
    points, readings = at_nodes(case, 3e-4)
    readings = [values * [np.nan, 1] for values in readings]
    data = {
        "sensors": [rbl.Sensors(points, values) for values in readings],
        "points": [rbl.Field(values, points=points) for values in readings],
        "expression": [rbl.Field(ufl.as_vector([np.nan, u[1]])) for u in states(case, 3e-4)],
    }[kind]
    problem = rbl.Problem(case.mesh, [rbl.FormExperiment(*s, data=d) for s, d in zip(case.setups, data, strict=True)])
    result = rbl.reconstruct(problem)
    assert result.converged
    assert result.summary["readings"] == 2 * len(points)
    assert judged(case, result)["mu"][0] < 0.35
    result.save("out")
    rbl.draw("out")


def test_an_outlier_is_named_by_row_and_component_and_dropped():
    case = FORMS["elasticity"](16)
    points, readings = at_nodes(case, 1e-3)
    readings[0][100, 1] += 0.2 * np.abs(readings[0]).max()
    pairs = zip(case.setups, readings, strict=True)
    problem = rbl.Problem(case.mesh, [rbl.FormExperiment(*s, data=rbl.Sensors(points, v)) for s, v in pairs])
    result = rbl.reconstruct(problem, outliers="drop")
    assert "row 101, component 1" in json.dumps(result.summary)
    assert result.converged
    assert judged(case, result)["mu"][0] < 0.35


def test_each_parameter_keeps_its_bounds_and_a_fit_that_they_spoil_still_settles():
    case = FORMS["absorption"](12)
    _, mua = case.truths
    mua.bounds = (9e-4, 2e-3)
    result = rbl.reconstruct(problem_of(case))
    assert result.stop_reason == "settled"
    assert result.summary["outer_steps"] < 120
    assert result.parameters["mua"].x.array.max() == pytest.approx(2e-3)
    assert result.parameters["kappa"].x.array.min() < 2e-4


@pytest.mark.parametrize("name", ["absorption", "source"])
def test_a_run_resumes_from_its_checkpoint(name):
    case, whole = fitted(name)
    rbl.reconstruct(problem_of(case), checkpoint="kept", max_outer_steps=6)
    result = rbl.reconstruct(problem_of(case), checkpoint="kept", resume=True)
    assert result.converged
    assert result.history[3] == whole.history[3]._replace(seconds=result.history[3].seconds)
    for key, (error, _) in judged(case, result).items():
        assert error < judged(case, whole)[key][0] + 0.05
    with pytest.raises(rbl.InputError, match="checkpoint"):
        rbl.reconstruct(problem_of(FORMS["flow"](24)), checkpoint="kept", resume=True)


@pytest.mark.parametrize("name", ["absorption", "stokes"])
def test_a_saved_result_holds_each_parameter_and_is_drawn(name):
    result = fitted(name)[1]
    result.save("out")
    grid = pyvista.read("out/result.vtu")
    for key, function in result.parameters.items():
        np.testing.assert_array_equal(grid[key], function.x.array)
        np.testing.assert_array_equal(grid[f"{key}_uncertainty"], result.uncertainties[key].x.array)
        assert f"\n{key}," in Path("out/parameters.csv").read_text()
    rbl.draw("out")
    assert Path("out/report.html").read_text().count("<img") >= 5


@pytest.mark.parametrize("name", ["elasticity", "absorption", "flow"])
def test_rbl_runs_a_coercive_form(name):
    case = FORMS[name](16)
    result = rbl.reconstruct(problem_of(case, 3e-3, "estimate", subdomains="cells"), method="rbl")
    assert (result.summary["method"], result.stop_reason) == ("rbl", "discrepancy")
    assert result.history[0].residual > 3 * result.history[-1].residual


@pytest.mark.parametrize(
    ("name", "why"),
    [("helmholtz", "is not symmetric and semidefinite"), ("stokes", "hold no Parameter"), ("source", "positive")],
)
def test_rbl_says_where_it_has_no_bound_and_what_runs(name, why):
    problem = problem_of(FORMS[name](6), 3e-3, rbl.Noise(relative=0.01))
    result = rbl.reconstruct(problem, preset="paper", max_outer_steps=2)
    assert result.summary["method"] == "reduced-newton"
    assert any(why in line and 'Running method = "reduced-newton"' in line for line in result.summary["warnings"])


@pytest.mark.slow
def test_three_ranks_pass_the_adjoint_and_taylor_tests_and_agree_with_one():
    alone, found = (json.loads(python(ranks, ROOT / "tests" / "ranks" / "own_forms.py").out) for ranks in (0, 3))
    assert found.keys() == FORMS.keys()
    for name, (adjoint, order, misfits, errors) in found.items():
        assert adjoint < 1e-8
        assert order is None if name == "source" else order == pytest.approx(2, abs=0.05)
        assert misfits == pytest.approx(alone[name][2], rel=1e-3)
        assert max(errors) < max(alone[name][3]) + 0.1
