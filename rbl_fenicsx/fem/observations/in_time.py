"""Readings in time, as coordinates in a few shapes. All functions are collective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.history import checked_times
from rbl_fenicsx.affine.transient import TimeReadings
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import is_ufl
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.measured import Field, Noise, Origin, Sensors
from rbl_fenicsx.fem.observations.field import observe_field
from rbl_fenicsx.fem.observations.handed_over import gathered
from rbl_fenicsx.fem.observations.observation import Observation, noise_level
from rbl_fenicsx.fem.observations.sensors import observe_sensors, spreads_of
from rbl_fenicsx.parallel import from_root, together

SAMPLED = 4_000_000  # readings of a film, from which what no shape holds is told
LATE = 100.0  # times their span; no one waits that long before the first reading
AT_ONCE = 32  # frames
FEWEST_SPARE = 30  # readings, to tell the noise from


class Observed(NamedTuple):
    """Attributes:
    whole: Where the readings lie, their count and noise over all times, and the last of them.
    moment: The same for one moment.
    raw, spreads: On all ranks, the sensors' readings and their deviations up to a factor, as [time, sensor].
    correlation: For a film, that from frame to frame of what no shape holds.
    """

    readings: TimeReadings
    whole: Observation
    moment: Observation
    raw: Array | None = None
    spreads: Array | None = None
    correlation: float = 0.0

    def rows(self, space: Space) -> tuple[Mask, Array]:
        """Mark the rows that count on this rank, and return the places of all."""
        if self.moment.points is None:
            return space.owned & (self.moment.spread > 0), space.coordinates
        return np.ones(len(self.moment.keys), bool), self.moment.points


@dataclass(frozen=True, eq=False)
class _InTime(Origin):
    """A reading's index runs over the sensors, and then over the times."""

    times: Any = None
    width: int = 1

    def number(self, index: int) -> int:
        return index // self.width + 1

    def row(self, index: int) -> str:
        return f"sensor {self.sensor(index % self.width)} at t = {self.times[index // self.width]:.6g}"


def times_of(space: Space, data: Any) -> Array:
    if not isinstance(data, Field | Sensors):
        raise InputError(f"data of type {type(data).__name__} are not understood. Wrap them in Field or Sensors.")

    def read() -> Array:
        if data.times is None:
            raise InputError("it has an initial state, but its data have no times. Give them, or leave initial out.")
        times = checked_times(data.times, f"the times of {data.origin.name}")
        if not times.max() > 0:
            raise InputError(f"{data.origin.name}: no time is after 0, where the experiment begins. Count from there.")
        if times.min() > LATE * np.ptp(times) > 0:
            space.domain.warn(
                f"{data.origin.name}: its times run from {times.min():.10g} to {times.max():.10g}, and the experiment "
                "begins at 0. If they are a clock's, count them from the experiment's start."
            )
        return times

    return from_root(space.domain.comm, read)


def _with_noise(moment: Observation, readings: TimeReadings, count: int, noise: Any, size: float) -> Observation:
    per_deviation = moment.per_deviation * (count / moment.count) ** 0.5
    if estimated := noise == "estimate":
        if readings.spare < FEWEST_SPARE or not readings.rest > (1e-12 * size) ** 2:
            raise InputError(
                "its times are too few, or too exact, to estimate the noise from. Give it, or leave it out."
            )
        noise = Noise(delta=(readings.rest * count / readings.spare) ** 0.5)
    delta = noise_level(noise, size, per_deviation)
    return replace(moment, count=count, delta=delta, per_deviation=per_deviation, estimated=estimated)


