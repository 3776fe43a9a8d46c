"""Checks on readings that come as points and values."""

import numpy as np
from numpy.typing import ArrayLike

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import span_of
from rbl_fenicsx.fem.measured import Field, Origin
from rbl_fenicsx.fem.observations.nearby import MANY, bounds
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import gather_rows, on_root


def checked_points(domain: Domain, points: ArrayLike | None, origin: Origin, check_units: bool) -> Array:
    """Return a row of the mesh's dimension for each point, in what look like the mesh's units."""
    rows, dimension = np.asarray(points, dtype=float), domain.axes
    rows = rows[:, None] if rows.ndim == 1 and domain.dimension == 1 else rows
    if rows.ndim != 2 or domain.spread_axes[rows.shape[1] :].any() or rows.shape[1] > 3 or not len(rows):
        raise InputError(f"{origin.name}: the points have shape {rows.shape}. Give rows of {dimension} coordinates.")
    if not np.isfinite(rows).all():
        row = origin.row(int(np.argmin(np.isfinite(rows).all(axis=1))))
        raise InputError(f"{origin.name}, {row}: a coordinate is missing. Fill it in, or remove the row.")
    ranges = np.ptp(rows, axis=0)
    for axis in range(rows.shape[1]):
        if not domain.spread_axes[axis : axis + 1].any() and ranges[axis] > 1e-6 * np.ptp(np.delete(rows, axis, 1)):
            name, shape = "xyz"[axis], "a line" if domain.dimension == 1 else "plane"
            remedy = f"Use a {domain.dimension + 1}D mesh, or remove {name}"
            raise InputError(f"{origin.name}: {name} varies, but the mesh is {shape}. {remedy}.")
    rows = np.column_stack([rows[:, :dimension], np.tile(domain.low[len(ranges) :], (len(rows), 1))])
    if check_units:
        _check_units(domain, rows, origin)
    return rows


def checked_shares(domain: Domain, field: Field) -> tuple[Array, Array]:
    """The same checks for a field's shares, of which rank 0 sees a sample and the extremes. Collective."""
    points, values, comm = np.asarray(field.points, float), np.asarray(field.values, float), domain.comm
    count, missing = domain.ranks.sum(np.array([len(values), np.sum(~np.isfinite(values))], float))
    if domain.ranks.any(not np.isfinite(points).all()) or missing == count:
        raise InputError(f"{field.origin.name}: a coordinate, or every reading, is missing. Save it again.")
    if missing:
        domain.warn(f"{field.origin.name}: left out {missing:.0f} missing of {count:.0f} readings.")
    some = np.vstack([*bounds(domain.ranks, points), gather_rows(comm, points[:: int(count) // MANY + 1])])
    on_root(comm, lambda: checked_points(domain, some, field.origin, field.check_units))
    rows = np.column_stack([points[:, : domain.axes], np.tile(domain.low[points.shape[1] :], (len(points), 1))])
    return rows, np.where(np.isfinite(values), values, np.nan)


def _check_units(domain: Domain, points: Array, origin: Origin) -> None:
    def share_inside(scale: float) -> float:
        margin = 0.05 * domain.extent.max()
        return float(
            ((scale * points >= domain.low - margin) & (scale * points <= domain.high + margin)).all(axis=1).mean()
        )

    reach, mesh_reach = np.abs(points).max(), np.abs([domain.low, domain.high]).max()
    if reach == 0:
        return
    scale = 10.0 ** np.floor(np.log10(1.05 * mesh_reach / reach))
    too_large = scale < 1 and share_inside(1) < 0.2 and share_inside(scale) > 0.8
    too_large |= np.ptp(points, axis=0).max() > 5 * domain.extent.max() and share_inside(1) < 0.2
    too_small = scale > 1 and share_inside(scale) > 0.8 and len(points) > 2
    if too_large or too_small:
        raise InputError(
            f"{origin.name}: the points seem to be in another length unit than the mesh. They span "
            f"{span_of(points.min(axis=0), points.max(axis=0))}, and the mesh {span_of(domain.low, domain.high)}. "
            f"Convert them, for example with scale = {scale:g} in data; "
            "scale = 1 (in Python, check_units=False) says that they are right."
        )


def checked_values(values: ArrayLike | None, count: int, origin: Origin, kind: str = "point") -> Array:
    """Return one value for each of `count` points, and warn of those that are missing."""
    column = np.asarray(values, dtype=float)
    if column.shape != (count,):
        raise InputError(
            f"{origin.name}: there are {count} {kind}s and values of shape {column.shape}. Give one a {kind}."
        )
    missing = ~np.isfinite(column)
    if missing.all():
        raise InputError(f"{origin.name}: every reading is missing. Check the column.")
    if missing.any():
        first = origin.row(int(np.argmax(missing)))
        log.warning(f"{origin.name}: left out {missing.sum()} missing of {count} readings, the first at {first}.")
    return np.where(missing, np.nan, column)
