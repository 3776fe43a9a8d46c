"""Hands a discretisation to the diagnostics as plain arrays. All functions are collective."""

from itertools import pairwise

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.placement import PlacedRows, Placement
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.problem import Problem


def _readings(discretisation: Discretisation, experiment: int, rows: slice) -> PlacedRows:
    seen, space, domain = discretisation.observations[experiment], discretisation.space, discretisation.domain
    size = discretisation.scales[experiment] * discretisation.deltas[experiment] / discretisation.delta
    variance = (size / (seen.per_deviation or np.inf)) ** 2 * seen.variance
    points = space.coordinates if seen.points is None else seen.points
    if seen.components is not None:  # side by side, so that only like components are neighbours
        points = points + np.outer(seen.components, 2 * domain.extent.max() * np.eye(domain.axes)[0])
    if seen.points is not None:
        places = np.searchsorted(np.sort(np.concatenate(domain.comm.allgather(seen.keys))), seen.keys)
        return PlacedRows(experiment, rows, seen.count, points, variance, np.ones(len(places), bool), places, None)
    subdomains = discretisation.subdomains
    parts = np.bincount(
        subdomains.of_cell,
        subdomains.tiled(np.where(np.asarray(seen.cells), domain.cell_sizes, 0)),
        len(subdomains.parameters.ids),
    )
    coverage = subdomains.parameters.assemble(parts.astype(float)) / domain.ranks.sum(float(parts.sum()))
    counted = space.owned & (seen.spread > 0) & (variance > 0)
    return PlacedRows(experiment, rows, seen.count, points, variance, counted, None, coverage)


def placement_of(model: FullModel) -> Placement:
    discretisation, space = model.discretisation, model.discretisation.space
    starts = np.cumsum([0, *(len(seen.data) for seen in discretisation.observations)])
    readings = [_readings(discretisation, e, slice(*rows)) for e, rows in enumerate(pairwise(starts))]
    return Placement(readings, space.global_count, space.total, discretisation.own is None)


def reading_variance(model: FullModel) -> float:
    """Return the variance of noise with δ = 1 along a smooth direction of the data's space.

    The norm of a field gives rough directions less weight, so there it is more than 1/n.
    """
    system, placement = model.system, placement_of(model)
    areas, total, plain = system.weight @ np.ones(len(system.data)), 0.0, 0
    for readings in placement.readings:
        own = areas[readings.rows] if readings.places is not None else placement.total(areas[readings.rows])
        total += readings.count * system.ranks.sum(float(own**2 @ (readings.variance * readings.counted)))
        plain += readings.count
    return (total + 1 - plain / model.reading_count) / model.reading_count


def subdomain_names(problem: Problem) -> list[str]:
    """Name each of a few subdomains by the cell group that holds it alone, or else by its number and place."""
    subdomains, domain = problem.subdomains, problem.subdomains.domain
    parameters = subdomains.parameters
    centroids = np.transpose([parameters.everywhere(axis) for axis in subdomains.centroids.T])
    centroids[np.abs(centroids) < 1e-9 * domain.extent] = 0.0
    places = (", ".join(f"{value:.3g}" for value in centroid) for centroid in centroids)
    names = [f"subdomain {number} at ({place})" for number, place in enumerate(places)]

    def members(cells: Array) -> Array:
        return domain.ranks.sum(
            np.bincount(parameters.ids[subdomains.of_cell], subdomains.tiled(cells), parameters.count).astype(float)
        )

    whole = members(np.ones(domain.cell_count))
    groups = [group for group in domain.groups if group.dimension == domain.dimension]
    counts = [members(np.isin(np.arange(domain.cell_count), group.entities).astype(float)) for group in groups]
    holders = [
        min((i for i, count in enumerate(counts) if count[k] == whole[k]), key=lambda i: counts[i].sum(), default=None)
        for k in range(parameters.count)
    ]
    for number, holder in enumerate(holders):
        if holder is not None and holders.count(holder) == subdomains.layers:
            names[number] = groups[holder].name or f"group {groups[holder].number}"
    is_general = problem.discretisation.own or problem.discretisation.system.in_time
    if is_general and parameters.count == subdomains.layers:
        return problem.names
    if problem.discretisation.own is None and subdomains.layers == 1:
        return names
    layers = parameters.everywhere(subdomains.layer.astype(float)).astype(int)
    return [f"{problem.names[layer]} in {name}" for layer, name in zip(layers, names, strict=True)]
