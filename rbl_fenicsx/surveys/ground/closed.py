"""Closed bodies with electrodes on their wall: a square is graded, and its border bent into a curve through them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.geometry.meshing import MeshArrays
from rbl_fenicsx.surveys.ground.arrangement import seen_along, spacings
from rbl_fenicsx.surveys.ground.grading import EDGE, GROWTH, Check, bricks, edge_limit, graded

WALL_EDGE = 0.5  # in radii, far from the electrodes; the flat facets then lose about 1 % of the section


def _round_the_square(nodes: Array) -> Array:
    """Return how far round the square through it each node lies, from 0 to 8."""
    x, y = nodes.T / np.maximum(np.abs(nodes).max(axis=1), 1e-300)
    return np.where(x + y >= 0, 2 + y - x, 6 + x - y) % 8


class _Outline:
    """Attributes:
    order: That of the points round their middle.
    places: How far round the square each lies, in that order.
    """

    def __init__(self, points: Array) -> None:
        from scipy.interpolate import CubicSpline

        self._centre = points.mean(axis=0)
        offsets = (points - self._centre) @ [1, 1j]
        self.order = np.argsort(np.angle(offsets))
        angles, radii = np.angle(offsets[self.order]), np.abs(offsets[self.order])
        self._radius = CubicSpline([*angles, angles[0] + 2 * np.pi], [*radii, radii[0]], bc_type="periodic")
        self._first, self.places = angles[0], 8 * (angles - angles[0]) / (2 * np.pi)

    def on_the_square(self, points: Array) -> Array:
        places = 8 * (np.angle((points - self._centre) @ [1, 1j]) - self._first) / (2 * np.pi) % 8
        paths = [1, 1, -1, -1, 1], [-1, 1, 1, -1, -1]
        return np.column_stack([np.interp(places, [0, 2, 4, 6, 8], path) for path in paths])

    def bent(self, nodes: Array, turn: Callable[[Array], Array] = np.asarray) -> Array:
        angles = self._first + 2 * np.pi / 8 * turn(_round_the_square(nodes))
        radii = np.abs(nodes).max(axis=1) * self._radius(angles)
        return self._centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _nearest_on_the_wall(nodes: Array, targets: Array) -> Indices:
    wall = np.flatnonzero(np.abs(nodes[:, :2]).max(axis=1) == 1)
    return wall[KDTree(nodes[wall]).query(targets)[1]]


def disc(points: Array, check: Check) -> MeshArrays:
    outline = _Outline(points)
    targets = outline.on_the_square(points[outline.order])

    def bend(nodes: Array) -> Array:
        nearest = _nearest_on_the_wall(nodes, targets)
        turns = [*_round_the_square(nodes[nearest]), 8], [*outline.places, 8]
        bent = outline.bent(nodes, lambda around: np.interp(around, *turns))
        bent[nearest] = points[outline.order]
        return bent

    # All of a ring is imaged, and its border is curved, so its cells are smaller.
    limit = edge_limit(targets, EDGE[2] / 2 * spacings(targets), GROWTH[2] / 3)
    _, bent, cells = graded(bricks(np.zeros(2), 1.0, half=False), limit, bend, check)
    return MeshArrays("triangle", 1, bent, cells.astype(np.int64))


def column(points: Array, axis: int, ends: Sequence[float], check: Check) -> MeshArrays:
    plan, outline = np.delete(points, axis, axis=1), _Outline(seen_along(points, axis))
    storeys = max(round((ends[1] - ends[0]) / np.ptp(plan, axis=0).max()), 1)
    height = (ends[1] - ends[0]) / (2 * storeys)
    targets = np.column_stack([outline.on_the_square(plan), (points[:, axis] - ends[0]) / height])
    cubes = [bricks(np.array([0.0, 0.0, 2 * storey + 1]), 1.0, half=False) for storey in range(storeys)]
    corners, numbers = np.unique(np.vstack([nodes[own.ravel()] for nodes, own in cubes]), axis=0, return_inverse=True)

    def bend(nodes: Array) -> Array:
        bent = np.insert(outline.bent(nodes[:, :2]), axis, ends[0] + height * nodes[:, 2], axis=1)
        bent[_nearest_on_the_wall(nodes, targets)] = points
        return bent

    near = edge_limit(targets, EDGE[3] * spacings(targets), GROWTH[3])

    def limit(places: Array) -> Array:
        return np.minimum(near(places), WALL_EDGE + 2 * (1 - np.abs(places[:, :2]).max(axis=1)))

    _, bent, cells = graded((corners, numbers.reshape(-1, 4)), limit, bend, check)
    return MeshArrays("tetrahedron", 1, bent, cells.astype(np.int64))
