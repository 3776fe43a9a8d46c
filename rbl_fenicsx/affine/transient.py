"""M(σ) u′ + A(σ) u = Σ_j ℓ_j g_j(t) as plain arrays. docs/method.md explains the shapes in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, linalg, sparse

from rbl_fenicsx.affine.history import STEP, Course
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Mask

A_DECADE = 16  # rates, between which a quintic spline errs by under FAINT
SAME_TIME = 1e-9  # a reading that round-off puts after a switch was taken at it
FAINT = 1e-6  # of a mode's response


class Drive(NamedTuple):
    """A load and a state that one course multiplies.

    Attributes:
        lift: It has the boundary values. What it has elsewhere matters only if it is always on, as the initial state.
        course: None if it is always on.
        unknown: The name of the unknown number whose factor multiplies it too.
    """

    load: Array
    lift: Array
    course: Course | None
    unknown: str | None = None


class TimeShapes:
    """The few orthonormal shapes in time that span what any mode does under some drives. The first is constant.

    Attributes:
        shapes: As [time, shape]. All other arrays have coordinates in them as their last axis.
        courses: Each drive's.
        slowest, fastest: The rates that the times can tell apart from 0 and from infinity.
    """

    def __init__(self, drives: Sequence[Drive], times: Array, is_steady: bool) -> None:
        courses = list({id(each): each for each in (STEP, *(d.course or STEP for d in drives))}.values())
        self._which = [[id(each) for each in courses].index(id(drive.course or STEP)) for drive in drives]
        knots = np.unique(np.concatenate([each.times for each in courses]))
        before = knots[np.maximum(np.searchsorted(knots, times) - 1, 0)]
        times = np.where(np.abs(times - before) < SAME_TIME * np.abs(times), before, times)
        self.is_switched = np.array([drive.course is not None for drive in drives])
        self.times, self.is_static, last = times, ~self.is_switched & is_steady, times.max()
        self.lag = max(min(each.shortest_lag(np.sort(times)) for each in courses), 1e-7 * last)
        self.slowest, self.fastest = 1 / last, 3 / self.lag
        decades = np.log10(1e5 * last / self.lag)
        self._grid = np.log(self.slowest) + np.log(10) * np.linspace(0, decades, int(A_DECADE * decades))
        rates = np.maximum(np.exp(self._grid) - self.slowest, 0)
        tables = [each.responses(rates, times) * (rates + self.slowest) for each in courses]
        columns = np.hstack([table[:, ::3] / max(np.abs(table).max(), 1e-300) for table in tables]) / len(times) ** 0.5
        vectors, sizes, _ = linalg.svd(columns - columns.mean(axis=0), full_matrices=False, lapack_driver="gesvd")
        self.shapes = np.column_stack([np.full(len(times), len(times) ** -0.5), vectors[:, sizes > FAINT]])
        self._spline = interpolate.make_interp_spline(self._grid, np.stack([t.T @ self.shapes for t in tables], 1), 5)
        self._one = self.shapes.sum(axis=0)
        self.courses = np.array([d.course.at(times) @ self.shapes if d.course else self._one for d in drives])

    def responses(self, rates: Array) -> Array:
        """Return `Course.responses` as [drive, rate, shape]. In a steady start, what is always on is at rest."""
        shifted = rates + self.slowest
        found = self._spline(np.minimum(np.log(shifted), self._grid[-1])).swapaxes(0, 1)[self._which] / shifted[:, None]
        found[self.is_static] = self._one / np.maximum(rates, 1e-300)[:, None]
        return found

    def slopes(self, rates: Array) -> Array:
        """Return the derivative of `responses` in the rate."""
        step = 1e-4 * (rates + self.slowest * (not self.is_static.any()))
        return (self.responses(rates + step) - self.responses(rates - step)) / (2 * step[:, None])


class TimeReadings(NamedTuple):
    """This rank's rows of one experiment's data, as coordinates in its shapes.

    Attributes:
        matrix, weight: C and W for one moment.
        values: As [row, shape].
        maps: Where rows have gaps or deviations of their own: for each, the matrix from coordinates to its `values`.
        rest, spare: On all ranks, the square of what no shape holds, and the readings that it stands for.
    """

    matrix: sparse.csr_matrix
    weight: sparse.csr_matrix
    values: Array
    maps: Array | None = None
    rest: float = 0.0
    spare: float = 0.0


def mapped(coordinates: Array, maps: Array | None) -> Array:
    """Take coordinates as [row, shape, ...] to the values of readings."""
    if maps is None:
        return coordinates
    return (maps @ coordinates.reshape(*coordinates.shape[:2], np.prod(coordinates.shape[2:], dtype=int))).reshape(
        coordinates.shape
    )


class TransientExperiment(NamedTuple):
    """`transfer` is b^0 with the unknown numbers at their guesses, and `matrices` has their parts of it by name."""

    free: Mask
    transfer: sparse.csr_matrix
    matrices: dict[str, sparse.csr_matrix]
    drives: list[Drive]
    shapes: TimeShapes
    readings: TimeReadings


@dataclass(frozen=True, eq=False, kw_only=True)
class TransientSystem(AffineSystem):
    """Its `stiffness` has the components of A and of M, for one experiment.

    Its `data` are each experiment's `values`, and then the root of all that is left, on the first rank.

    Attributes:
        in_mass: The local subdomains that are M's.
        mass: The rest of M.
        capacity: The name of the unknown number whose factor multiplies that.
    """

    experiments: Sequence[TransientExperiment]
    in_mass: Mask
    mass: sparse.csr_matrix
    capacity: str | None = None
    reading_count: int = 1
    in_time = True

    def by_experiment(self, values: Array) -> list[Array]:
        shapes = [each.readings.values.shape for each in self.experiments]
        parts = np.split(values, np.cumsum([rows * width for rows, width in shapes]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    def products(self, first: Array, second: Array) -> Array:
        """Return each experiment's part of the inner product, but for what no shape holds. Collective."""
        rows = zip(self.experiments, self.by_experiment(first), self.by_experiment(second), strict=True)
        return self.ranks.sum(np.array([np.sum(a * (each.readings.weight @ b)) for each, a, b in rows], float))

    def data_dot(self, first: Array, second: Array) -> float:
        return float(self.products(first, second).sum() + self.ranks.sum(float(first[-1] * second[-1])))

    def variation(self) -> float:
        levels: list[Any] = []
        for each in self.experiments:
            _, weight, values, maps, *_ = each.readings
            ones = mapped(np.outer(np.ones(len(values)), each.shapes.shapes.sum(axis=0)), maps)
            along, size = self.ranks.sum(np.array([np.sum(values * (weight @ ones)), np.sum(ones * (weight @ ones))]))
            levels.append(ones.ravel() * along / (size or 1.0))
        return self.data_norm(self.data - np.concatenate([*levels, [0.0]]))

    def named(self, factors: Array) -> dict[str | None, float]:
        """Return the unknowns' factors by name, with 1 for None."""
        return {None: 1.0} | {term.name: float(factor) for term, factor in zip(self.unknowns, factors, strict=True)}
