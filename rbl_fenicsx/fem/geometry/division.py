"""Subdomains that are found by dividing: subdomains = "auto". All functions are collective."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import Place
from rbl_fenicsx.fem.geometry.subdomains import Subdomains, tag_labels

FIRST_COUNT = 500  # at least; with fewer, a step costs no less and a small body can be missed
EVEN = 0.05  # a deviation of ln(start) within a subdomain that its mean may stand for


class Divider:
    """Cuts subdomains through the middle of their cells, so that the parts follow a mesh's grading.

    Args:
        finest: Subdomains that are never cut; by default the mesh's blocks, or else its cells.
    """

    def __init__(self, domain: Domain, finest: Subdomains | None = None) -> None:
        self._domain, self._finest = domain, finest
        self._blocks = domain.blocks if finest is None else None
        if self._blocks is not None:
            self._middles = self._blocks.T
            return
        if finest is not None:
            self._middles = (finest.centroids - domain.low).T[:, finest.of_cell]
            return
        # The simplices of one box of a grid share their bounding box, so borders stay straight until the last cut.
        self._middles = np.empty((domain.axes, domain.cell_count))
        for middle, axis in zip(self._middles, (domain.nodes - domain.low).T, strict=True):
            corners = [axis[nodes] for nodes in domain.cell_nodes.T]
            middle[:] = (reduce(np.minimum, corners) + reduce(np.maximum, corners)) / 2

    def _parts(self, subdomains: Subdomains, places: Array, chosen: Indices) -> tuple[Indices, Mask]:
        """Return the side of each chosen cell along the long axes as bits, and which subdomains that cuts."""
        parameters, own, counts = subdomains.parameters, subdomains.of_cell[chosen], subdomains.cell_counts

        def mean(values: Array) -> Array:
            return parameters.assemble(np.bincount(own, values, len(counts)).astype(float)) / counts

        arms = [axis - mean(axis)[own] for axis in places]
        spreads = np.sqrt([mean(arm**2) for arm in arms])
        # The odd figures keep round-off from deciding a tie, which would differ between numbers of ranks.
        is_long = spreads > np.maximum(0.5123 * spreads.max(axis=0), 1e-11 * self._domain.extent.max())
        cuts = np.where(is_long, 1.234e-4 * spreads, np.inf)
        bits = [(arm > cut[own]) << axis for axis, (arm, cut) in enumerate(zip(arms, cuts, strict=True))]
        return reduce(np.add, bits), is_long.any(axis=0)

    def divisible(self, subdomains: Subdomains) -> Mask:
        """Mark the free subdomains that hold several of the finest."""
        if self._blocks is not None:
            cells = np.arange(len(subdomains.of_cell))
            return subdomains.parameters.free & self._parts(subdomains, subdomains.tiled(self._blocks).T, cells)[1]
        finest = self._finest
        counts = subdomains.cell_counts if finest is None else subdomains.total(1 / finest.cell_counts[finest.of_cell])
        return subdomains.parameters.free & (counts > 1.5)

    def divided(self, subdomains: Subdomains, wanted: Mask) -> Subdomains:
        """Halve the wanted subdomains along each of their long axes."""
        chosen, sides = np.flatnonzero(wanted[subdomains.of_cell]), np.zeros(len(subdomains.of_cell), np.int64)
        sides[chosen], is_cut = self._parts(subdomains, self._middles.take(chosen, axis=1, mode="wrap"), chosen)
        if self._finest is not None or self._blocks is not None:
            return subdomains.split_by(sides)
        chosen = chosen[~is_cut[subdomains.of_cell[chosen]]]
        sides[chosen] = self._parts(
            subdomains, (subdomains.tiled(self._domain.centroids)[chosen] - self._domain.low).T, chosen
        )[0]
        return subdomains.split_by(sides)

    def coarse(self, subdomains: Subdomains) -> Subdomains:
        """Divide all free subdomains until there are enough to begin with."""
        while subdomains.parameters.count < FIRST_COUNT * subdomains.layers:
            before, subdomains = subdomains, self.divided(subdomains, subdomains.parameters.free)
            if subdomains.parameters.count == before.parameters.count:
                break
        return subdomains

    def first(self, fixed: Sequence[Place], start: Array | None, by_groups: bool, layers: int = 1) -> Subdomains:
        """Return a coarse partition that keeps groups apart, and follows the `start` of each cell."""
        domain = self._domain
        subdomains = self.coarse(Subdomains(domain, [1] * domain.dimension, fixed, layers))
        if any(group.dimension == domain.dimension for group in domain.groups):
            subdomains = subdomains.split_by(subdomains.tiled(tag_labels(domain)))
        if start is None:
            return subdomains
        if by_groups:
            values = np.unique(np.concatenate(domain.comm.allgather(np.unique(start))))
            return subdomains.split_by(np.searchsorted(values, start))
        while True:
            departures = np.log(start) - subdomains.mean(np.log(start))[subdomains.of_cell]
            uneven = subdomains.mean(departures**2) > EVEN**2
            if not domain.ranks.any(uneven.any()):
                return subdomains
            before, subdomains = subdomains, self.divided(subdomains, uneven)
            if subdomains.parameters.count == before.parameters.count:
                return subdomains
