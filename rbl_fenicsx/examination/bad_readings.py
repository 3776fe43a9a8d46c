"""Outliers as the user knows them, by file and row, and a problem without them. All functions are collective."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.examination.misfit import gathered, own_residuals, survey_residuals
from rbl_fenicsx.examination.outliers import (
    FEWEST_SENSORS,
    TAIL,
    WITH_PATTERN,
    least_level,
    less_common,
    standing_out,
    without_echoes,
)
from rbl_fenicsx.examination.pattern import Pattern
from rbl_fenicsx.examination.placement import PlacedRows, Placement
from rbl_fenicsx.examination.prediction import threshold
from rbl_fenicsx.fem.observations.nearby import MANY
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import from_root


class Outlier(NamedTuple):
    """Attributes:
    source: The experiment, or after them the survey, from 0.
    key: The reading's place in its file, from 0; in a field, the key of its node.
    """

    source: int
    key: int
    deviations: float


def _listed(source: int, keys: Indices, deviations: Array) -> list[Outlier]:
    return [Outlier(source, int(keys[i]), float(deviations[i])) for i in np.flatnonzero(deviations)]


def of_sensors(discretisation: Discretisation, deviations: Array) -> list[Outlier]:
    """Turn the deviations of all sensors, zero for good ones, into a list."""
    comm, found = discretisation.domain.comm, []
    for source, seen in enumerate(discretisation.observations):
        own, deviations = np.split(deviations, [seen.count])
        found += _listed(source, np.sort(np.concatenate(comm.allgather(seen.keys))), own)
    return found


def by_residuals(model: FullModel, placement: Placement, point: Point, patterns: list[Pattern]) -> list[Outlier]:
    discretisation, least = model.discretisation, least_level(model)

    def of_experiment(readings: PlacedRows) -> list[Outlier]:
        domain, own = discretisation.domain, own_residuals(model, readings, point)
        ranks, count = domain.ranks, int(domain.ranks.sum(float(len(own.keys))))
        largest = ranks.largest(np.abs(own.values))
        if count < FEWEST_SENSORS or largest < threshold(count) * least:
            return []
        keys, points, values = gathered(domain, own)
        if count <= MANY:
            values, usual = less_common(points, values), None
        elif largest < threshold(count) * from_root(domain.comm, lambda: np.median(np.abs(values))):
            return []
        else:  # each rank searches its own neighbours, and rank 0 gets only the largest
            own = own._replace(values=less_common(own.points, own.values))
            sizes, share = np.abs(gathered(domain, own).values), min(2 * TAIL, MANY / count)
            median, cut = from_root(domain.comm, lambda: np.quantile(sizes, [0.5, 1 - share]))
            (keys, points, values), usual = gathered(domain, own, np.abs(own.values) >= cut), (count, median)

        def search() -> list[Outlier]:
            return _listed(readings.experiment, keys, without_echoes(points, standing_out(values, least, among=usual)))

        return from_root(domain.comm, search)

    found = [outlier for readings in placement.readings for outlier in of_experiment(readings)]
    for source, survey in enumerate(discretisation.surveys, start=discretisation.experiment_count):
        deviation = least / model.reading_count**0.5 / survey.weight
        caution = WITH_PATTERN if patterns[source].looks_like_noise is False else 1.0
        found += _listed(source, survey.rows, standing_out(survey_residuals(survey, point), deviation, caution))
    return discretisation.domain.comm.bcast(found)


def without(problem: Problem, dropped: Sequence[Sequence[Any]]) -> Problem:
    """Return the problem less some outliers, which may come from a checkpoint."""
    if not dropped:
        return problem
    whole, outliers = problem.discretisation, [Outlier(*entry) for entry in dropped]
    keys = {
        each.source: np.array([other.key for other in outliers if other.source == each.source]) for each in outliers
    }
    for source, survey in enumerate(whole.surveys, start=whole.experiment_count):
        if source in keys:
            keys[source] = np.flatnonzero(np.isin(survey.rows, keys[source]))
    rest = copy.copy(problem)
    rest.discretisation = whole.without(keys)
    rest.discretisation.solved_start = None  # the first fit has counted those solves
    rest.delta = problem.delta and rest.discretisation.delta
    return rest


def _nearest(points: Any, place: list[float]) -> int | None:
    return None if points is None else int(np.argmin(((np.asarray(points)[:, : len(place)] - place) ** 2).sum(axis=1)))


def described(discretisation: Discretisation, outliers: Sequence[Sequence[Any]], dropped: bool) -> list[dict[str, Any]]:
    """Return entries of the summary, the worst first. `discretisation` still has these readings."""
    entries: dict[tuple[int, str], dict[str, Any]] = {}
    space, origins = discretisation.space, [*discretisation.observations, *discretisation.surveys]
    fields = {source for source, seen in enumerate(discretisation.observations) if seen.points is None}
    nodes = np.flatnonzero(np.isin(space.keys, [key for source, key, _ in outliers if source in fields]))
    own = {int(space.keys[node]): space.coordinates[node].tolist() for node in nodes} if fields else {}
    places = {key: place for part in space.domain.comm.allgather(own) for key, place in part.items()}
    for source, key, deviations in sorted(outliers, key=lambda outlier: -abs(outlier[2])):
        origin, index = origins[source].origin, key
        if source in fields:
            index = space.domain.comm.bcast(_nearest(discretisation.observations[source].listed, places[key]))
        if index is None:
            row, place = None, f"at ({', '.join(f'{value:.6g}' for value in places[key])})"
        else:
            row, place = int(origin.number(index)), origin.row(index)
        # Several nodes can share one reading of a field.
        entry = {"experiment": source + 1, "row": row, "deviations": deviations}
        entries.setdefault((source, place), entry | {"file": origin.name, "place": place, "dropped": dropped})
    return list(entries.values())
