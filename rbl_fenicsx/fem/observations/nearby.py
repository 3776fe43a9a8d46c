"""Readings at many points, of which each rank sees only some. All functions are collective."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask, keyed_uniform
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.parallel import gather_rows, unlimited

MANY = 50_000  # points, up to which one rank may hold them all
BLOCK = 1_000  # points that are sampled together, so that most have their neighbours


class Points(NamedTuple):
    """This rank's readings, with a number for each that tells it from all others."""

    points: Array
    values: Array
    keys: Indices


def bounds(ranks: RankSums, points: Array) -> tuple[Array, Array]:
    high, low = ranks.max(np.array([points.max(axis=0, initial=-np.inf), -points.min(axis=0, initial=np.inf)]))
    return -low, high


def usual_spacing(extent: Array, count: float) -> float:
    sides = extent[extent > 1e-9 * extent.max()]
    return float(sides.prod() / count) ** (1 / max(len(sides), 1))


def near(domain: Domain, given: Points, nodes: Array, margin: float) -> Points:
    """Return all ranks' readings that lie within a margin of the box around this rank's nodes."""
    comm, axes = unlimited(domain.comm), np.ascontiguousarray(given.points.T)
    if comm.size == 1:
        return given
    parts = []
    for low, high in comm.allgather((nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf))):
        inside = np.isfinite(low[0]) & np.all(
            (axes >= low[:, None] - margin) & (axes <= high[:, None] + margin), axis=0
        )
        parts.append([part[inside] for part in given])
    return Points(*map(np.concatenate, zip(*comm.alltoall(parts), strict=True)))


def in_sample(ranks: RankSums, points: Array) -> Mask:
    """Mark all of a few points, and of many those in some blocks. The ranks make no difference."""
    if (count := ranks.sum(float(len(points)))) <= MANY:
        return np.ones(len(points), bool)
    (low, high), chosen = bounds(ranks, points), np.zeros(len(points), np.int64)
    # The odd offset keeps round-off from deciding for nodes that lie on a block's border.
    for axis in np.floor((points - low) / usual_spacing(high - low, count / BLOCK) + 0.1234).astype(np.int64).T:
        chosen = chosen * 2**20 + axis
    draws, share = (keyed_uniform(chosen) + 1) / 2, MANY / count
    while ranks.sum(float(np.sum(draws < share))) < MANY / 2:  # crowded points fill few blocks
        share *= 2
    return draws < share


def sample(domain: Domain, points: Array, *columns: Array) -> list[Array]:
    """Return on rank 0 the points `in_sample` and their rows, with x fastest."""
    chosen = in_sample(domain.ranks, points)
    parts = [gather_rows(domain.comm, part[chosen]) for part in (points, *columns)]
    order = np.lexsort(np.round((parts[0] - domain.low) / domain.extent.max(), 9).T)
    return [part[order] for part in parts]
