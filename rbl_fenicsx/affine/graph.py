"""The subdomains as a graph."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask


def kept_apart(between: Array, widths: Array) -> Array:
    """Floor the distances of centroids, which nested subdomains can share. `widths` has a row for each side."""
    return np.maximum(between, 0.25 * widths.min(axis=0))


class SubdomainGraph(NamedTuple):
    """All subdomains and the borders between free ones, whole on every rank.

    Lengths are in units in which the domain has size 1.

    Attributes:
        ends: The two subdomains of each border, as [side, border].
    """

    sizes: Array
    centroids: Array
    free: Mask
    ends: Indices
    areas: Array

    @property
    def widths(self) -> Array:
        return self.sizes ** (1 / self.centroids.shape[1])

    def distances(self, first: Indices, second: Indices) -> Array:
        between = np.linalg.norm(self.centroids[first] - self.centroids[second], axis=1)
        return kept_apart(between, self.widths[np.array([first, second])])
