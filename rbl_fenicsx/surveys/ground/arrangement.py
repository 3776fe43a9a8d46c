"""What the electrodes' positions say: a line, a ring or an area, and where the surface is."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.electrode_arrays import is_remote
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import format_point

Body = Literal["ground", "ring"]

MOST_BENDING = 0.1  # of a distance between two electrodes, by laying a line straight; that of a right angle is 0.41
STEEPEST_GROUND = 2.0  # rise over run; soil and scree stand at less than 1


@dataclass
class Arrangement:
    """Attributes:
    points: The electrodes in the mesh's coordinates, of which the last is up.
    surface: Points that the ground's surface passes through. A ring has none.
    notes: What was assumed or changed.
    """

    points: Array
    surface: Array | None
    notes: list[str] = field(default_factory=list)


def spacings(points: Array) -> Array:
    """Return each point's distance from its nearest neighbour."""
    return KDTree(points).query(points, k=2)[0][:, 1]


def heights(surface: Array, places: Array) -> Array:
    """Interpolate by a sum of cones. Along a line that is the polygon through the points, level beyond its ends."""
    known, level = surface[:, :-1], surface[0, -1]
    if not np.ptp(surface[:, -1]):
        return np.full(len(places), level)
    ones = np.ones((len(known), 1))
    system = np.block([[cdist(known, known), ones], [ones.T, np.zeros((1, 1))]])
    weights = np.linalg.solve(system, np.append(surface[:, -1] - level, 0.0))
    parts = np.array_split(places, 1 + len(places) * len(known) // 1_000_000)
    return level + weights[-1] + np.concatenate([cdist(part, known) @ weights[:-1] for part in parts])


def _is_ring(points: Array) -> bool:
    """Whether plane points go all the way round their middle, with no wide gap and none near the middle."""
    offsets = points - points.mean(axis=0)
    radii, loop = np.hypot(*offsets.T), offsets[np.argsort(np.arctan2(*offsets.T))]
    gaps = np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1)
    # Two electrodes may be missing in one place. Two wide gaps are the ends of a pair of boreholes.
    is_closed = (np.sort(gaps)[-2:] < np.array([2.5, 3.5]) * np.median(spacings(points))).all()
    return len(points) >= 6 and radii.min() > 0.4 * radii.max() and bool(is_closed)


def _straightened(points: Array) -> tuple[Array, float, str]:
    """Return distance and elevation, the largest share by which that changes a distance, and words for it."""
    near = ~is_remote(points)
    plan = points[:, :2] - points[near, :2].mean(axis=0)
    if not np.ptp(points[:, 1]):
        return points[:, ::2], 0.0, ""
    direction = np.linalg.svd(plan[near], full_matrices=False)[2][0]
    direction *= 1 if (plan[near][-1] - plan[near][0]) @ direction >= 0 else -1
    projected = plan @ direction
    order = np.flatnonzero(near)[np.argsort(projected[near], kind="stable")]
    walked = projected.copy()
    walked[order[1:]] = projected[order[0]] + np.cumsum(np.linalg.norm(np.diff(plan[order], axis=0), axis=1))

    def bending(distances: Array) -> float:
        return float(np.abs(pdist(np.column_stack([distances, points[:, 2]])[near]) / pdist(points[near]) - 1).max())

    distances = min(projected, walked, key=bending)
    distances[~near] = np.copysign(np.hypot(*plan[~near].T), projected[~near])
    east, north = points[order[0], :2]
    note = f"x is the distance from ({east:.10g}, {north:.10g}) at a bearing of "
    note += f"{np.degrees(np.arctan2(*direction)) % 360:.0f}°"
    if (aside := np.abs(plan[near] @ [-direction[1], direction[0]]).max()) > 1e-4 * np.ptp(projected[near]):
        note += f"; electrodes up to {aside:.2g} beside the line were moved onto it, which changes their distances "
        note += f"by at most {bending(distances):.1%}"
    note += "; remote electrodes were swung into the line at their distance" * bool((~near).any())
    return np.column_stack([distances - distances[order[0]], points[:, 2]]), bending(distances), note