def _table(sensors: Sensors, times: Array, noise: Any, dropped: Indices) -> tuple[Array, Array, Any, Origin]:
    values, name = np.array(sensors.values, dtype=float), sensors.origin.name
    values = values[:, None] if values.ndim == 1 and len(np.atleast_1d(sensors.points)) == 1 else values  # type: ignore[arg-type]
    if values.shape != (shape := (len(times), len(np.atleast_1d(sensors.points)))):  # type: ignore[arg-type]
        raise InputError(
            f"{name}: its values have the shape {values.shape}. Give {shape}: a row for each time, a column for each "
            "point, and NaN where none was read."
        )
    values[~np.isfinite(values)], origin, flat = (
        np.nan,
        _InTime(name, None, times, shape[1], names=sensors.origin.names),
        dict[str, Any](),
    )
    values.flat[dropped] = np.nan
    for key in (key for key in ("std", "weights") if getattr(sensors, key) is not None):
        if np.shape(getattr(sensors, key)) not in ((), shape[1:], shape):
            raise InputError(f"{name}: give {key} as one number, one for each point, or one for each reading.")
        flat[key] = np.broadcast_to(getattr(sensors, key), shape).ravel()
    spreads, noise = spreads_of(replace(sensors, origin=origin, **flat), values.ravel(), noise)
    return values, spreads.reshape(shape), noise, origin


def _of_sensors(space: Space, sensors: Sensors, shapes: Array, times: Array, noise: Any, dropped: Indices) -> Observed:
    ranks = space.domain.ranks
    raw, spreads, noise, origin = from_root(space.domain.comm, lambda: _table(sensors, times, noise, dropped))
    is_read = np.isfinite(raw)
    placed = Sensors(sensors.points, np.where(is_read.any(axis=0), 0.0, np.nan), region=sensors.region)
    moment = observe_sensors(space, replace(placed, check_units=sensors.check_units, origin=sensors.origin), None)
    own, width = moment.keys, shapes.shape[1]
    weights = np.where(is_read, 1 / np.where(is_read, spreads, 1.0), 0.0)[:, own]
    weighted, maps, spare = weights * np.nan_to_num(raw[:, own]), None, float(is_read[:, own].sum())
    if ranks.any((weights != weights[0]).any()):
        values, maps, rest = np.zeros((len(own), width)), np.zeros((len(own), width, width)), 0.0
        for i, (w, column) in enumerate(zip(weights.T, weighted.T, strict=True)):
            left, sizes, right = np.linalg.svd(w[w > 0, None] * shapes[w > 0], full_matrices=False)
            values[i, : len(sizes)], maps[i, : len(sizes)] = column[w > 0] @ left, sizes[:, None] * right
            rest, spare = rest + np.sum((column[w > 0] - left @ values[i, : len(sizes)]) ** 2), spare - len(sizes)
        weight = sparse.identity(len(own), format="csr")
    else:
        values, weight = raw[:, own].T @ shapes, sparse.diags(weights[0] ** 2, shape=(len(own),) * 2, format="csr")
        rest, spare = np.sum((weighted - weights * (shapes @ values.T)) ** 2), spare - values.size
    rest, spare, count, size = ranks.sum(np.array([rest, spare, is_read[:, own].sum(), np.sum(weighted**2)], float))
    readings = TimeReadings(moment.matrix, weight, values, maps, float(rest), float(spare))
    moment = replace(moment, data=raw[np.argmax(times), own], spread=np.where(is_read, spreads, 0).max(axis=0)[own])
    whole = replace(_with_noise(moment, readings, int(count), noise, size**0.5), origin=origin)
    return Observed(readings, whole, moment, raw, spreads)


def _frames(space: Space, field: Field, count: int) -> Iterator[Any]:
    """Yield each frame's readings: at this rank's nodes, or on rank 0 at the points. First comes the field of one."""
    comm, frames = space.domain.comm, field.values
    is_listed = from_root(comm, lambda: field.points is not None)
    if from_root(comm, lambda: is_ufl(frames) or not hasattr(frames, "__len__") or len(frames) != count):
        raise InputError(f"{field.origin.name}: it has {count} times. Give a list or an array with a frame for each.")
    for number in range(count):
        with at(f"{field.origin.name}, frame {number + 1}"):
            with together(comm):
                frame = frames[number] if comm.rank == 0 or not is_listed else None
            one = replace(field, values=frame, times=None)
            one = one if is_listed else gathered(space.domain, one)
            yield from [one] * (number == 0)
            yield (
                space.interpolate(one.values)
                if callable(one.values)
                else np.ravel(one.values if comm.rank == 0 else [])
            )


