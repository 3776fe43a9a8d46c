"""How abrupt an image's edges are. All functions are collective."""

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array

# Of the change across a border and its two neighbours. On a ramp the border takes a third, and where an edge cuts
# through a subdomain, up to a half.
RAMP, ABRUPT = 1 / 3, 0.43


def steps_and_spans(graph: SubdomainGraph, x: Array) -> tuple[Array, Array]:
    """Sum over each subdomain's borders the jump times itself, and times the whole change around the border."""
    held = graph.sharing.held(x)
    extremes = [held.copy(), -held]
    for extreme, sign in zip(extremes, (1, -1), strict=True):
        for side, other in (graph.ends, graph.ends[::-1]):
            np.maximum.at(extreme, side, sign * held[other])
    spans = sum(graph.sharing.held(extreme[: graph.count])[graph.ends].max(axis=0) for extreme in extremes)
    jumps = np.abs(graph.differences @ held)
    return graph.sides @ (graph.areas * jumps**2), graph.sides @ (graph.areas * jumps * spans)


def beside_abrupt_edges(graph: SubdomainGraph, x: Array) -> Array:
    """Return 1 for the subdomains near an abrupt edge, 0 for those on a ramp, and shares between."""
    sums = steps_and_spans(graph, x)
    for _ in range(4):  # far enough for an edge to move
        sums = graph.blurred(sums[0]), graph.blurred(sums[1])
    shares = np.divide(*sums, out=np.ones(graph.count), where=sums[1] > 0)
    return np.clip((shares - RAMP) / (ABRUPT - RAMP), 0, 1)
