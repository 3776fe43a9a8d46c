"""Two measures of the slope of a function that is constant on each subdomain, with no favoured direction."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Indices


class Lengths(NamedTuple):
    """Differences x[plus] − x[minus] times `scale`, in groups that each have a Euclidean length.

    Attributes:
        group: The group of each difference, in rising order.
        measure: The part of the domain that each group stands for.
        width: The distance across which it takes its differences.
    """

    plus: Indices
    minus: Indices
    scale: Array
    group: Indices
    measure: Array
    width: Array

    def weighted(self, factors: Array) -> "Lengths":
        """Multiply each group's measure by the mean of `factors` over the subdomains in it."""
        at_ends = (factors[self.plus] + factors[np.where(self.minus < 0, self.plus, self.minus)]) / 2
        sums, counts = (np.bincount(self.group, part, len(self.measure)) for part in (at_ends, None))
        return self._replace(measure=self.measure * sums / np.maximum(counts, 1))


def _directions(dimension: int) -> Array:
    """Return unit vectors that cover half of the circle or sphere evenly."""
    steps = np.arange(12 * dimension - 12) + 0.5
    if dimension == 2:
        angles = np.pi * steps / len(steps)
        return np.array([np.cos(angles), np.sin(angles)])
    heights, angles = steps / len(steps), np.pi * (1 + 5**0.5) * steps
    return np.array([*((1 - heights**2) ** 0.5 * np.array([np.cos(angles), np.sin(angles)])), heights])


def _arms(graph: SubdomainGraph, links: sparse.csr_matrix) -> tuple[Indices, Indices, Array, Array]:
    """Return each link's subdomain, its other end, its direction and its length."""
    own, other = links.nonzero()
    arms = graph.centroids[other] - graph.centroids[own]
    between = np.linalg.norm(arms, axis=1)
    directions = np.where(between[:, None] > 1e-9, arms / np.maximum(between, 1e-9)[:, None], arms.shape[1] ** -0.5)
    return own, other, directions, graph.distances(own, other)


def _even_weights(own: Indices, directions: Array, weights: Array, power: int) -> Array:
    """Adjust weights until Σ weight · |e · direction|^power over a subdomain's links is near 1 for every e.

    The multiplicative updates of Richardson and Lucy keep them positive.
    """
    weights = weights.copy()
    starts = np.flatnonzero(np.diff(own, prepend=-1))
    for first, last in zip(starts[::2000], [*starts[2000::2000], len(own)], strict=False):  # runs that stay in cache
        run, members = slice(first, last), own[first:last] - own[first]
        shares = np.abs(directions[run] @ _directions(directions.shape[1])) ** power
        sums, totals = sparse.csr_matrix((weights[run], (members, np.arange(last - first)))), shares.sum(axis=1)
        for _ in range(12):
            sums.data *= np.einsum("le,le->l", shares, (1 / (sums @ shares + 1e-300))[members]) / totals
        weights[run] = sums.data
    return weights


def _adjacency(graph: SubdomainGraph) -> sparse.csr_matrix:
    links = sparse.csr_matrix((graph.areas, tuple(graph.ends)), (len(graph.sizes),) * 2)
    return (links + links.T).sorted_indices()


def gradient_lengths(graph: SubdomainGraph) -> Lengths:
    """Return a group for each subdomain, whose length is that of the gradient there."""
    links = _adjacency(graph)
    own, other, directions, distances = _arms(graph, links)
    weights = _even_weights(own, directions, links.data * distances, 2)
    return Lengths(other, own, weights**0.5 / distances, own, graph.sizes, graph.widths)


def pair_slopes(graph: SubdomainGraph) -> Lengths:
    """Return a group for each pair of subdomains that are at most two borders apart.

    By the Cauchy–Crofton formula, their weighted sum measures an edge's length whichever way it runs.
    """
    count, links = len(graph.sizes), _adjacency(graph)
    near = links + links @ links
    near.setdiag(0)
    near.eliminate_zeros()
    own, other, directions, distances = _arms(graph, near.sorted_indices())
    weights = _even_weights(own, directions, graph.sizes[other] / distances**2, 1) * graph.sizes[own]
    pairs = sparse.coo_matrix((weights, (np.minimum(own, other), np.maximum(own, other))), (count, count))
    pairs.sum_duplicates()
    distances = graph.distances(pairs.row, pairs.col)
    return Lengths(pairs.row, pairs.col, 1 / distances, np.arange(pairs.nnz), pairs.data, distances)
