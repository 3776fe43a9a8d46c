"""Points, exchange, axial symmetry, anisotropy and floating problems against closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.conduction.equation import assemble_equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check
from rbl_fenicsx.io.results.fingerprint import fingerprint, first_difference

from support import DATA

WORLD = MPI.COMM_WORLD


def square(count=4, cell_type="triangle"):
    return box(WORLD, [count, count], [1, 1], cell_type)


def nodes(function):
    return function.function_space.tabulate_dof_coordinates().T


def distance(function, solution):
    richer = fem.Function(fem.functionspace(function.function_space.mesh, ("Lagrange", 3)))
    richer.interpolate(solution)
    return fem.assemble_scalar(fem.form((function - richer) ** 2 * ufl.dx(degree=6))) ** 0.5


def wave(x):
    return np.exp(x[0]) * np.sin(x[1])


def ripple(x):
    return np.cos(x[0]) * np.exp(x[1])


def saddle(x):
    """Of mean zero."""
    return np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]) + x[0] - 0.5


# The solution, the experiment and the other arguments of simulate, all with σ = 2.
MANUFACTURED = {
    "exchange": (
        wave,
        rbl.Experiment(
            source=lambda x: (3 + x[0]) * (wave(x) - x[1]),
            exchange=rbl.Exchange(lambda x: 3 + x[0], lambda x: x[1]),
            boundary=[rbl.Value("all", wave)],
        ),
        {},
    ),
    "anisotropy": (
        wave,
        rbl.Experiment(
            source=lambda x: -2 * (3 - 0.25) * wave(x),
            boundary=[rbl.Value("all", wave), rbl.Flux("right", lambda x: 6 * wave(x))],
        ),
        {"anisotropy": [3, 0.25]},
    ),
    "axis": (
        ripple,
        rbl.Experiment(
            source=lambda x: 2 * np.sinc(x[0] / np.pi) * np.exp(x[1]),
            boundary=[
                rbl.Value("all", lambda x: ripple(x) + 9 * (x[0] == 0) * (x[1] > 0)),  # wrong on the axis alone
                rbl.Flux("top", lambda x: 2 * ripple(x)),
                rbl.Transfer("right", 4.0, lambda x: ripple(x) - 0.5 * np.sin(1) * np.exp(x[1])),
            ],
        ),
        {"axisymmetric": True},
    ),
    "floating": (
        saddle,
        rbl.Experiment(
            source=lambda x: 4 * np.pi**2 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]),
            boundary=[rbl.Flux("right", 2.0), rbl.Flux("left", -2.0)],
        ),
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("cell_type", "degree"), [("triangle", 1), ("quadrilateral", 2)])
@pytest.mark.parametrize("name", MANUFACTURED)
def test_rate_in_l2(name, cell_type, degree):
    exact, experiment, keys = MANUFACTURED[name]
    states = [rbl.simulate(square(n, cell_type), experiment, conductivity=2.0, degree=degree, **keys) for n in (12, 24)]
    coarse, fine = (distance(u, exact) for (u,) in states)
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.2)


def test_a_well_converges_at_second_order_away_from_it():
    def head(x):
        return 5 / (2 * np.pi * 2) * np.log(np.hypot(x[0] - 1 / 3, x[1] - 1 / 3))

    experiment = rbl.Experiment(points=[rbl.PointSource([1 / 3, 1 / 3], -5.0)], boundary=[rbl.Value("all", head)])
    errors = []
    for count in (16, 64):  # the well has the same place in its cell
        (u,) = rbl.simulate(square(count), experiment, conductivity=2.0)
        x = nodes(u)
        far = np.hypot(x[0] - 1 / 3, x[1] - 1 / 3) > 0.25
        errors.append(np.mean((u.x.array - head(x))[far] ** 2) ** 0.5)
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(2, abs=0.2)


def test_a_point_on_the_axis_gives_the_field_of_a_point_in_space():
    def potential(x):
        return 5 / (4 * np.pi * 2 * np.maximum(np.hypot(x[0], x[1] - 0.5), 1e-9))

    experiment = rbl.Experiment(points=[rbl.PointSource([0, 0.5], 5.0)], boundary=[rbl.Value("all", potential)])
    (u,) = rbl.simulate(square(32), experiment, conductivity=2.0, axisymmetric=True)
    far = np.hypot(nodes(u)[0], nodes(u)[1] - 0.5) > 0.3
    np.testing.assert_allclose(u.x.array[far], potential(nodes(u))[far], rtol=0.02)


def test_the_inflow_of_a_body_of_revolution_is_its_total():
    boundary = [rbl.Flux("right", 3.0), rbl.Transfer("top", 1.0, 7.0)]
    experiment = rbl.Experiment(source=2.0, points=[rbl.PointSource([0.3, 0.3], -1.0)], boundary=boundary)
    equation = assemble_equation(Space(square().revolved(), 1), experiment)
    assert equation.inflow == pytest.approx(2 * np.pi + 3 * 2 * np.pi - 1)
    assert not equation.floating


def test_anisotropy_by_group_acts_in_series():
    msh = square().mesh
    right = mesh.meshtags(msh, 2, mesh.locate_entities(msh, 2, lambda x: x[0] >= 0.5), 7)
    experiment = rbl.Experiment(boundary=[rbl.Value("left", 0.0), rbl.Flux("right", 1.0)])
    (u,) = rbl.simulate(msh, experiment, conductivity=2.0, anisotropy={"all": [1, 9], 7: [0.25, 3]}, tags=[right])
    np.testing.assert_allclose(u.x.array, np.interp(nodes(u)[0], [0, 0.5, 1], [0, 0.25, 1.25]), atol=1e-10)


def test_exchange_alone_fixes_the_level():
    (u,) = rbl.simulate(square(), rbl.Experiment(source=6.0, exchange=rbl.Exchange(3.0, 20.0)), conductivity=1.0)
    np.testing.assert_allclose(u.x.array, 22)


def test_the_imbalance_of_a_polygon_is_spread():
    disc = open_mesh(WORLD, DATA / "disc_41.msh", size_check(WORLD, 1))
    (u,) = rbl.simulate(disc, rbl.Experiment(source=4.0, boundary=[rbl.Flux("all", -2.0)]), conductivity=1.0)
    x = nodes(u) - np.append((disc.low + disc.high) / 2, 0)[:, None]
    np.testing.assert_allclose(u.x.array, 0.5 - x[0] ** 2 - x[1] ** 2, atol=0.03)


def floating_problem(level, **keys):
    setup = {"points": [rbl.PointSource([0.1, 0.2], 1.0), rbl.PointSource([0.8, 0.9], -1.0)]}
    domain = square(6)
    (u,) = rbl.simulate(domain, rbl.Experiment(**setup), conductivity=lambda x: 1 + (x[0] > 0.5))
    u.x.array[:] += level
    experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(std=1e-4))
    return rbl.Problem(domain, experiment, subdomains=[2, 1], start=1.0, **keys), u


def test_a_constant_on_floating_data_moves_the_state_alone():
    former = rbl.reconstruct(floating_problem(0.0)[0])
    problem, u = floating_problem(1e4)
    for result in (rbl.reconstruct(problem), rbl.reconstruct(problem, bases=former.bases)):
        np.testing.assert_allclose(result.conductivity.x.array, former.conductivity.x.array, rtol=2e-3)
        np.testing.assert_allclose(result.states[0].x.array, u.x.array, atol=1e-3, rtol=0)
    state = problem.discretisation.system.free * np.random.default_rng(0).normal(size=len(u.x.array))
    np.testing.assert_allclose(problem.discretisation.state(problem.discretisation.physical(state)), state, atol=1e-9)


def test_fingerprints_tell_the_geometries_apart():
    keys = [{}, {"axisymmetric": True}, {"anisotropy": [1, 2]}, {"anisotropy": [2, 1]}]
    plain, revolved, tall, wide = (fingerprint(floating_problem(0.0, **some)[0]) for some in keys)
    assert first_difference(plain, revolved) == first_difference(revolved, plain) == "axial symmetry"
    assert first_difference(tall, wide) == "anisotropy"


HELD = [rbl.Value("top", 0.0)]


@pytest.mark.parametrize(
    ("setup", "keys", "message"),
    [
        ({"boundary": [rbl.Flux("left", 100.0), rbl.Flux("right", -99.0)]}, {}, "100 enters and 99 leaves.* of 1\\."),
        ({"source": lambda x: x[0] - 0.4}, {}, "net inflow of 0.1.*refine"),
        ({}, {}, "nothing flows"),
        ({"points": [rbl.PointSource([2, 0], 1.0)], "boundary": HELD}, {}, r"points\[1\]: at: .*outside the mesh"),
        ({"points": [rbl.PointSource([0.5], 1.0)], "boundary": HELD}, {}, "Give 2 coordinates"),
        ({"points": [rbl.PointSource("well", 1.0)], "boundary": HELD}, {}, 'no point group "well"'),
        ({"points": [rbl.PointSource([0, 0], np.nan)], "boundary": HELD}, {}, "finite number"),
        ({"exchange": rbl.Exchange(lambda x: x[0] - 0.5)}, {}, "exchange: transfer is negative"),
        ({"exchange": rbl.Exchange(-1.0)}, {}, "exchange: transfer is negative"),
        ({"boundary": HELD}, {"anisotropy": [1, 1, 1]}, "anisotropy: .*2 positive factors"),
        ({"boundary": HELD}, {"anisotropy": [1, 0]}, "2 positive factors"),
        ({"boundary": [*HELD, rbl.Flux("left", 1.0)]}, {"axisymmetric": True}, r"boundary\[2\]: it lies on the axis"),
    ],
)
def test_refusals(setup, keys, message):
    with pytest.raises(rbl.InputError, match=message):
        rbl.simulate(square(), rbl.Experiment(**setup), conductivity=1.0, **keys)


def test_only_a_half_plane_can_be_revolved():
    whole = mesh.create_rectangle(WORLD, [[-1, 0], [1, 1]], [2, 2])
    for msh, message in ((whole, "reaches x = -1"), (mesh.create_unit_cube(WORLD, 1, 1, 1), "plane mesh")):
        with pytest.raises(rbl.InputError, match=message):
            rbl.simulate(msh, rbl.Experiment(boundary=HELD), conductivity=1.0, axisymmetric=True)


def test_a_point_where_u_is_prescribed_is_reported(caplog):
    rbl.simulate(square(), rbl.Experiment(points=[rbl.PointSource([0.3, 1], 1.0)], boundary=HELD), conductivity=1.0)
    assert "points[1].rate has no effect" in caplog.text
