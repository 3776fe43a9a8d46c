"""What the readings of a fit in time say of it. All functions are collective."""

from typing import Any

import numpy as np
from scipy import ndimage

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.bad_readings import Outlier
from rbl_fenicsx.examination.information import FEW_SUBDOMAINS, Information, free_count, leading_columns
from rbl_fenicsx.examination.misfit import Residuals, gathered
from rbl_fenicsx.examination.outliers import EXACT, standing_out
from rbl_fenicsx.examination.pattern import SLIGHT, Pattern, neighbour_correlation
from rbl_fenicsx.fem.observations.in_time import FEWEST_SPARE
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.model.in_time.full import TransientModel, TransientPoint
from rbl_fenicsx.model.in_time.simulation import Courses, Frames, warn_if_coarse
from rbl_fenicsx.parallel import from_root

AROUND = 7  # readings of a sensor, whose median residual is what they have in common
UNCONFIRMED = 0.05  # of the misfit
CURVES = 8
OPEN = 1e-4  # of what a common factor on σ alone does


def reading_variance(model: TransientModel) -> float:
    """Return the variance of noise with δ = 1 along a smooth direction of the data's space."""
    discretisation, total = model.discretisation, 0.0
    for seen in discretisation.observed:
        moment, space, excess = seen.moment, discretisation.space, 1.0
        if moment.points is None:
            areas = space.total(moment.weight @ np.ones(space.length)) * space.owned
            square, measure = model.system.ranks.sum(np.array([areas**2 @ moment.variance, areas.sum()]))
            excess = moment.count * square / measure / moment.per_deviation**2
        total += seen.whole.count * excess
    return total / model.reading_count**2


def white_shares(model: TransientModel, residual: Array) -> tuple[float, float]:
    """What no shape holds is noise, and tells how much of the rest is."""
    rest, spare = (sum(getattr(each.readings, key) for each in model.system.experiments) for key in ("rest", "spare"))
    if spare < FEWEST_SPARE:
        return 1.0, 0.0
    share = rest * model.reading_count / spare / (model.system.data_dot(residual, residual) or np.inf)
    return share, min(share, 1.0)


def fitted_curves(model: Any, point: TransientPoint, e: int) -> Array:
    """Return what is predicted of the sensors, as [time, sensor], with NaN for those that are not used."""
    seen, shapes = model.discretisation.observed[e], model.discretisation.shapes[e].shapes
    coordinates = np.zeros((seen.raw.shape[1], shapes.shape[1] + 1))
    coordinates[seen.moment.keys] = np.pad(
        seen.moment.matrix @ point.prediction.fields(e).T, ((0, 0), (0, 1)), constant_values=1
    )
    coordinates = model.system.ranks.sum(coordinates)
    return np.where(coordinates[:, -1] > 0, shapes @ coordinates[:, :-1].T, np.nan)


def courses(model: Any, point: Any) -> list[Courses]:
    """A film's curves are those of a few nodes, from the calmest to the liveliest, less what no shape holds."""
    found, space, ranks = [], model.discretisation.space, model.system.ranks
    for e, (seen, shapes) in enumerate(zip(model.discretisation.observed, model.discretisation.shapes, strict=True)):
        frames, moment = Frames(shapes.times, shapes.shapes, point.prediction.fields(e)), seen.moment
        if seen.raw is not None:
            numbers = ranks.joined(moment.keys)
            order, curves = np.argsort(numbers), [seen.raw, fitted_curves(model, point, e)]
            places = ranks.joined(moment.points)[order]
            names = list(map(seen.whole.origin.sensor, numbers[order].tolist()))
            found.append(Courses(frames, names, places, *(each[:, numbers[order]] for each in curves)))
            continue
        own, points = seen.rows(space)
        sizes = np.where(own, np.linalg.norm(seen.readings.values[:, 1:], axis=1), np.nan)
        least, most = ranks.smallest(sizes[np.isfinite(sizes)]), ranks.largest(sizes[np.isfinite(sizes)])
        gaps = np.nan_to_num(np.abs(sizes - np.linspace(least, most, CURVES)[:, None]), nan=np.inf)
        nearest = -ranks.max(-gaps.min(axis=1, initial=np.inf))
        nodes = np.unique(
            [np.argmin(row) for row, gap in zip(gaps, nearest, strict=True) if (row == gap).any()]
        ).astype(int)
        places, *curves = map(
            ranks.joined, (points[nodes], seen.readings.values[nodes], moment.matrix[nodes] @ frames.fields.T)
        )
        names = [str(number + 1) for number in range(len(places))]
        found.append(Courses(frames, names, places, *(shapes.shapes @ each.T for each in curves)))
    return found


def _series(model: TransientModel, point: TransientPoint, e: int) -> list[tuple[Any, Array]]:
    """Return each sensor's residuals over their deviations in the order of time, with their indices."""
    seen, order = model.discretisation.observed[e], np.argsort(model.discretisation.shapes[e].times, kind="stable")
    residuals = (seen.raw - fitted_curves(model, point, e)) / seen.spreads
    indices = np.arange(residuals.size).reshape(residuals.shape)
    return [
        (i[np.isfinite(own)], own[np.isfinite(own)])
        for i, own in zip(indices[order].T, residuals[order].T, strict=True)
    ]