def _span(points: Any) -> int:
    rows = np.reshape(points, (len(points), -1))
    sizes = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    return int(np.sum(sizes > 1e-6 * sizes[0]))


def _of_film(space: Space, equation: Equation, field: Field, shapes: Array, times: Array, noise: Any) -> Observed:
    """One pass over the frames, of which only a few are held at a time."""
    domain, frames = space.domain, _frames(space, field, len(times))
    one, batch, samples = next(frames), [], []
    on_nodes = callable(one.values)
    for number, frame in enumerate(frames):
        if not number:
            sums = np.zeros((shapes.shape[1], len(frame)))
            chosen = np.flatnonzero(space.owned) if on_nodes else np.arange(len(frame))
            chosen = chosen[:: int(domain.ranks.sum(float(len(chosen)))) * len(times) // SAMPLED + 1]
        if domain.ranks.any(len(frame) != sums.shape[1] or not domain.ranks.any(np.isfinite(frame).any())):
            raise InputError(f"{field.origin.name}: frame {number + 1} is empty, or of another size. Leave it out.")
        batch.append(np.asarray(frame, dtype=float))
        samples.append(batch[-1][chosen])
        if len(batch) == AT_ONCE or number == len(times) - 1:
            sums += shapes[number + 1 - len(batch) : number + 1].T @ batch
            batch = []
    last, is_whole = shapes[np.argmax(times)] @ sums, np.isfinite(sums[0])
    if lost := domain.ranks.sum(float(np.sum(~is_whole & np.isfinite(frame) & (space.owned if on_nodes else True)))):
        domain.warn(f"{field.origin.name}: {lost:.0f} points are missing from some frames, and were left out of all.")
    if on_nodes or from_root(domain.comm, lambda: isinstance(one, Field) and _span(one.points) >= domain.dimension):
        unset, one = (
            replace(equation, prescribed=np.full(space.length, np.inf)),
            replace(one, values=space.function(last) if on_nodes else last),
        )
        moment = observe_field(space, unset, one, None, True)
        mixing: Any = moment.mixing
        values = mixing @ np.nan_to_num(sums if on_nodes else domain.comm.bcast(sums)).T
    else:  # a film of a solid's face covers no cell, and is compared pixel by pixel
        moment = observe_sensors(
            space, Sensors(one.points, last, region=one.region, check_units=one.check_units, origin=one.origin), None
        )
        values = domain.comm.bcast(sums).T[moment.keys]
    kept = is_whole[chosen]
    left = np.array(samples)[:, kept] - shapes @ sums[:, chosen[kept]]
    left, spare = left[np.argsort(times)], len(times) - shapes.shape[1]
    square, lagged, sampled = domain.ranks.sum(np.array([np.sum(left**2), np.sum(left[1:] * left[:-1]), kept.sum()]))
    rest = square / max(sampled, 1) * moment.per_deviation**2
    readings = TimeReadings(moment.matrix, moment.weight, values, None, rest, float(spare * moment.count))
    size = (domain.ranks.sum(float(np.sum(values * (moment.weight @ values)))) + rest) ** 0.5
    if isinstance(noise, Noise) and noise.each:
        raise InputError("the noise's each needs sensors, and a film is compared by area. Give relative or std.")
    moment = replace(moment, mixing=None)
    whole = _with_noise(moment, readings, moment.count * len(times), noise, size)
    return Observed(readings, whole, moment, correlation=lagged / square if spare >= FEWEST_SPARE and square else 0.0)


def observe_in_time(
    space: Space, equation: Equation, data: Field | Sensors, shapes: Array, times: Array, noise: Any, dropped: Indices
) -> Observed:
    """`dropped` are indices of sensors' readings, which then count as missing."""
    if not (noise is None or isinstance(noise, Noise) or (isinstance(noise, str) and noise == "estimate")):
        raise InputError(f'noise = {noise!r} is not a noise level. Give a Noise, or "estimate".')
    if isinstance(data, Sensors):
        return _of_sensors(space, data, shapes, times, noise, dropped)
    return _of_film(space, equation, data, shapes, times, noise)
