"""The mesh around electrodes."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.selection import select_facets
from rbl_fenicsx.surveys.ground.meshing import ground_mesh

STEPS = np.arange(12.0)
BOREHOLES = np.array([[x, -depth] for x in (0, 6) for depth in range(1, 9)], dtype=float)


def on_nodes(ground):
    return KDTree(ground.nodes).query(ground.electrodes)[0].max() == 0


@pytest.mark.parametrize("seed", range(8))
def test_an_uneven_line_fills_the_ground_under_its_polygon(seed):
    random = np.random.default_rng(seed)
    gaps = random.uniform(0.2, 3, 15)
    line = np.cumsum([gaps, gaps * random.uniform(-0.9, 0.9, 15)], axis=1).T * 10 ** random.uniform(-2, 2)
    ground = ground_mesh(random.permutation(line))
    (left, bottom), right = ground.low, ground.high[0]
    corners = ground.nodes[ground.cell_nodes]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    floor = ground.nodes[ground.nodes[:, 1] < bottom + 1.001 * np.ptp(line[:, 1])]
    floor = floor[np.argsort(floor[:, 0])]
    under_the_top = np.trapezoid([line[0, 1], *line[:, 1], line[-1, 1]], [left, *line[:, 0], right])
    assert area == pytest.approx(under_the_top - np.trapezoid(floor[:, 1], floor[:, 0]), rel=1e-9)
    assert on_nodes(ground)
    assert ground.profile


def test_a_crooked_line_on_a_map_keeps_its_distances_and_says_what_moved():
    positions = np.column_stack([5e5 + 3 * STEPS, 5.6e6 - 4 * STEPS + 0.3 * np.sin(STEPS), 80 + 0.5 * STEPS])
    ground = ground_mesh(positions)
    assert pdist(ground.electrodes) == pytest.approx(pdist(positions), rel=2e-3)
    assert ground.electrodes[0] == pytest.approx([0, 80])
    assert "bearing of 143°" in ground.notes[1]
    assert "moved onto it" in ground.notes[1]


def test_a_remote_electrode_beside_the_line_leaves_it_a_line():
    ground = ground_mesh([*([x, 0, 0] for x in STEPS), [5, 400, -30]])
    assert abs(ground.electrodes[-1, 0] - 5.5) == pytest.approx(400, rel=1e-3)
    assert not ground.electrodes[:, 1].any()
    assert on_nodes(ground)


def test_two_short_boreholes_are_no_ring():
    assert "boreholes" in ground_mesh([[x, -depth] for x in (0, 3) for depth in range(6)]).notes[0]


@pytest.mark.parametrize(("shift", "given", "expected"), [(0, None, 0), (50, None, 49), (50, 52.5, 52.5)])
def test_the_surface_over_boreholes(shift, given, expected):
    ground = ground_mesh(np.add(BOREHOLES, [0, shift]), surface=given)
    assert ground.high[1] == pytest.approx(expected)
    assert on_nodes(ground)


def test_boreholes_under_a_line_lie_under_its_surface():
    ground = ground_mesh([*([x - 2.5, 3] for x in STEPS), *BOREHOLES])
    assert ground.high[1] == pytest.approx(3)


def test_a_ring_is_closed_unless_the_ground_is_meant():
    angles = np.pi / 6 * (STEPS + 0.2 * np.sin(STEPS))
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    trunk = ground_mesh(ring)
    assert trunk.size == pytest.approx(np.pi, rel=3e-3)
    assert on_nodes(trunk)
    assert ground_mesh(ring, body="ground").dimension == 3


def test_scattered_electrodes_on_a_map_get_a_volume_with_a_far_boundary():
    positions = np.random.default_rng(0).uniform(0, [20, 20, 1], (10, 3)) + np.array([5e5, 5.6e6, 80])
    ground = ground_mesh(positions)
    assert (ground.electrodes == positions).all()
    assert on_nodes(ground)
    assert 0 < len(select_facets(ground, "far")) < len(ground.exterior_facets) / 2


@pytest.mark.parametrize(
    ("positions", "options", "words"),
    [
        ([[0, 0], [1, 0], [2, 0], [1e9, 0]], {}, "electrode 4 at .* too far"),
        (BOREHOLES, {"body": "column"}, "stacked along"),
        ([[0, 0], [1, np.nan]], {}, "electrode 2 has no position"),
        ([0, 1, 2], {}, "rows of distance and elevation"),
        (BOREHOLES, {"surface": -2}, "above surface"),
        (BOREHOLES, {"body": "ring"}, "all the way round"),
        ([[x, y, 0] for x in range(4) for y in range(4)], {"profile": True}, "cover an area"),
    ],
)
def test_refusals(positions, options, words):
    with pytest.raises(InputError, match=words):
        ground_mesh(positions, **options)
