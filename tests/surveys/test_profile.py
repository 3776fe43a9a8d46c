"""Point electrodes against closed forms: 2.5D, and the correction of the mesh's error."""

import json
import runpy
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from cases.surveys import WELLS, dipole_dipole, line, line_problem, over_layers, square, wenner
from model_checks import check_adjoint, check_taylor
from scipy import special

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.notices import noted
from rbl_fenicsx.surveys import assembly
from rbl_fenicsx.surveys.ground.meshing import ground_mesh
from rbl_fenicsx.surveys.wavenumbers import wavenumbers_for

from support import ROOT, python


def simulated(domain, points, plan, conductivity=1.0, degree=2, **keys):
    survey = rbl.Survey(points, data=plan, **keys)
    return rbl.simulate(domain, survey, conductivity=conductivity, degree=degree)[0].voltages


def under(potentials, plan):
    """The readings, given the potential at each electrode for a unit current at each other."""
    return np.sum(plan.pairs @ np.where(np.eye(len(potentials)), 0, potentials) * plan.currents, axis=1)


def apart(first, second):
    return np.linalg.norm(first[:, None] - second, axis=-1) + np.eye(len(first)) * 1e-9


@pytest.mark.parametrize("length", [1, 30, 3000])
def test_the_wavenumbers_sum_to_a_point_current_at_every_distance(length):
    values, weights = wavenumbers_for(np.array([[0, 0], [0.2, 0], [0.2 + 0.2 * length, 0]]), with_poles=True)
    r = np.geomspace(0.2, 0.2 * (length + 1), 200)
    np.testing.assert_allclose(special.k0(np.outer(r, values)) @ weights, 1 / (2 * r), rtol=5e-3)
    assert len(values) <= 6 + 1.3 * np.log(length + 1)


@pytest.mark.parametrize("lower", [1.0, 0.1, 10.0])
@pytest.mark.parametrize("poles", [False, True])
def test_uniform_ground_and_two_layers(lower, poles):
    """The interface lies on a row of a graded grid, at two spacings."""
    count, far = 12, np.cumsum(0.25 * 1.7 ** np.arange(1, 17 if poles else 10))
    xs = np.concatenate([-far[::-1], np.arange(0, count - 0.9, 1 / 3), count - 1 + far])
    ys = -np.concatenate([[0, 0.3, 0.75, 1.3, 2], 2 + far])[::-1]
    grid = box(MPI.COMM_WORLD, [len(xs) - 1, len(ys) - 1], [1, 1], "quadrilateral").mesh
    for axis, places in enumerate((xs, ys)):
        grid.geometry.x[:, axis] = places[np.round(grid.geometry.x[:, axis] * (len(places) - 1)).astype(int)]
    rows = (
        [[1, 0, m, n] for m in range(2, count) for n in (0, m + 1)] if poles else dipole_dipole(count) + wenner(count)
    )
    plan, ends = rbl.Readings.from_table(count, rows), (xs[0], xs[-1])
    held = [rbl.Value(lambda x: np.isin(x[0], ends) | (x[1] == ys[0]), 0.0)] * poles
    (found,) = rbl.simulate(
        grid,
        rbl.Survey(line(count), data=plan, boundary=held),
        conductivity=lambda x: np.where(x[1] > -2, 1.0, lower),
        degree=2,
        profile=True,
    )
    np.testing.assert_allclose(found.voltages, over_layers(line(count), plan, 2.0, 1.0, lower), rtol=1e-2)


def test_boreholes_and_a_ridge():
    """The ridge is a right-angled wedge, which three images solve."""
    holes = np.array([[x, -z] for x in (0.0, 4.0) for z in range(1, 7)])
    plan = rbl.Readings.from_table(12, [[a, a + 6, m, m + 6] for a in range(1, 7) for m in range(1, 7) if m != a])
    ground = ground_mesh(holes, surface=0.0)
    exact = (1 / apart(holes, holes) + 1 / apart(holes, holes * [1, -1])) / (4 * np.pi)
    np.testing.assert_allclose(simulated(ground, ground.electrodes, plan), under(exact, plan), rtol=1e-2)

    wedge = box(MPI.COMM_WORLD, [20, 20], [1, 1], "triangle").mesh
    steps = np.concatenate([np.arange(0, 5.1, 0.5), 5 + np.cumsum(1.7 ** np.arange(10))])
    wedge.geometry.x[:, :2] = steps[np.round(20 * wedge.geometry.x[:, :2]).astype(int)]
    points = np.array([[0, y] for y in range(4, 0, -1)] + [[x, 0] for x in range(5)], float)
    plan = rbl.Readings.from_table(9, dipole_dipole(9) + wenner(9))
    exact = sum(1 / apart(points, points * [x, y]) for x in (1, -1) for y in (1, -1)) / (4 * np.pi)
    (found,) = rbl.simulate(wedge, rbl.Survey(points, data=plan), conductivity=1.0, degree=2, profile=True)
    np.testing.assert_allclose(found.voltages, under(exact, plan), rtol=1e-2)


