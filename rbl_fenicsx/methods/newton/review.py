"""What a nearly finished image says of its subdomains and its penalty. All functions are collective."""

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.methods.newton.penalty import Penalty

EDGE = 0.1  # of the usual jump; lesser ones are ripples
VISIBLE = 0.1  # deviations by which the data move if a subdomain takes its neighbour's value
WORTH = 0.2  # of all jumps, by their squares, that dividing must reach to pay for a new model
PLATEAU = 1 / 3  # a slope over the mean; a smooth field is that flat on less than this share of its area
PLACED = 10.0  # deviations for a unit change of a subdomain, from which the data tell on which side of an edge it lies


def worth_dividing(graph: SubdomainGraph, x: Array, signals: Array, divisible: Mask) -> Mask | None:
    """Mark the subdomains beside jumps that the data can place. `signals` are the sight's norms, in deviations."""
    jumps = graph.largest_around(np.abs(graph.jumps(x)))
    content = signals * jumps**2
    usual = (graph.total(content * jumps**2) / (graph.total(content) or 1.0)) ** 0.5
    wanted = divisible & (jumps > EDGE * usual) & (signals * jumps > VISIBLE)
    return wanted if graph.total(content * wanted) > WORTH * graph.total(content) else None


def is_smooth(penalty: Penalty, x: Array) -> bool:
    """Return whether an image that was free to form plateaus has few."""
    slopes = penalty.slopes(x)
    return penalty.mean((slopes < PLATEAU * penalty.mean(slopes)).astype(float)) < PLATEAU


def has_edges_on_borders(graph: SubdomainGraph, x: Array, signals: Array) -> bool:
    """Return whether, on average, one border takes over half of the change across it and its two neighbours.

    On a ramp it takes a third, and on an edge that cuts through subdomains about a half.
    """
    held = graph.sharing.held(x)
    extremes = [held.copy(), -held]
    for extreme, sign in zip(extremes, (1, -1), strict=True):
        for side, other in (graph.ends, graph.ends[::-1]):
            np.maximum.at(extreme, side, sign * held[other])
    spans = sum(graph.sharing.held(extreme[: graph.count])[graph.ends].max(axis=0) for extreme in extremes)
    jumps = np.abs(graph.differences @ held)
    steps, wholes = (graph.sides @ (graph.areas * jumps * part) for part in (jumps, spans))
    is_placed = graph.total(steps * signals) > PLACED * graph.total(steps)
    return is_placed and graph.total(steps) > graph.total(wholes) / 2
