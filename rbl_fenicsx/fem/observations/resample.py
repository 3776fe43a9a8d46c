"""Carrying a field from its own points to the mesh's nodes, without inventing values."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask, scramble
from rbl_fenicsx.fem.observations.nearby import bounds

Stencils = tuple[Indices, Array]  # for each node some points and their weights; all zero if uncovered
ALONE = RankSums()
_MIX = np.array([1, 3, 5], np.uint64)


class Grid(NamedTuple):
    """Pixels by their place along each axis: `numbers` has the point of each, or -1."""

    axes: list[Array]
    numbers: Indices


def relative(points: Array, nodes: Array, ranks: RankSums = ALONE) -> tuple[Array, Array]:
    """Rounded relative coordinates break the ties of regular grids alike in any units."""
    low, high = bounds(ranks, nodes)
    width = (high - low).max()
    spread = high - low > 1e-12 * width  # a plane mesh may have a third coordinate
    return np.round((points - low)[:, spread] / width, 11), np.round((nodes - low)[:, spread] / width, 11)


def resampling(
    points: Array, values: Array, nodes: Array, ranks: RankSums = ALONE, total: int = 0, owned: Mask | bool = True
) -> sparse.csr_matrix:
    """Return the matrix from the values at `points` to those at `nodes`.

    The points may be the nodes themselves, a pixel grid, or scattered. A node that they do not
    surround, or that would need a missing (NaN) value, gets an empty row. With several `ranks`
    each has some of the `total` points and its `owned` nodes, and they decide together.
    """
    points, nodes = relative(points, nodes, ranks)
    is_idle = not (len(points) and len(nodes))
    stencils = _same_nodes(points, nodes, ranks, total or len(points), owned)
    if stencils is None:
        grid = None if is_idle else grid_of(points)
        if ranks.any(grid is None and not is_idle) or grid is None:
            stencils = _scattered(points, nodes)
        else:
            stencils = _between_pixels(grid, nodes)
    return sparse.csr_matrix((len(nodes), len(points))) if is_idle else _as_matrix(*stencils, values)


def interpolation(grid: Grid, values: Array, nodes: Array) -> sparse.csr_matrix:
    """Return `resampling` for points that are known to be pixels."""
    return _as_matrix(*_between_pixels(grid, nodes), values)


def _as_matrix(columns: Indices, weights: Array, values: Array) -> sparse.csr_matrix:
    weights[np.abs(weights) < 1e-8] = 0
    weights[((weights != 0) & ((columns < 0) | np.isnan(values)[columns])).any(axis=1)] = 0
    weights /= np.where(weights.any(axis=1), weights.sum(axis=1), 1)[:, None]
    pointers = columns.shape[1] * np.arange(len(columns) + 1)
    matrix = sparse.csr_matrix((weights.ravel(), columns.ravel().clip(0), pointers), (len(columns), len(values)))
    matrix.eliminate_zeros()
    return matrix


def _spacing(tree: KDTree, points: Array) -> Array:
    return tree.query(points, k=[2])[0][:, 0]


def _identical(points: Array, nodes: Array) -> Indices:
    """Return the point at each node, or −1 where it takes a tree to tell."""
    theirs, ours = (
        scramble(np.rint(each * 2**28).astype(np.int64)) @ _MIX[: each.shape[1]] for each in (points, nodes)
    )
    order = np.argsort(theirs)
    found = order[np.searchsorted(theirs[order], ours).clip(0, len(order) - 1)]
    return np.where(np.abs(points[found] - nodes).max(axis=1) < 1e-10, found, -1)


def _same_nodes(points: Array, nodes: Array, ranks: RankSums, total: int, owned: Mask | bool) -> Stencils | None:
    nearest = _identical(points, nodes) if len(points) else np.zeros(len(nodes), int)
    gap, tree = (
        np.where((nearest < 0) | (not len(points)), np.inf, 0.0),
        cache(lambda: KDTree(points, balanced_tree=False)),
    )
    if len(points) and gap.any():
        rest = gap > 0
        gap[rest], nearest[rest] = tree().query(nodes[rest])
    matched = gap < 1e-9
    if ranks.any(not matched.all()):
        spacing = _spacing(KDTree(nodes, balanced_tree=False), nodes)
        matched |= gap < 0.05 * spacing  # coordinates that were saved with few digits
        counted = matched & owned
        if (count := ranks.sum(float(counted.sum()))) < 0.9 * total:
            return None
        # A coarser grid can sit on the nodes too, and must be interpolated.
        if ranks.sum(float(np.sum(_spacing(tree(), points[nearest[counted]]) > 1.3 * spacing[counted]))) > count / 2:
            return None
    return nearest[:, None], matched[:, None].astype(float)


def _axis_weights(axis: Array, x: Array) -> tuple[Indices, Array]:
    """Return the interval of each x and the weights of its two ends."""
    widths = np.diff(axis)
    cell = np.clip(np.searchsorted(axis, x) - 1, 0, len(widths) - 1)
    share = (x - axis[cell]) / widths[cell]
    beside = np.pad(widths, 1, mode="reflect" if len(widths) > 1 else "edge")
    is_gap = widths > 1.9 * np.maximum(beside[:-2], beside[2:])  # whole rows of pixels are missing
    # A pixel reaches half its width beyond its centre.
    covered = (np.abs(share - 0.5) <= 1.01) & (~is_gap[cell] | (np.abs(share - 0.5) > 0.5 - 1e-6))
    return cell, np.array([1 - share, share]) * covered


def grid_of(points: Array) -> Grid | None:
    axes, places = [], []
    for x in points.T:
        values, place = np.unique(x, return_inverse=True)
        distinct = np.append(True, np.diff(values) > 1e-6 * np.ptp(x))
        axes.append(values[distinct])
        places.append((np.cumsum(distinct) - 1)[place])
    shape = [len(axis) for axis in axes]
    if min(shape) < 2 or np.prod(shape, dtype=float) > min(5 * len(points), len(points) ** 1.5):
        return None
    index = np.full(shape, -1)
    index[tuple(places)] = np.arange(len(points))
    if not (index[1:] >= 0)[index[:-1] >= 0].mean() > 0.6:  # a staggered lattice, not pixels with holes
        return None
    return Grid(axes, index)


def _between_pixels(grid: Grid, nodes: Array) -> Stencils:
    axes, index = grid
    cells, shares = zip(*map(_axis_weights, axes, nodes.T), strict=True)
    corners = list(itertools.product((0, 1), repeat=len(axes)))
    columns = [index[tuple(cell + end for cell, end in zip(cells, corner, strict=True))] for corner in corners]
    weights = [np.prod([share[end] for share, end in zip(shares, corner, strict=True)], axis=0) for corner in corners]
    return np.array(columns).T.copy(), np.array(weights).T.copy()


def _scattered(points: Array, nodes: Array) -> Stencils:
    dimension = points.shape[1]
    columns, weights = np.zeros((len(nodes), dimension + 1), dtype=int), np.zeros((len(nodes), dimension + 1))
    try:
        simplices = (triangulation := Delaunay(points)).simplices
    except (QhullError, ValueError):  # too few points, or all on a line
        return columns, weights
    # A simplex much longer than the local spacing bridges a hole in the data.
    reach = KDTree(points).query(points, k=[min(3 * dimension + 1, len(points))])[0][:, 0]
    corners = points[simplices]
    pairs = itertools.combinations(range(dimension + 1), 2)
    longest = np.max([np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in pairs], axis=0)
    sound = (longest <= 2.2 * reach[simplices].mean(axis=1)) & np.isfinite(triangulation.transform[:, 0, 0])
    depth = np.full(len(nodes), -0.3)  # a curved boundary leaves nodes a little outside

    def offer(rows: Indices, simplex: Indices) -> None:
        transform = triangulation.transform[simplex]
        shares = np.einsum("pij,pj->pi", transform[:, :-1], nodes[rows] - transform[:, -1])
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        better = shares.min(axis=1) > depth[rows]
        rows, shares = rows[better], shares[better]
        columns[rows], weights[rows], depth[rows] = simplices[simplex[better]], shares, shares.min(axis=1)

    home = triangulation.find_simplex(nodes)
    found = (home >= 0) & sound[home]
    offer(np.flatnonzero(found), home[found])
    if sound.any() and not found.all():
        nearby = KDTree(corners[sound].mean(axis=1)).query(
            nodes[~found], k=range(1, min(12 * dimension, sound.sum()) + 1)
        )
        for choice in nearby[1].T:
            offer(np.flatnonzero(~found), np.flatnonzero(sound)[choice])
    return columns, weights
