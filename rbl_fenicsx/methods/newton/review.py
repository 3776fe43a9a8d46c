"""What a nearly finished image says of its subdomains and its penalty. All functions are collective."""

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.methods.newton.edges import ABRUPT, RAMP, steps_and_spans
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.newton.penalty import Penalty
from rbl_fenicsx.methods.newton.weight import HELD_BACK

EDGE = 0.1  # of the usual jump; lesser ones are ripples
VISIBLE = 0.1  # deviations by which the data move if a subdomain takes its neighbour's value
WORTH = 0.2  # of all jumps, by their squares, that dividing must reach to pay for a new model
PLATEAU = 1 / 3  # a slope over the mean; a smooth field is that flat on less than this share of its area
RIPPLE = 0.03  # a deviation of x below which an image counts as uniform
PLACED = 5.0  # deviations for a unit change of a subdomain, from which the data tell on which side of an edge it lies


def worth_dividing(graph: SubdomainGraph, x: Array, signals: Array, divisible: Mask) -> Mask | None:
    """Mark the subdomains beside jumps that the data can place. `signals` are the columns' norms, in deviations."""
    jumps = graph.largest_around(np.abs(graph.jumps(x)))
    content = signals * jumps**2
    usual = (graph.total(content * jumps**2) / (graph.total(content) or 1.0)) ** 0.5
    wanted = divisible & (jumps > EDGE * usual) & (signals * jumps > VISIBLE)
    return wanted if graph.total(content * wanted) > WORTH * graph.total(content) else None


def is_smooth(penalty: Penalty, x: Array) -> bool:
    """Return whether an image that was free to form plateaus has few, and is more than the ripples of noise."""
    slopes = penalty.slopes(x)
    flat = penalty.mean((slopes < PLATEAU * penalty.mean(slopes)).astype(float))
    return flat < PLATEAU and penalty.variance(x) > RIPPLE**2


def has_edges_on_borders(graph: SubdomainGraph, x: Array, signals: Array) -> bool:
    """Return whether the image's edges are abrupt on the whole, and the data place them to within a subdomain."""
    steps, spans = steps_and_spans(graph, x)
    is_abrupt = graph.total(steps) > (RAMP + ABRUPT) / 2 * graph.total(spans)
    return is_abrupt and graph.total(steps * np.log(signals / PLACED)) > 0


def subdomains_to_divide(objective: Objective, x: Array) -> Mask | None:
    """Mark the local subdomains that the image at `x` calls to divide; None if no rank has any."""
    graph, stages = objective.graph, objective.run.stages
    if not stages.refines:
        return None
    divisible = graph.sharing.owned(stages.divisible().astype(float)) > 0
    wanted = worth_dividing(graph, objective.variables.image(x), objective.signals(), divisible)
    return None if wanted is None else graph.sharing.local(wanted.astype(float)) > 0


def better_penalty(objective: Objective, here: Trial) -> str | None:
    """Return the kind that suits the image better than total variation, if any does."""
    run, weight, image = objective.run, objective.weight, objective.variables.image(here.x)
    if objective.penalty.kind != "tv" or weight.share < 1 or here.point.misfit > HELD_BACK * weight.noise:
        return None
    if run.ranks.any(is_smooth(objective.penalty, image)):
        return "smooth" if run.settings.penalty == "auto" else None
    signals = objective.signals() * weight.caution**2
    return "sharp" if run.ranks.any(has_edges_on_borders(objective.graph, image, signals)) else None