def _surface(points: Array, level: float | None, marked: Mask | None) -> tuple[Array, str]:
    """Return points of the surface, and words for them. An electrode with another steeply above it is in a borehole."""
    plan, up = points[:, :-1], points[:, -1]
    if level is not None:
        if up.max() > level + 1e-6 * np.ptp(points, axis=0).max():
            raise InputError(
                f"an electrode is at the elevation {up.max():g}, above surface = {level:g}. Raise "
                "surface, or leave it out to have the ground follow the electrodes."
            )
        return np.append(plan[0], level)[None], f"level ground at the elevation {level:g}"
    if marked is not None and not marked.all():
        return points[~marked], f"the surface through the {(~marked).sum()} electrodes that are not marked as buried"
    rise, run = up - up[:, None], cdist(plan, plan)
    is_under = rise > STEEPEST_GROUND * run
    deep = is_under.sum(axis=1) > 1  # one steep step alone is a bank or a wall, unless it is sheer
    buried = (is_under.any(axis=1) & (deep | is_under[deep].any(axis=0))) | (rise > 10 * run).any(axis=1)
    if marked is not None and up.max() >= 0:
        raise InputError("all electrodes are marked as buried. Give the ground's elevation as surface in [mesh].")
    if marked is not None:
        return np.append(plan[0], 0.0)[None], "level ground at the elevation 0 (else set surface)"
    if not buried.any():
        return points, "the surface through the electrodes" if np.ptp(up) else "level ground"
    # What stands steeply over a borehole's second electrode is its top; deeper ones have half the line above them.
    steps = np.where(is_under, cdist(points, points), np.inf)
    tops = np.isin(np.arange(len(up)), steps[buried].argmin(axis=1)) & ~buried
    in_the_open = ~buried & ~tops
    if in_the_open.any():
        depths = heights(points[in_the_open], plan) - up
        on_top = in_the_open | (tops & (depths < 0.5 * np.median(steps[buried].min(axis=1))))
        return points[on_top], f"{(~on_top).sum()} electrodes in boreholes, under the surface through the others"
    if up.max() <= 0:
        return np.append(plan[0], 0.0)[None], "boreholes under level ground at the elevation 0 (else set surface)"
    return points[tops], "boreholes whose highest electrodes are at the surface (else set surface)"


def _checked(positions: Array) -> Array:
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or len(positions) < 2:
        raise InputError(
            f"the electrodes' positions have shape {positions.shape}. Give two or more rows of distance and elevation, "
            "or of x, y and z."
        )
    if not np.isfinite(positions).all():
        raise InputError(f"electrode {np.isfinite(positions).all(axis=1).argmin() + 1} has no position. Give it one.")
    if twins := sorted(KDTree(positions).query_pairs(1e-7 * np.ptp(positions, axis=0).max())):
        first, second = twins[0]
        raise InputError(
            f"electrodes {first + 1} and {second + 1} are both at {format_point(positions[first])}. List each one once."
        )
    return positions


def arrange(
    positions: Array, body: Body | None, profile: bool | None, level: float | None, buried: Mask | None
) -> Arrangement:
    """Rows of two numbers are distance and elevation, or the plane of a ring. A `profile` lays any line straight."""
    points, notes = _checked(positions), []
    varying = np.ptp(points, axis=0) > 1e-6 * np.ptp(points, axis=0).max()
    plane = points[:, varying]
    if body != "ground" and level is None and not np.any(buried) and varying.sum() == 2 and _is_ring(plane):
        return Arrangement(plane, None, ['a closed section inside the ring of electrodes (else set body = "ground")'])
    if body == "ring":
        raise InputError(
            'body = "ring" needs six or more electrodes that go all the way round, in one plane of the coordinates, '
            "and no surface. Give their x and y, or a mesh of your own."
        )
    if points.shape[1] == 3:
        section, bending, note = _straightened(points)
        if bending <= MOST_BENDING or (profile and bending < 0.5):
            points, notes = section, [note] * bool(note)
        elif profile:
            raise InputError("profile needs electrodes along one line, but these cover an area. Leave profile out.")
    near, points = ~is_remote(points), points.copy()
    surface, note = _surface(points[near], level, None if buried is None else buried[near])
    if (lifted := heights(surface, points[~near, :-1]) != points[~near, -1]).any():
        points[~near, -1] = heights(surface, points[~near, :-1])
        notes.append(f"the elevation of {lifted.sum()} remote electrodes was taken from the nearer ones")
    return Arrangement(points, surface, [note, *notes])
