"""Finding readings that disagree with the others."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.examination.information import only_sensors, sensor_rows
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.examination.prediction import LinearSensors, Patches, threshold
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.protocol import Model, Point

FEWEST_SENSORS, MOST_SENSORS = 8, 250
WRECKED = np.log(30)  # a contrast at which the fit may be too far off for its linear model to show why
MOST_STEPS, SMALL_STEP = 10, 0.05
TAIL = 0.02  # the share of many readings that may be bad
GAP = 2.0
AROUND = 25  # readings
WITHOUT_LEVEL, WITH_PATTERN = 1.5, 2.5  # factors on the threshold: with no noise level, and with systematic error
EXACT = 1e-5  # of the data; the noise is never taken for less


def can_predict(model: Model, placement: Placement) -> bool:
    return only_sensors(model, placement) and FEWEST_SENSORS <= model.reading_count <= MOST_SENSORS


def least_level(model: Model) -> float:
    """Return a δ that the noise has at least. Collective."""
    return model.given_delta or EXACT * model.system.data_norm(model.system.data) or model.delta


class _Search:
    """All methods are collective."""

    def __init__(self, run: Run, placement: Placement) -> None:
        self._model, self._placement, self._patches = run.model, placement, Patches(run.stages.graph)
        self.variables, self._count = (
            Variables(run.model.system, run.stages.graph, run.state.origin),
            run.stages.graph.count,
        )
        self._least = least_level(run.model) ** 2 / run.model.reading_count

    def _whitened(self, values: Array) -> Array:
        system = self._model.system
        values = values * system.weight.diagonal() ** 0.5
        return np.concatenate([each.everywhere(values[each.rows], system.ranks) for each in self._placement.readings])

    def at(self, point: Point, rows: Array) -> tuple[Array, Array]:
        """Return the deviations of the outliers, zero for other sensors, and the variables that fit the others."""
        system, count, members = self._model.system, self._count, self._patches.members
        x = self.variables.of(point.sigma, point.factors)
        rows = np.column_stack([rows[:, :count], rows[:, count:] * self.variables.slopes(x)[count:]])
        rough, places = rows[:, :count] @ members, np.arange(len(system.data))
        levels = [self._whitened(np.isin(places, places[floating]).astype(float)) for floating in system.floating]
        free = np.column_stack([rough.sum(axis=1), rows[:, count:], *levels])
        lengths = np.linalg.norm(free, axis=0)
        lengths[lengths <= 1e-5 * np.linalg.norm(rough)] = np.inf  # such as a common factor that has no effect
        y = self._whitened(point.residual) + rows @ x
        caution = 1.0 if self._model.given_delta else WITHOUT_LEVEL
        bad, found = LinearSensors(self._patches, rough, free / lengths, y, self._least, caution).outliers()
        sizes = found.free / lengths
        fitted = np.append(members @ (found.x + sizes[0]), sizes[1 : 1 + len(x) - count])
        return system.ranks.first((found.deviations * bad, fitted))

    def from_start(self, x: Array) -> Array:
        """Fit anew by Gauss–Newton steps that ignore the outliers, and return those that are found twice in a row."""
        before = deviations = np.zeros(self._model.reading_count)
        for _ in range(MOST_STEPS):
            point = self._model.evaluate(self.variables.sigma(x), factors=self.variables.factors(x))
            before, (deviations, fitted) = deviations, self.at(point, sensor_rows(self._model, self._placement, point))
            step = np.abs(fitted - x).max()
            if self._model.system.ranks.any(step < SMALL_STEP):
                return deviations
            x = x + (fitted - x) / max(step, 1.0)
        return deviations * (before != 0)


def among_sensors(run: Run, placement: Placement, point: Point, rows: Array, converged: bool) -> Array:
    """Return for all sensors the deviations of the outliers, and zero for the others. Collective.

    A bad reading can wreck the fit, and with it the derivative `rows`. So a suspicion is tested
    at a fit that it has not touched.
    """
    search = _Search(run, placement)
    x, deviations = search.variables.of(point.sigma, point.factors), search.at(point, rows)[0]
    is_suspect = deviations.any() or not converged or np.ptp(x[: run.stages.graph.count]) > WRECKED
    start = search.variables.of(run.state.origin, np.ones(len(point.factors)))
    return search.from_start(start) if run.ranks.any(is_suspect) else deviations


def standing_out(residuals: Array, least: float, caution: float = 1.0, among: tuple[int, float] | None = None) -> Array:
    """Return the deviations of residuals that lie far beyond all the rest, and zero for the others.

    Errors of the model have long tails too, but leave no gap. `least` is the least deviation.
    If the residuals are only the largest, `among` has the count and the median size of all.
    """
    sizes, deviations = np.sort(np.abs(residuals))[::-1], np.zeros(len(residuals))
    count = len(sizes) if among is None else among[0]
    most = min(int(max(TAIL * count, min(5, count // 5))), len(sizes) - 1)
    if most < 1:
        return deviations
    median = np.median(sizes) if among is None else among[1]
    spread = max(least, median / ndtri(0.75), sizes[most] / ndtri(1 - (most + 1) / (2 * count + 2)))
    apart: Mask = sizes[:most] > np.maximum(caution * threshold(count) * spread, GAP * sizes[1 : most + 1])
    return residuals / spread * (np.abs(residuals) >= sizes[np.flatnonzero(apart)[-1]]) if apart.any() else deviations


def less_common(points: Array, residuals: Array) -> Array:
    """Take out of many residuals what the nearest have in common."""
    if len(points) <= MOST_SENSORS:
        return residuals
    # Only the largest can stand out, and the search for neighbours is slow.
    largest = np.argsort(-np.abs(residuals), kind="stable")[: max(int(5 * TAIL * len(points)), MOST_SENSORS)]
    common = np.median(residuals[KDTree(points, balanced_tree=False).query(points[largest], k=AROUND)[1]], axis=1)
    residuals = residuals.copy()
    residuals[largest] -= np.clip(common, np.minimum(residuals[largest], 0), np.maximum(residuals[largest], 0))
    return residuals


def without_echoes(points: Array, deviations: Array) -> Array:
    """A fit that bends toward a bad reading leaves smaller residuals of the other sign around it."""
    if len(found := np.flatnonzero(deviations)) > 1:
        around = deviations[KDTree(points).query(points[found], k=min(AROUND, len(points)))[1]]
        deviations[found[(around / deviations[found, None] < -1).any(axis=1)]] = 0.0
    return deviations
