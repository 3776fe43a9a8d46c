"""What a drive does in time, and how a mode that decays answers to it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError


def checked_times(times: Any, what: str) -> Array:
    if np.asarray(times).dtype.kind not in "fiu":
        raise InputError(f"{what} must be plain numbers. Count dates from the start, in the unit that σ is meant in.")
    found = np.asarray(times, dtype=float)
    if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
        raise InputError(f"{what} must be a list of finite numbers, with at least one.")
    return found


class Course(NamedTuple):
    """Straight between its rows, and level beyond them. A time that stands twice is a jump."""

    times: Array
    values: Array

    def at(self, t: Array, side: Any = "left") -> Array:
        """Return the limits from that side."""
        span = max(np.abs(self.times).max(), 1e-300)
        times, values = np.r_[-3 * span, self.times, 3 * span], np.pad(self.values, 1, mode="edge")
        t = np.clip(t, -2 * span, 2 * span)
        i = np.searchsorted(times, t, side)
        return values[i - 1] + (t - times[i - 1]) / (times[i] - times[i - 1]) * (values[i] - values[i - 1])

    def shortest_lag(self, t: Array) -> float:
        """Return the least time from a jump to one of `t`, which are sorted, or the usual length of a ramp."""
        lengths, moves = np.diff(self.times), np.diff(self.values) != 0
        jumps, ramps = self.times[1:][(lengths == 0) & moves], lengths[(lengths > 0) & moves]
        jumps = jumps[jumps < t[-1]]
        lags = t[np.searchsorted(t, jumps, "right")] - jumps
        return float(min(lags.min(initial=t[-1]), np.median(ramps) if len(ramps) else np.inf))

    def responses(self, rates: Array, t: Array) -> Array:
        """Return y at the times `t`, as [time, rate], where y′ + rate · y is this course and y = 0 up to t = 0."""
        grid = np.unique(np.clip(np.r_[0.0, self.times, t], 0, t.max()))
        lengths, first, last = np.diff(grid)[:, None], self.at(grid[:-1], "right"), self.at(grid[1:])
        y = np.zeros((len(grid), len(rates)))
        for begin in range(0, len(lengths), 1024):
            rows = slice(begin, begin + 1024)
            z = np.maximum(lengths[rows] * rates, 1e-300)
            whole = -np.expm1(-z) / z
            late = np.where(z > 1e-4, (1 - whole) / np.maximum(z, 1e-4), 1 / 2 - z / 6 + z**2 / 24)
            gains = lengths[rows] * (first[rows, None] * (whole - late) + last[rows, None] * late)
            for i, (decay, gain) in enumerate(zip(np.exp(-z), gains, strict=True), start=begin):
                y[i + 1] = decay * y[i] + gain
        return y[np.searchsorted(grid, np.maximum(t, 0))]


STEP = Course(np.zeros(2), np.array([0.0, 1.0]))


@dataclass(frozen=True, eq=False)
class History:
    """A source, rate, flux, value or ambient that changes in time.

    It runs straight between its rows, and is level before the first and after the last.

    Args:
        times: Those of its rows, in rising order.
        values: One for each time.
        steps: Each value holds until the next row instead. Before the first, a source, rate or flux is off.
        factor: A coefficient or an `Unknown` that multiplies the values.

    Example:
        A body is heated for one second:

        >>> pulse = rbl.Experiment(initial=20.0, source=rbl.History([0, 1], [3, 0], steps=True))
        >>> (frames,) = rbl.simulate(square, pulse, conductivity=1.0, capacity=1.0, times=[0.5, 2])
        >>> [f"{frame.x.array.mean():.1f}" for frame in frames]
        ['21.5', '23.0']
    """

    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    steps: bool = False
    factor: Any = 1.0

    def __post_init__(self) -> None:
        times, values = checked_times(self.times, "a history's times"), checked_times(self.values, "its values")
        if len(times) != len(values):
            raise InputError(f"a history has {len(times)} times and {len(values)} values. Give a value for each time.")
        if (back := np.flatnonzero(np.diff(times) < 0)).size:
            raise InputError(
                f"a history's time goes back in row {back[0] + 2}, to {times[back[0] + 1]:g}. Sort the rows."
            )
        object.__setattr__(self, "times", times.copy())
        object.__setattr__(self, "values", values.copy())

    def parts(self, is_level: bool) -> tuple[float, float, Course | None]:
        """Return its value just before t = 0 and just after, and how it departs from the latter, if it does."""
        times, values = np.asarray(self.times), np.asarray(self.values)
        if self.steps:
            times, values = times.repeat(2), np.append(values[0] * is_level, values).repeat(2)[1:-1]
        before, after = (float(Course(times, values).at(np.zeros(1), side)[0]) for side in ("left", "right"))
        rest = Course(np.append(0.0, times[times > 0]), np.append(0.0, values[times > 0] - after))
        return before, after, rest if rest.values.any() else None