def test_a_trunk():
    """On a cylinder of radius 1, u = Σ_n cos(nθ) ∫ I_n(k) / (k I_n′(k)) dk / π², less a constant."""
    angles, orders = 2 * np.pi * np.arange(12) / 12, np.arange(1, 61)[:, None]
    k, dk = (lambda t: (np.exp(t), np.exp(t) * (t[1] - t[0])))(np.linspace(-5, 8, 600))
    # What a plane surface would give is taken out of the series, and summed in closed form: it is −ln|2 sin(θ/2)|.
    ratios = 1 / (orders + k * special.ive(orders + 1, k) / np.maximum(special.ive(orders, k), 1e-300))
    smooth = (ratios - 1 / np.hypot(orders, k)) @ dk
    theta = np.abs(angles[:, None] - angles)
    theta = np.minimum(theta, 2 * np.pi - theta) + np.eye(12)
    images = np.arange(1, 2000)[:, None, None] * 2 * np.pi
    plane = 1 / theta + np.sum(1 / (images + theta) + 1 / (images - theta) - 2 / images, axis=0)
    exact = plane / (2 * np.pi) + np.tensordot(smooth, np.cos(orders[..., None] * theta), axes=1) / np.pi**2
    ring = ground_mesh(np.column_stack([np.cos(angles), np.sin(angles)]), body="ring", profile=True)
    plan = rbl.Readings.from_table(12, [[1, 2, m, m + 1] for m in range(3, 12)] + [[1, 7, 2, 6], [1, 4, 5, 9]])
    np.testing.assert_allclose(simulated(ring, ring.electrodes, plan), under(exact, plan), rtol=1e-2)


@pytest.mark.parametrize(
    ("cell_type", "degree", "is_hopeless"),
    [("tetrahedron", 2, False), ("hexahedron", 1, True)],
)
def test_a_coarse_mesh_in_space_is_corrected_and_named(cell_type, degree, is_hopeless):
    block = box(MPI.COMM_WORLD, [15, 8, 4], [1, 1, 1], cell_type).mesh
    out = np.array([1.0, 3.5, 11, 40])
    axes = ([*-out[::-1], *range(8), *(7 + out)], [*-out[::-1], 0, *out], [*-out[::-1], 0])
    for axis, places in enumerate(map(np.array, axes)):
        block.geometry.x[:, axis] = places[np.round(block.geometry.x[:, axis] * (len(places) - 1)).astype(int)]
    points, plan = np.arange(8)[:, None] * [1.0, 0, 0], rbl.Readings.from_table(8, dipole_dipole(8) + wenner(8))
    with noted(warnings := []):
        found = simulated(block, points, plan, 0.5, degree)
    assert ("cannot be corrected" in warnings[0]) == is_hopeless
    if not is_hopeless:
        np.testing.assert_allclose(found, under(1 / (np.pi * apart(points, points)), plan), rtol=1e-2)
    assert "too coarse at the electrodes" in warnings[0]


def test_what_was_simulated_on_a_mesh_is_fitted_on_it_from_any_start():
    def truth(x):
        return np.where(x[0] < 0.5, 3.0, 0.2)

    (data,) = rbl.simulate(square(), rbl.Survey(WELLS), conductivity=truth, profile=True)
    problem = rbl.Problem(square(), rbl.Survey(WELLS, data=data), subdomains=[2, 1], start=truth, profile=True)
    (survey,) = problem.discretisation.surveys
    np.testing.assert_allclose(survey.at_start, data.voltages, rtol=1e-7)
    assert np.abs(survey.corrections - 1).max() > 0.01


def test_geometric_factors_are_those_of_a_half_space():
    (survey,) = line_problem().discretisation.surveys
    exact = over_layers(line(12), survey.table, 1.0, 1.0, 1.0)
    np.testing.assert_allclose(survey.geometric_factors, 1 / exact, rtol=3e-3)


@pytest.mark.parametrize("check", [check_adjoint, check_taylor])
@pytest.mark.parametrize("boundary", [[], [rbl.Value("left", 0.0), rbl.Transfer("top", 3.0)]])
def test_adjoint_and_taylor_on_a_profile(check, boundary):
    survey = rbl.Survey(WELLS, boundary=boundary)
    (data,) = rbl.simulate(square(), survey, conductivity=2.0, profile=True)
    keys = {"subdomains": [4, 3], "start": 1.0, "profile": True, "anisotropy": [2.0, 0.5]}
    check(rbl.Problem(square(), replace(survey, data=data), **keys))


@pytest.mark.slow
def test_two_ranks_agree_with_one():
    script = ROOT / "tests" / "ranks" / "point_surveys.py"
    done = python(2, script)
    assert done.status == 0, done.err
    for found, alone in zip(json.loads(done.out), runpy.run_path(str(script))["figures"](), strict=True):
        np.testing.assert_allclose(found, alone, atol=1e-7 * np.abs(alone).max())


def test_what_a_profile_cannot_have_is_refused():
    for setup, cause in (
        (rbl.Survey(["left", "right"], contact=1.0), "point electrodes"),
        (rbl.Survey(WELLS, thickness=0.1), "thickness"),
    ):
        with pytest.raises(rbl.InputError, match=cause):
            rbl.simulate(square(), setup, conductivity=1.0, profile=True)


def test_a_survey_that_would_fill_the_memory_is_refused_with_the_limit(monkeypatch):
    monkeypatch.setattr(assembly, "LARGEST_STATE", 200)
    with pytest.raises(rbl.InputError, match=r"5 solutions on 81 nodes.* 200 a rank.*mpirun -n 3 "):
        rbl.simulate(square(), rbl.Survey(WELLS), conductivity=1.0)
