"""Vectors with one entry for each subdomain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The subdomains that reach into this rank's cells, and their inner product.

    A subdomain that is cut by the partition has the same entry on all its ranks. The inner
    product weights an entry by size over mean size, which is Euclidean for equal subdomains.

    Attributes:
        count: The number of subdomains on all ranks.
        ids: A number below `count` for each local subdomain, independent of the ranks.
        local_size: The area or volume that lies on this rank.
        free: False where the conductivity keeps its start value.
        owned: True on exactly one of a subdomain's ranks.
        assemble: Adds up the ranks' parts of each subdomain's value, along the first axis.
    """

    ranks: RankSums
    count: int
    ids: Indices
    local_size: Array
    free: Mask
    owned: Mask
    assemble: Callable[[Array], Array] = np.asarray

    @cached_property
    def size(self) -> Array:
        return self.assemble(self.local_size)

    @cached_property
    def mean_size(self) -> float:
        return self.ranks.sum(float(self.local_size.sum())) / self.count

    @cached_property
    def _inverse_weight(self) -> Array:
        return self.free * self.mean_size / self.size

    def representer(self, parts: Array) -> Array:
        """Turn the ranks' parts of a derivative into a gradient, zero on fixed subdomains."""
        return (self.assemble(parts).T * self._inverse_weight).T

    def dot(self, first: Array, second: Array) -> float:
        return self.ranks.sum(float(self.local_size @ (first * second))) / self.mean_size

    def everywhere(self, values: Array) -> Array:
        """Return the values of all subdomains on every rank. For a small `count` only."""
        whole = np.zeros(self.count)
        whole[self.ids[self.owned]] = values[self.owned]
        return self.ranks.sum(whole)
