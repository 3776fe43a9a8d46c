"""What the residual of a finished fit says about each experiment. All functions are collective."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.examination.pattern import Pattern, neighbour_correlation, survey_excess
from rbl_fenicsx.examination.placement import PlacedRows, Placement
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.observations.nearby import in_sample
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.model.full import FullModel
from rbl_fenicsx.parallel import from_root, gather_rows
from rbl_fenicsx.surveys.discrete import DiscreteSurvey


class Residuals(NamedTuple):
    """One experiment's readings on rank 0, or a sample of many, in an order that does not depend on the ranks.

    Attributes:
        values: The data less the model, in deviations of noise with δ = 1.
    """

    keys: Indices
    points: Array
    values: Array


def own_residuals(model: FullModel, readings: PlacedRows, point: Point) -> Residuals:
    """Return this rank's."""
    own, seen = readings.counted, model.discretisation.observations[readings.experiment]
    values = point.residual[readings.rows][own] / readings.variance[own] ** 0.5
    return Residuals(seen.keys[own], np.round(readings.points[own] / model.length, 9), values)


def gathered(domain: Domain, own: Residuals, chosen: Mask | None = None) -> Residuals:
    chosen = in_sample(domain.ranks, own.points) if chosen is None else chosen
    parts = [gather_rows(domain.comm, part[chosen]) for part in own]
    return Residuals(*(part[np.argsort(parts[0])] for part in parts))


def survey_residuals(survey: DiscreteSurvey, point: Point) -> Array:
    """Return the data less the model, each over its deviation."""
    return (survey.measured - survey.fitted(point.state)) / survey.deviations


def patterns(model: FullModel, placement: Placement, point: Point, freedom: float) -> list[Pattern]:
    """Return a test for each experiment and then each survey. The fit has used up `freedom` readings."""
    comm, surveys = model.discretisation.domain.comm, model.discretisation.surveys

    def of_neighbours(readings: PlacedRows) -> Pattern:
        seen = model.discretisation.observations[readings.experiment]
        residuals = gathered(model.discretisation.domain, own_residuals(model, readings, point))
        sharing = seen.sharing(model.system.ranks, readings.counted)
        return from_root(comm, lambda: neighbour_correlation(residuals.points, residuals.values, sharing))

    def of_survey(survey: DiscreteSurvey) -> Pattern:
        squares, rank = (
            survey.compression.compressed(survey_residuals(survey, point)) ** 2,
            survey.independent,
        )
        spare = rank - freedom * survey.count / model.reading_count
        return comm.bcast(survey_excess(float(squares[:-1].sum()), spare, float(squares[-1]), survey.count - rank))

    return [*map(of_neighbours, placement.readings), *map(of_survey, surveys)]


def own_levels(model: FullModel, placement: Placement, point: Point) -> list[float]:
    """Return the misfit of each experiment and then each survey, in its own norm."""
    discretisation, squares = model.discretisation, point.residual * (model.system.weight @ point.residual)
    parts = model.system.ranks.sum(np.array([squares[readings.rows].sum() for readings in placement.readings]))
    levels = np.abs(parts * discretisation.measures) ** 0.5 / discretisation.scales
    return levels.tolist() + [float(np.linalg.norm(survey_residuals(s, point))) for s in discretisation.surveys]
