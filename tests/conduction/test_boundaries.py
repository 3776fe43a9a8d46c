from mpi4py import MPI

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import MeshArrays, box, distribute
from rbl_fenicsx.fem.geometry.selection import select_facets
from rbl_fenicsx.io.problem.expression import parse_expression


@pytest.mark.parametrize(
    ("text", "count"),
    [("x > 0.99", 70), ("x < 0.5", 140), ("x <= 0.5", 140), ("y == 0 and x > 0.3", 49), ("x >= 1", 70)],
)
def test_expressions_select_whole_facets(text, count):
    square = box(MPI.COMM_WORLD, [70, 70], [1, 1], "triangle")
    assert len(select_facets(square, parse_expression(text))) == count


def test_a_later_entry_overrides_and_inflow_is_positive():
    strip = box(MPI.COMM_WORLD, [8, 2], [2, 1], "triangle")
    boundary = [rbl.Value("all", 5.0), rbl.Flux("top", 0.0), rbl.Flux("bottom", 0.0), rbl.Flux("right", 3.0)]
    (u,) = rbl.simulate(strip, rbl.Experiment(boundary=boundary), conductivity=4.0)
    np.testing.assert_allclose(u.x.array, 5 + 0.75 * u.function_space.tabulate_dof_coordinates()[:, 0])


def test_a_separate_part_needs_its_own_anchor():
    points = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]], dtype=float)
    two = distribute(MPI.COMM_WORLD, MeshArrays("triangle", 1, points, np.array([[0, 1, 2], [3, 4, 5]])))
    with pytest.raises(rbl.InputError, match=r"separate part of the mesh around \([23]"):
        rbl.simulate(two, rbl.Experiment(boundary=[rbl.Value("left", 0.0)]), conductivity=1.0)
