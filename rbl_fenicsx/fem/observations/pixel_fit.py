"""Averaging pixels that are finer than the mesh.

A mean about each node would be biased at the image's edges and at the kinks of u, which lie on the cells' sides. So
each cell fits a polynomial to its own pixels, and a node takes the mean of its cells' fits, weighted by precision.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.observations.resample import Grid

PIXELS_AT_ONCE = 200_000
PIXELS_A_TERM = 5  # from here on a cell fits one degree more, so that the curvature of u leaves no bias at the nodes
FEWEST_PRESENT = 0.75  # the share of a cell's pixels that must have readings
LARGEST_VARIANCE = 1.5  # in pixels' variances; past it a fit must at least beat the interpolation


def _batches(sizes: Indices) -> Iterator[Indices]:
    """Yield the cells that have pixels, with those of a like size together."""
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    while len(order):
        batch, order = np.split(order, [PIXELS_AT_ONCE // sizes[order[0]] + 1])
        yield batch


def _inside(corners: Array, points: Array) -> Mask:
    """A pixel on a side belongs to both cells."""
    ring = corners if corners.shape[1] == 3 else corners[:, [0, 1, 3, 2]]
    sides = np.roll(ring, -1, axis=1) - ring
    normals = sides[..., ::-1] * [-1, 1]
    twice_area = np.einsum("cd,cd->c", normals[:, 0], sides[:, 1])
    normals /= twice_area[:, None, None]
    return (points @ normals.transpose(0, 2, 1) - np.einsum("csd,csd->cs", normals, ring)[:, None] > -1e-7).all(axis=2)


def _monomials(corners: Array, points: Array, exponents: list[tuple[int, int]]) -> Array:
    """Evaluate them in coordinates along each cell's sides."""
    sides = corners[:, 1:3] - corners[:, :1]
    if corners.shape[1] == 4:
        sides = (sides + corners[:, 3:] - corners[:, [2, 1]]) / 2
    local = 2 * (points - corners.mean(axis=1, keepdims=True)) @ np.linalg.inv(sides)
    return np.stack([local[..., 0] ** i * local[..., 1] ** j for i, j in exponents], axis=2)


def _fit(nodes: Array, corners: int, points: Array, used: Mask, exponents: list[tuple[int, int]]) -> Array:
    """Return the weight of each pixel in the fit at each node of its cell; zeros where the pixels fix no fit."""
    design = _monomials(nodes[:, :corners], points, exponents) * used[..., None]
    gram = design.transpose(0, 2, 1) @ design
    spectrum = np.linalg.eigvalsh(gram)
    sound = spectrum[:, 0] > 1e-7 * spectrum[:, -1]
    gram[~sound] = np.eye(len(exponents))
    at_nodes = _monomials(nodes[:, :corners], nodes, exponents) * sound[:, None, None]
    return (design @ np.linalg.solve(gram, at_nodes.transpose(0, 2, 1))).transpose(0, 2, 1)


def _weights(nodes: Array, corners: int, points: Array, used: Mask) -> Array:
    degree = 1 if nodes.shape[1] == corners else 2
    pairs = list(itertools.product(range(degree + 2), repeat=2))
    own = [(i, j) for i, j in pairs if (i + j if corners == 3 else max(i, j)) <= degree]
    richer = [(i, j) for i, j in pairs if (i, j) in own or i + j <= degree + 1]
    weights = np.zeros((*nodes.shape[:2], points.shape[1]))
    for exponents, fewest in ((richer, PIXELS_A_TERM * len(richer)), (own, len(own))):
        cells = (used.sum(axis=1) >= fewest) & ~weights.any(axis=(1, 2))
        weights[cells] = _fit(nodes[cells], corners, points[cells], used[cells], exponents)
    return weights


def _pixel_ranges(grid: Grid, corners: Array) -> tuple[Indices, Indices]:
    """Return the first pixel of each cell's box, and how many it spans. A cell that leaves the image has none."""
    firsts, spans = [], []
    for axis, low, high in zip(grid.axes, corners.min(axis=1).T, corners.max(axis=1).T, strict=True):
        step = np.diff(axis).min()
        first, end = np.searchsorted(axis, [low - 1e-6 * step, high + 1e-6 * step])
        margin = np.maximum(0.51 * step, 0.05 * (high - low))
        firsts.append(first)
        spans.append((end - first) * (low > axis[0] - margin) * (high < axis[-1] + margin))
    return np.array(firsts), np.array(spans)


def averaging(
    grid: Grid, values: Array, nodes: Array, cells: Indices, corners: int, interpolation: sparse.csr_matrix
) -> sparse.csr_matrix:
    """Return the matrix from pixels to nodes. Where pixels are too few to fit, it has the rows of `interpolation`.

    Args:
        cells: The nodes of each cell of a plane mesh, beginning with its `corners` corners.
    """
    firsts, spans = _pixel_ranges(grid, nodes[cells[:, :corners]])
    sizes, precision = spans.prod(axis=0), np.zeros(len(nodes))
    blocks, owners = [sparse.csr_matrix((0, len(values)))], [np.zeros(0, dtype=int)]
    for batch in _batches(np.where(sizes >= cells.shape[1], sizes, 0)):
        counter = np.arange(sizes[batch[0]])
        in_box = counter < sizes[batch, None]
        places = firsts[:, batch, None] + np.array(np.divmod(counter * in_box, spans[1, batch, None]))
        pixels, own_nodes = grid.numbers[tuple(places)], nodes[cells[batch]]
        points = np.stack([axis[place] for axis, place in zip(grid.axes, places, strict=True)], axis=2)
        points, own_nodes = points - own_nodes[:, :1], own_nodes - own_nodes[:, :1]
        inside = in_box & _inside(own_nodes[:, :corners], points)
        used = inside & (pixels >= 0) & np.isfinite(values[pixels])
        used &= (used.sum(axis=1) >= FEWEST_PRESENT * inside.sum(axis=1))[:, None]
        weights = _weights(own_nodes, corners, points, used)
        variance = (weights**2).sum(axis=2)
        own_precision = np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
        np.add.at(precision, cells[batch], own_precision)
        kept = np.broadcast_to(used[:, None], weights.shape) & (variance > 0)[..., None]
        entries = (weights * own_precision[..., None])[kept], np.broadcast_to(pixels[:, None], weights.shape)[kept]
        pointers = np.append(0, np.cumsum(kept.sum(axis=2)))
        blocks.append(sparse.csr_matrix((*entries, pointers), (variance.size, len(values))))
        owners.append(cells[batch].ravel())
    plain_variance = np.asarray(interpolation.multiply(interpolation).sum(axis=1)).ravel()
    fitted = precision * np.maximum(LARGEST_VARIANCE, plain_variance) >= 1 - 1e-9
    owner = np.concatenate(owners)
    shares = np.divide(1, precision, out=np.zeros_like(precision), where=fitted)[owner]
    mean = sparse.csr_matrix((shares, (owner, np.arange(len(owner)))), (len(nodes), len(owner)))
    stacked, blocks = sparse.vstack(blocks, format="csr"), []
    return sparse.csr_matrix(mean @ stacked + sparse.diags(1.0 - fitted) @ interpolation)
