"""Fields on other points, sensors, and the meaning of the noise level."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.observations.noise_estimate import estimate_deviation
from rbl_fenicsx.fem.observations.resample import resampling
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check

from support import DATA, HEATED, ROOT, bump


def lattice(count, low=0.0, high=1.0, dimension=2):
    return np.stack(np.meshgrid(*[np.linspace(low, high, count)] * dimension), axis=-1).reshape(-1, dimension)


def plane(points):
    return 2 + points @ np.arange(1, points.shape[1] + 1)


def observed(data, noise=None, cells=20):
    experiment = rbl.Experiment(**HEATED, data=data, noise=noise or rbl.Noise(std=0.1))
    square = box(MPI.COMM_WORLD, [cells, cells], [1, 1], "triangle")
    discretisation = rbl.Problem(square, experiment, subdomains=[2, 2], start=1.0).discretisation
    return discretisation.observations[0], discretisation.space


@given(st.integers(0, 1000), st.sampled_from(["nodes", "coarser", "pixels", "scattered"]), st.sampled_from([2, 3]))
def test_resampling_covers_all_nodes_and_is_exact_for_planes(seed, kind, dimension):
    random, nodes = np.random.default_rng(seed), lattice(9, dimension=dimension)
    points = {
        "nodes": nodes,
        "coarser": lattice(5, dimension=dimension),
        "pixels": lattice(10, 0.05, 0.95, dimension),
        "scattered": lattice(9, -0.1, 1.1, dimension) + random.uniform(-0.04, 0.04, nodes.shape),
    }[kind]
    points = random.permutation(points)
    np.testing.assert_allclose(resampling(points, plane(points), nodes) @ plane(points), plane(nodes), rtol=1e-7)


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("kind", ["nodes", "pixels", "scattered"])
def test_holes_are_not_filled(kind, marked):
    points = lattice(21 if kind == "nodes" else 48)
    points += (kind == "scattered") * 0.005 * np.random.default_rng(0).uniform(-1, 1, points.shape)
    hole = np.hypot(*(points - 0.5).T) < 0.2
    values = np.where(hole, np.nan, plane(points))
    seen, space = observed(rbl.Field(values[marked | ~hole], points=points[marked | ~hole]))
    radius = np.hypot(*(space.domain.centroids - 0.5).T)
    assert not seen.cells[radius < 0.19].any()
    assert seen.cells[(radius > 0.28) & (radius < 0.45)].all()


def test_nodes_saved_with_few_digits_are_still_the_nodes():
    plate = Space(open_mesh(MPI.COMM_WORLD, ROOT / "meshes" / "plate.msh", size_check(MPI.COMM_WORLD, 1)), 1)
    values = np.random.default_rng(0).normal(size=plate.length)
    np.testing.assert_array_equal(resampling(plate.coordinates.round(5), values, plate.coordinates) @ values, values)


def test_a_function_on_another_mesh():
    other = fem.Function(fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 13, 17), ("Lagrange", 2)))
    other.interpolate(lambda x: plane(x[:2].T))
    seen, space = observed(rbl.Field(other))
    np.testing.assert_allclose(seen.data, plane(space.coordinates))


@pytest.mark.parametrize("count", [21, 34])
def test_delta_from_a_deviation_is_the_expected_norm_of_the_noise(count):
    points, random = lattice(count), np.random.default_rng(0)
    squares = []
    for _ in range(12):
        seen, _ = observed(rbl.Field(0.1 * random.normal(size=len(points)), points=points))
        squares.append(seen.data @ (seen.weight @ seen.data))
    assert seen.delta == pytest.approx(np.mean(squares) ** 0.5, rel=0.03)
    assert count != 21 or seen.delta == pytest.approx(0.1 * 0.5**0.5)


def test_sensors_are_weighted_by_their_deviations_and_missing_ones_are_counted(caplog):
    points = np.array([[0.2, 0.2], [0.5, 0.5], [1.0, 0.3], [0.7, 0.0]])
    sensors = rbl.Sensors(points, [1.0, np.nan, -2.0, 3.0], std=[0.5, np.nan, 2.0, 1.0])
    seen, _ = observed(sensors, rbl.Noise(std=9.0))
    assert seen.delta == pytest.approx(3**0.5)
    assert seen.data @ (seen.weight @ seen.data) == pytest.approx(4 + 1 + 9)
    assert "left out 1 missing of 4 readings" in caplog.text


@pytest.mark.parametrize("name", ["disc_41.msh", "disc_curved.msh", "disc_curved_quads.msh"])
def test_sensors_on_a_curved_rim_are_inside_and_those_beyond_it_are_not(name):
    space = Space(open_mesh(MPI.COMM_WORLD, DATA / name, size_check(MPI.COMM_WORLD, 2)), 2)
    angles = np.linspace(0, 6.2, 50)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    for points, tolerance in ((0.9 * rim, 1e-9), (rim, 0.06)):
        values = locate(space, points, Origin()).matrix @ plane(space.coordinates)
        np.testing.assert_allclose(values, plane(points), atol=tolerance)
    with pytest.raises(rbl.InputError, match="row 2"):
        locate(space, np.array([[0.0, 0.0], [0.75, 0.75]]), Origin())


@pytest.mark.slow
@pytest.mark.parametrize("relative", [0.005, 0.01, 0.05])
def test_noise_is_estimated_to_five_per_cent(relative):
    (u,) = rbl.simulate(
        box(MPI.COMM_WORLD, [100, 100], [1, 1], "triangle"), rbl.Experiment(**HEATED), conductivity=bump
    )
    points, clean, random = u.function_space.tabulate_dof_coordinates()[:, :2], u.x.array, np.random.default_rng(0)
    std = relative * (2 * np.mean(clean**2)) ** 0.5
    for noise in (random.normal(size=len(clean)), random.uniform(-1, 1, len(clean)) * 3**0.5):
        assert estimate_deviation(points, 300 + clean + std * noise) == pytest.approx(std, rel=0.05)
