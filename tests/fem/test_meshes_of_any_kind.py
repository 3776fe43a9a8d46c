"""Lines, surfaces in space and submeshes."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import mesh

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.domain import Domain

from support import HEATED, bump

WORLD = MPI.COMM_WORLD


def in_space(points, triangles):
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    return mesh.create_mesh(WORLD, np.array(triangles, np.int64), e=element, x=np.array(points, float))


def sphere(divisions):
    surface = pyvista.Icosphere(nsub=divisions)
    return in_space(surface.points, surface.regular_faces)


def middles(result):
    return result.conductivity.function_space.tabulate_dof_coordinates().T


def layers(x):
    return np.where(x[0] < 0.8, 2.0, 0.5)


def test_a_wall_of_two_layers_has_its_closed_form():
    wall = mesh.create_interval(WORLD, 20, [0, 2])
    setup = {"boundary": [rbl.Flux("left", 3.0), rbl.Transfer("right", 6.0, 10.0)], "points": rbl.PointSource(0.8, 1.0)}
    (u,) = rbl.simulate(wall, rbl.Experiment(**setup), conductivity=layers)
    assert u.x.array.max() == pytest.approx(10 + 4 / 6 + 4 * 1.2 / 0.5 + 3 * 0.8 / 2)


def test_a_line_can_be_the_radius_of_a_well():
    radius = mesh.create_interval(WORLD, 200, [0.5, 10])
    well = rbl.Experiment(boundary=[rbl.Flux("left", 1 / np.pi), rbl.Value("right", 0.0)])
    (u,) = rbl.simulate(radius, well, conductivity=3.0, axisymmetric=True, degree=2)
    assert u.x.array.max() == pytest.approx(np.log(20) / (6 * np.pi), rel=1e-5)


@pytest.mark.parametrize("subdomains", ["auto", [10], "cells"])
@pytest.mark.parametrize("kind", ["function", "array", "sensors"])
def test_layers_are_found_along_a_line(kind, subdomains):
    wall, setup = mesh.create_interval(WORLD, 200, [0, 2]), {"boundary": [rbl.Flux("left", 3.0), rbl.Value("right", 0)]}
    (u,) = rbl.simulate(wall, rbl.Experiment(**setup), conductivity=layers, noise=1e-3)
    x, values = u.function_space.tabulate_dof_coordinates()[:, 0], u.x.array
    data = {"function": rbl.Field(u), "array": rbl.Field(values[::2], points=x[::2, None])}
    data["sensors"] = rbl.Sensors(x[::5], values[::5])
    experiment = rbl.Experiment(**setup, data=data[kind], noise="estimate" if kind == "function" else None)
    result = rbl.reconstruct(rbl.Problem(wall, experiment, subdomains=subdomains))
    errors = np.abs(np.log(result.conductivity.x.array / layers(middles(result))))
    assert result.converged
    assert np.median(errors) < 0.02
    assert np.mean(errors < 2 * result.uncertainty.x.array) >= 0.8


def test_a_spherical_harmonic_on_a_sphere_converges_at_second_order():
    errors = []
    for divisions in (2, 3):
        experiment = rbl.Experiment(source=lambda x: 7 * x[2], exchange=rbl.Exchange(1.0))
        (u,) = rbl.simulate(sphere(divisions), experiment, conductivity=3.0)
        errors.append(np.abs(u.x.array - u.function_space.tabulate_dof_coordinates()[:, 2]).max())
    assert errors[1] < errors[0] / 3 < 0.01


def test_a_cap_is_found_on_a_sphere_from_a_finer_one():
    def cap(x):
        return 1 + 3 * (0.6 * x[1] + 0.8 * x[2] > 0.8)

    setups = [{"source": lambda x, axis=axis: x[axis], "exchange": rbl.Exchange(1.0)} for axis in range(3)]
    states = rbl.simulate(sphere(4), [rbl.Experiment(**setup) for setup in setups], conductivity=cap, noise=5e-3)
    experiments = [rbl.Experiment(**setup, data=rbl.Field(u)) for setup, u in zip(setups, states, strict=True)]
    result = rbl.reconstruct(rbl.Problem(sphere(3), experiments))
    errors = np.abs(np.log(result.conductivity.x.array / cap(middles(result))))
    assert result.summary["readings"] == 3 * len(states[0].x.array)
    assert np.mean(errors < 0.2) > 0.93
    assert np.median(result.conductivity.x.array[cap(middles(result)) > 1]) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("tilt", [0.0, 0.7])
def test_a_plate_in_space_gives_the_image_of_the_plane_one(tilt):
    plane = mesh.create_unit_square(WORLD, 16, 16)
    x, y, _ = plane.geometry.x.T
    lifted = in_space(np.column_stack([x, y * np.cos(tilt), 3 + y * np.sin(tilt)]), Domain(plane).cell_nodes)
    images = []
    for msh, stretch in ((plane, 1), (lifted, np.cos(tilt))):

        def truth(x, stretch=stretch):
            return bump([x[0], x[1] / stretch])

        setups = [{**HEATED, "source": source} for source in (1.0, lambda x: np.sin(6 * x[0]))]
        states = rbl.simulate(msh, [rbl.Experiment(**setup) for setup in setups], conductivity=truth, noise=1e-3)
        experiments = [rbl.Experiment(**setup, data=rbl.Field(u)) for setup, u in zip(setups, states, strict=True)]
        images.append(rbl.reconstruct(rbl.Problem(msh, experiments, truth=truth)).summary["error"])
    assert images[1] == pytest.approx(images[0], rel=0.15)


@pytest.mark.parametrize("sigma", [2.0, 1e-4])
def test_a_submesh_is_uniform_also_in_corners_where_nothing_flows(sigma):
    square = mesh.create_unit_square(WORLD, 20, 20)
    half = mesh.create_submesh(square, 2, mesh.locate_entities(square, 2, lambda x: x[0] < 0.501))[0]
    (u,) = rbl.simulate(half, rbl.Experiment(**HEATED), conductivity=sigma)
    result = rbl.reconstruct(rbl.Problem(half, rbl.Experiment(**HEATED, data=rbl.Field(u))))
    assert result.conductivity.x.array == pytest.approx(sigma, rel=1e-6)
    assert result.summary["misfit_looks_like_noise"] is None