class Examiner:
    """What the examination asks of a fit in time."""

    def __init__(self, model: TransientModel, run: Run, point: Any) -> None:
        self._model, self._run, self._point = model, run, point
        cells, sigma = model.discretisation.subdomains, point.sigma
        images, named = cells.by_layer(sigma[cells.of_cell]), model.system.named(point.factors)
        capacities = (
            images[1] if cells.layers > 1 else model.discretisation.forms.capacities * named[model.system.capacity]
        )
        warn_if_coarse(model.discretisation, images[0] / capacities)
        self.diffusivity = (
            cells.domain.ranks.sum(float(images[0] / capacities @ cells.domain.cell_sizes)) / cells.domain.size
        )
        if model.system.ranks.any(model.last_change > UNCONFIRMED * max(point.misfit, 1e-4 * model.system.variation())):
            cells.domain.warn("the full model has not confirmed the last misfit: its prediction still moves.")

    def flow_passes_through(self) -> bool:
        return False

    def own_levels(self) -> list[float]:
        model, point = self._model, self._point
        discretisation, rests = model.discretisation, [each.readings.rest for each in model.system.experiments]
        squares = model.system.products(point.residual, point.residual) + rests
        return (np.abs(squares * discretisation.measures) ** 0.5 / discretisation.scales).tolist()

    def information(self) -> Information:
        """Dual solutions for noise let the basis know what the data feel beyond the last residual."""
        model, point = self._model, self._point
        is_image = free_count(model.system) > FEW_SUBDOMAINS or not self._run.stages.graph.sharing.is_whole
        for seed in range(1 if is_image else 4):
            point = model.sweep(point, model.noise_sample(seed), primal=False)
        return Information(leading_columns(self._run, point.prediction), is_image)

    def scale_is_open(self) -> bool:
        """Return whether one factor on σ, the capacity and the unknown numbers but the levels leaves u as it is."""
        model, point = self._model, self._point
        system, free = model.system, model.system.parameters.free
        levels = {d.unknown for each in system.experiments for d in each.drives if system.ranks.any(d.lift.any())}
        scaled = np.where([term.name in levels for term in system.unknowns], 1.0, 2.0)
        before = model.point_at(point.sigma, point.factors).state
        together = model.point_at(point.sigma * (1 + free), point.factors * scaled).state
        alone = model.point_at(point.sigma * (1 + (free & ~system.in_mass)), point.factors).state
        return system.data_norm(together - before) <= OPEN * system.data_norm(alone - before)

    def patterns(self, freedom: float) -> list[Pattern]:
        """A sensor's neighbours are its readings before and after. A film's are the nodes around, in its mean."""
        model, point = self._model, self._point
        comm, space, found = model.discretisation.domain.comm, model.discretisation.space, []
        for e, (seen, residual) in enumerate(
            zip(model.discretisation.observed, model.system.by_experiment(point.residual), strict=True)
        ):
            moment, sharing = seen.moment, 0.0
            if seen.raw is None:
                own, places = seen.rows(space)
                rows = np.round(places[own] / model.length, 9), residual[own, 0] / moment.variance[own] ** 0.5
                _, points, values = gathered(space.domain, Residuals(moment.keys[own], *rows))
                sharing = moment.sharing(model.system.ranks, own)
            else:
                series = [own for _, own in _series(model, point, e)]
                lines = [
                    np.column_stack([np.arange(len(own)), np.full(len(own), 10.0 * i)]) for i, own in enumerate(series)
                ]
                points, values = np.concatenate(lines), np.concatenate(series)
            found.append(from_root(comm, lambda: neighbour_correlation(points, values, sharing)))  # noqa: B023
            if seen.correlation > max(SLIGHT, found[-1].value or 0.0):
                found[-1] = Pattern("correlation", float(seen.correlation), SLIGHT, False)
        return found

    def outliers(self, *unused: object) -> list[Outlier]:
        model, point = self._model, self._point
        found = []
        for e, seen in enumerate(model.discretisation.observed):
            if seen.raw is not None:
                indices, series = zip(*_series(model, point, e), strict=True)
                beside = np.concatenate(
                    [own - ndimage.median_filter(own, AROUND, mode="mirror") for own in series if len(own)]
                )
                whole, indices = np.concatenate(series), np.concatenate(indices)
                given = (seen.whole.delta or 0.0) / seen.whole.per_deviation
                least = max(given, EXACT * np.nanstd(seen.raw / seen.spreads), np.median(np.abs(whole)))
                deviations = standing_out(np.clip(beside, np.minimum(whole, 0), np.maximum(whole, 0)), least)
                found += [Outlier(e, int(indices[i]), float(deviations[i])) for i in np.flatnonzero(deviations)]
        return model.discretisation.domain.comm.bcast(found)
