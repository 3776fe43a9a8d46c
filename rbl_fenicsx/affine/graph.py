"""The subdomains as a graph, which is spread over the ranks or, if it is small, whole on each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask


def kept_apart(between: Array, widths: Array) -> Array:
    """Floor the distances of centroids, which nested subdomains can share. `widths` has a row for each side."""
    return np.maximum(between, 0.25 * widths.min(axis=0))


class Sharing(Protocol):
    """Moves rows between the subdomains that a rank owns, those that it holds, and those in its cells. Collective.

    Attributes:
        ranks: Sums over the owners, which are none to speak of if every rank owns all subdomains.
        leads: Whether this rank owns what belongs to no subdomain.
    """

    ranks: RankSums
    is_whole: bool
    leads: bool

    def agreed(self, value: float) -> float:
        """Return one value on all ranks, of one that was summed over the owners."""

    def held(self, owned: Array) -> Array:
        """Append the rows of the subdomains that other ranks own."""

    def collected(self, held: Array) -> Array:
        """Add up the holders' parts at the owners. The transpose of `held`."""

    def local(self, owned: Array) -> Array:
        """Return the rows of the subdomains in this rank's cells, as `ParameterSpace` orders them."""

    def summed(self, parts: Array) -> Array:
        """Add up the ranks' parts of local rows at the owners. The transpose of `local`."""

    def owned(self, local: Array) -> Array:
        """Return the owned entries of a vector on which the ranks agree."""


@dataclass(frozen=True, eq=False)
class SubdomainGraph:
    """The subdomains that this rank holds, with its own `count` first, and the borders between free ones.

    Lengths are in units in which the domain has size 1.

    Attributes:
        ids: The subdomains' numbers in the `ParameterSpace`, which do not depend on the ranks.
        rows: Their rows in a matrix that is spread as the graph is.
        ends: The two subdomains of each border of an owned one, as [side, border].
        interfaces: The borders between cell groups, where σ is known to be apt to jump.
        layers: The parameter that each subdomain belongs to. No border joins two of them.
    """

    count: int
    ids: Indices
    rows: Indices
    sizes: Array
    centroids: Array
    free: Mask
    ends: Indices
    areas: Array
    interfaces: Mask
    sharing: Sharing
    dimension: int
    layers: Indices
    layer_count: int = 1

    @property
    def own_sizes(self) -> Array:
        return self.sizes[: self.count]

    @cached_property
    def widths(self) -> Array:
        return self.sizes ** (1 / self.dimension)

    @cached_property
    def distances(self) -> Array:
        """Across each border."""
        between = np.linalg.norm(self.centroids[self.ends[1]] - self.centroids[self.ends[0]], axis=1)
        return kept_apart(between, self.widths[self.ends])

    @cached_property
    def differences(self) -> sparse.csr_matrix:
        """The map from held values to the jumps across the borders."""
        borders = len(self.areas)
        parts = (np.tile([-1.0, 1.0], borders), self.ends.T.ravel(), 2 * np.arange(borders + 1))
        return sparse.csr_matrix(parts, (borders, len(self.sizes)))

    @cached_property
    def sides(self) -> sparse.csr_matrix:
        """A row for each owned subdomain, with a 1 at each of its borders."""
        return abs(self.differences).T.tocsr()[: self.count]

    def jumps(self, owned: Array) -> Array:
        """Collective."""
        return self.differences @ self.sharing.held(owned)

    def total(self, owned: Array | Mask) -> float:
        """Collective."""
        return self.sharing.ranks.sum(float(owned.sum()))

    def largest_around(self, by_border: Array) -> Array:
        """Return for each owned subdomain the largest of its borders' values, which are not negative."""
        largest = np.zeros(len(self.sizes))
        for side in self.ends:
            np.maximum.at(largest, side, by_border)
        return largest[: self.count]

    def blurred(self, owned: Array) -> Array:
        """Return the mean of each value and those of its neighbours. Collective."""
        at_borders = self.sharing.held(owned)[self.ends].mean(axis=0)
        areas = self.sides @ self.areas
        return np.divide(self.sides @ (self.areas * at_borders), areas, out=owned.copy(), where=areas > 0)
