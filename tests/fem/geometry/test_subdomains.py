from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
import pytest

from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.geometry.neighbours import Neighbours
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.io.meshes.mesh_file import open_mesh, size_check

from support import ROOT


@pytest.fixture(scope="module")
def plate():
    return open_mesh(MPI.COMM_WORLD, ROOT / "meshes" / "plate.msh", size_check(MPI.COMM_WORLD, 1))


def test_empty_boxes_are_dropped(plate):
    parameters = Subdomains(plate, [20, 12]).parameters
    assert 225 < parameters.count <= 236  # four boxes lie wholly in the hole
    assert parameters.size.min() > 0
    assert parameters.size.sum() == pytest.approx(plate.size)


def test_tags_and_a_fixed_group_that_cuts_boxes(plate):
    assert Subdomains(plate, "tags").parameters.size[1] == pytest.approx(0.02**2)
    parameters = Subdomains(plate, [3, 3], fixed=["insert"]).parameters
    assert parameters.size[~parameters.free].sum() == pytest.approx(0.02**2)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_borders_of_a_grid(cell_type):
    dimension = 3 if cell_type.endswith("hedron") else 2
    subdomains = Subdomains(box(MPI.COMM_WORLD, [4] * dimension, [1] * dimension, cell_type), [2] * dimension)
    with ExitStack() as cleanup:
        borders = Neighbours(subdomains, cleanup)
        assert borders.areas == pytest.approx([0.5 ** (dimension - 1)] * dimension * 2 ** (dimension - 1))
        assert borders.distances == pytest.approx(0.5)
        # The total variation of a unit step across the middle is the area of that cut.
        assert borders.areas @ np.abs(borders.jumps(1.0 * (subdomains.centroids[:, 0] > 0.5))) == pytest.approx(1)
