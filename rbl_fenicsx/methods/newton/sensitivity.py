"""How strongly the data feel each part of the domain, in terms that no mesh, unit or padding changes."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array


class Sensitivity(NamedTuple):
    """Attributes:
    norms: How far the data move for a unit change of x in each owned subdomain.
    typical: That over the size, as a geometric mean in which each subdomain counts by its norm.
    relative: Each subdomain's norm over its size, over `typical`.
    volume: The size of the region that the data see, were it all seen as is typical.
    """

    norms: Array
    typical: float
    relative: Array
    volume: float

    @classmethod
    def of(cls, graph: SubdomainGraph, norms: Array) -> "Sensitivity":
        """Collective."""
        # The floor keeps the penalty definite where nothing flows.
        norms = norms + 1e-9 * (graph.sharing.ranks.largest(norms) or 1.0) * graph.own_sizes
        densities = norms / graph.own_sizes
        total, logarithms = graph.sharing.ranks.sum(np.array([norms.sum(), np.sum(norms * np.log(densities))])).tolist()
        typical = float(np.exp(logarithms / total))
        return cls(norms, typical, densities / typical, total / typical)

    def by_layer(self, graph: SubdomainGraph) -> Array:
        """Return `relative` as it is typical of each subdomain's parameter. Collective."""
        layers = graph.layers[: graph.count]
        sums = [np.bincount(layers, self.norms * part, graph.layer_count) for part in (np.log(self.relative), 1.0)]
        return np.exp(np.divide(*graph.sharing.ranks.sum(np.array(sums, float))))[layers]

    def resolution(self, deviation: float, dimension: int) -> float:
        """Return ρ: a body of that width and of contrast e moves the data by one deviation."""
        return min(deviation / self.typical, self.volume) ** (1 / dimension)
