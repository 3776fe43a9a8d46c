"""Manufactured solutions, for every kind of boundary, cell and degree."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.refinement import refine
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check

from support import DATA


def exact(x):
    return np.exp(x[0]) * np.sin(x[1] + 2 * x[2])


def sigma(x):
    return 1 + x[0]


def error(function, solution):
    """The L2 distance, with the solution interpolated at a higher degree."""
    space = function.function_space
    richer = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 3)))
    richer.interpolate(solution)
    return fem.assemble_scalar(fem.form((function - richer) ** 2 * ufl.dx(degree=6))) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_rate_in_l2(cell_type, degree):
    dimension = 3 if cell_type.endswith("hedron") else 2

    def source(x):
        return (4 * (dimension == 3) * sigma(x) - 1) * exact(x)

    def outward_flux(x):  # on the right side
        return sigma(x) * exact(x)

    def transfer(x):
        return 2 + x[1]

    natural = [
        [],
        [rbl.Flux("right", outward_flux)],
        [rbl.Transfer("right", transfer, lambda x: exact(x) + outward_flux(x) / transfer(x))],
    ]
    experiments = [rbl.Experiment(source=source, boundary=[rbl.Value("all", exact), *extra]) for extra in natural]
    errors = []
    for count in (4, 8) if dimension == 3 else (8, 16):
        domain = box(MPI.COMM_WORLD, [count] * dimension, [1] * dimension, cell_type)
        errors.append([error(u, exact) for u in rbl.simulate(domain, experiments, conductivity=sigma, degree=degree)])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), degree + 1, atol=0.2)


@pytest.mark.parametrize("name", ["disc_curved.msh", "disc_curved_quads.msh"])
def test_third_order_on_curved_cells_and_their_refinement(name):
    domain = open_mesh(MPI.COMM_WORLD, DATA / name, size_check(MPI.COMM_WORLD, 2))
    assert domain.size == pytest.approx(np.pi, rel=2e-4)
    experiment = rbl.Experiment(boundary=[rbl.Value("rim", exact)])
    meshes = [refine(domain), refine(refine(domain))]
    errors = [error(rbl.simulate(fine, experiment, conductivity=1.0, degree=2)[0], exact) for fine in meshes]
    assert meshes[1].size == pytest.approx(domain.size, rel=1e-12)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("name", ["cube_tet10.msh", "cube_hex27.msh"])
def test_refinement_keeps_volume_and_groups(name):
    coarse = open_mesh(MPI.COMM_WORLD, DATA / name, size_check(MPI.COMM_WORLD, 2))
    fine = refine(coarse)
    assert (coarse.size, fine.size) == pytest.approx((1, 1))
    assert [len(group.entities) for group in fine.groups] == [
        len(group.entities) * 2**group.dimension for group in coarse.groups
    ]
    assert len(fine.exterior_facets) == 4 * len(coarse.exterior_facets)
    assert Space(fine, 1).global_count == Space(coarse, 2).global_count
