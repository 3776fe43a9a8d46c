"""What the electrodes' positions say: a line, a ring, a column or an area, and where the surface is."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.electrode_arrays import is_remote
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import format_point

Body = Literal["ground", "ring", "column"]

MOST_BENDING = 0.1  # of a distance between two electrodes, by laying a line straight; that of a right angle is 0.41
STEEPEST_GROUND = 2.0  # rise over run; soil and scree stand at less than 1
WIDEST = 1e7  # the electrodes' spread over their least distance, for which a mesh has enough digits
TWINS = 0.02  # of the distance to all others: one electrode that two lines have each located


class Choices(NamedTuple):
    """What is said of the body, as in [mesh]. `buried` marks electrodes."""

    body: Body | None = None
    profile: bool | None = None
    surface: float | None = None
    ends: Sequence[float] | None = None
    buried: Mask | None = None


@dataclass
class Arrangement:
    """Attributes:
    points: The electrodes in the mesh's coordinates, of which the last is up.
    surface: Points that the ground's surface passes through. A ring or a column has none.
    notes: What was assumed or changed.
    axis: The one along which a column lies, and `ends` where it ends.
    """

    points: Array
    surface: Array | None
    notes: list[str] = field(default_factory=list)
    axis: int = 2
    ends: Sequence[float] = ()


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


def _firsts(points: Array, reach: Array | float) -> Indices:
    """Return for each point the first that lies within reach of it."""
    return np.array([min(near) for near in KDTree(points).query_ball_point(points, reach)])


def seen_along(points: Array, axis: int) -> Array:
    """Return the places of a column's electrodes across its axis, once for all that stand in one string."""
    plan = np.delete(points, axis, axis=1)
    return plan[np.unique(_firsts(plan, spacings(points).min() / 4))]


def _column_axis(points: Array) -> int | None:
    """Return the axis along which the electrodes look like rings, or like a few strings round a circle."""
    for axis in (2, 1, 0) if points.shape[1] == 3 else ():
        plan = seen_along(points, axis)
        if len(plan) < 4 or not np.ptp(points[:, axis]):
            continue
        radii = np.linalg.norm(plan - plan.mean(axis=0), axis=1)
        if _is_ring(plan) or (radii.min() > 0.9 * radii.max() and spacings(plan).min() > radii.max()):
            return axis
    return None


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


def require_lengths(points: Array) -> None:
    """A thousandth of a degree is 100 m, and nobody puts electrodes a millimetre apart so far from the origin."""
    plan = np.unique(points[:, :2], axis=0)
    if len(plan) < 3 or not plan.any(axis=0).all() or (spacing := np.median(spacings(plan))) > 2e-3:
        return
    if max(1.0, 50 * np.ptp(plan, axis=0).max()) < np.abs(plan).max() <= 360:
        raise InputError(
            f"the electrodes stand {spacing:.2g} apart at {format_point(plan[0])}, so their x and y seem to be "
            "degrees. Project them to metres, as with UTM, and give that table as electrodes. If they are metres, "
            "count them from one of the electrodes."
        )


def shared_places(positions: Array) -> tuple[Indices, Indices]:
    """Return the electrodes that are the first at their place, and for every electrode which of those it is."""
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or len(np.unique(positions, axis=0)) < 2:
        raise InputError(
            f"the electrodes' positions have shape {positions.shape}. Give two or more different rows of distance and "
            "elevation, or of x, y and z."
        )
    if not np.isfinite(positions).all():
        raise InputError(f"electrode {np.isfinite(positions).all(axis=1).argmin() + 1} has no position. Give it one.")
    beyond = np.nan_to_num(KDTree(np.unique(positions, axis=0)).query(positions, k=3)[0][:, 2], posinf=0.0)
    firsts = _firsts(positions, TWINS * np.minimum(beyond, np.median(beyond)))
    kept, rows = np.unique(firsts[firsts], return_inverse=True)
    if np.ptp(positions, axis=0).max() > WIDEST * spacings(positions[kept]).min():
        far = np.linalg.norm(positions - np.median(positions, axis=0), axis=1).argmax()
        raise InputError(
            f"electrode {far + 1} at {format_point(positions[far])} is too far from the others for one mesh. Correct "
            "its position or, if it is a remote one, take it from the list and call it 0 in the readings."
        )
    return kept, rows


def _ring_of(points: Array) -> Array | None:
    varying = np.ptp(points, axis=0) > 1e-6 * np.ptp(points, axis=0).max()
    return points[:, varying] if varying.sum() == 2 and _is_ring(points[:, varying]) else None


def possible_bodies(points: Array, said: Choices) -> dict[str, Choices]:
    """Return the bodies that the positions allow beside what is said, if there are several. The usual one is first."""
    if said.surface is not None or np.any(said.buried) or said.profile is not None or said.ends is not None:
        return {}
    bodies, ground = {}, said._replace(body="ground")
    if said.body in (None, "ring") and _ring_of(points) is not None:
        bodies = {"a trunk": said._replace(body="ring", profile=True)}
        bodies["a flat tank"] = said._replace(body="ring", profile=False)
        bodies |= {"open ground": ground} if said.body is None and not np.ptp(points[:, -1]) else {}
    elif said.body is None and _column_axis(points) is not None:
        bodies = {"open ground": ground, "a column": said._replace(body="column")}
    return bodies


def _as_column(points: Array, said: Choices) -> Arrangement:
    if (axis := _column_axis(points)) is None or said.body not in (None, "column") or said.surface is not None:
        raise InputError(
            'body = "column" and ends need rings of four or more electrodes, stacked along x, y or z, and no surface. '
            "Give such positions, or a mesh of your own."
        )
    low, high = points[:, axis].min(), points[:, axis].max()
    # Beyond the last current electrode, the potential evens out within about a radius.
    beyond = np.ptp(np.delete(points, axis, axis=1), axis=0).max()
    ends = (low - beyond, high + beyond) if said.ends is None else said.ends
    if len(ends) != 2 or not -np.inf < ends[0] <= low < high <= ends[1] < np.inf:
        raise InputError(f"ends = {list(ends)} must hold the electrodes, which reach from {low:g} to {high:g}.")
    note = f"a closed column from {'xyz'[axis]} = {ends[0]:.4g} to {ends[1]:.4g}" + " (else set ends)" * (not said.ends)
    return Arrangement(points, None, [note], axis, ends)


def arrange(points: Array, said: Choices) -> Arrangement:
    """Rows of two numbers are distance and elevation, or the plane of a ring. A `profile` lays any line straight."""
    (body, profile, level, ends, buried), notes = said, []
    if body == "column" or ends is not None:
        return _as_column(points, said)
    if body != "ground" and level is None and not np.any(buried) and (ring := _ring_of(points)) is not None:
        return Arrangement(ring, None, ['a closed section inside the ring of electrodes (else set body = "ground")'])
    if body == "ring":
        raise InputError(
            'body = "ring" needs six or more electrodes that go all the way round, in one plane of the coordinates, '
            'and no surface. Give their x and y, or for stacked rings body = "column", or a mesh of your own.'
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
