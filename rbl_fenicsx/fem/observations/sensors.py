"""Readings that are compared point by point."""

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.measured import Noise, Sensors
from rbl_fenicsx.fem.observations.observation import Observation, noise_level, region_cells
from rbl_fenicsx.fem.observations.readings import checked_points, checked_values
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root


def _per_sensor(sensors: Sensors, name: str, values: Array) -> Array | None:
    given, origin = getattr(sensors, name), sensors.origin
    if given is None:
        return None
    if np.shape(given) not in ((), values.shape):
        raise InputError(f"{origin.name}: {name} has shape {np.shape(given)}. Give one for each sensor.")
    numbers = np.broadcast_to(np.asarray(given, dtype=float), values.shape)
    bad = np.isfinite(values) & ~((numbers > 0) & np.isfinite(numbers))
    if bad.any():
        first, what = int(np.argmax(bad)), "deviation" if name == "std" else "weight"
        raise InputError(f"{origin.name}, {origin.row(first)}: {name} is {numbers[first]}. Give a positive {what}.")
    return numbers


def spreads_of(sensors: Sensors, values: Array, noise: Noise | str | None) -> tuple[Array, Noise | str | None]:
    """Return each sensor's deviation up to a common factor, and the noise in terms of that."""
    origin, std, weights = sensors.origin, _per_sensor(sensors, "std", values), _per_sensor(sensors, "weights", values)
    each, floor = (noise.each, noise.std) if isinstance(noise, Noise) else (None, None)
    if std is not None and (each or floor):
        log.warning(
            f"{origin.name}: the sensors' own deviations are used in place of the noise's {'each' if each else 'std'}."
        )
    elif each:
        std = each * np.abs(values) + (floor or 0.0)
        if (std == 0).any():
            raise InputError(
                f"{origin.name}, {origin.row(int(np.argmax(std == 0)))}: the reading is 0, so a share of it is no "
                "deviation. Give the noise a floor, std, beside each."
            )
    if std is not None and (each or floor or not isinstance(noise, Noise)):
        noise = Noise(std=1.0)
    if std is not None and weights is not None:
        raise InputError(
            f"{origin.name}: both its weights and the deviations say how much each reading counts. Keep one; in a "
            "problem file, name the other's column in ignore."
        )
    if weights is not None:
        return weights[np.isfinite(values)].max() / np.where(np.isfinite(values), weights, 1.0), noise
    return np.ones(len(values)) if std is None else std, noise


def observe_sensors(space: Space, sensors: Sensors, noise: Noise | str | None) -> Observation:
    domain, origin = space.domain, sensors.origin
    if noise == "estimate":
        raise InputError('noise = "estimate" is offered for fields only. Give the sensors\' std.')

    def read() -> tuple[Array, Array, Array, Noise | str | None]:
        points = checked_points(domain, sensors.points, origin, sensors.check_units)
        values = checked_values(sensors.values, len(points), origin)
        return points, values, *spreads_of(sensors, values, noise)

    points, values, spreads, noise = from_root(domain.comm, read)
    present = np.flatnonzero(np.isfinite(values))
    located = locate(space, points[present], origin, present)
    used = region_cells(space, sensors.region)[located.cells]
    rows = present[located.rows[used]]
    count = int(domain.ranks.sum(float(len(rows))))
    if not count:
        raise InputError(f"{origin.name}: no sensor lies in the region. Widen it.")
    spread = spreads[rows]
    delta = noise_level(noise, domain.ranks.sum(float(np.sum((values[rows] / spread) ** 2))) ** 0.5, count**0.5)
    weight = sparse.csr_matrix((spread**-2, (np.arange(len(rows)),) * 2), shape=(len(rows),) * 2)
    noise_model = (delta, count**0.5, spread**2)
    return Observation(
        located.matrix[used],
        weight,
        values[rows],
        rows,
        spread,
        count,
        *noise_model,
        points=points[rows],
        origin=origin,
    )
