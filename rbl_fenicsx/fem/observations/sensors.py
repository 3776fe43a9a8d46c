"""Readings that are compared point by point."""

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.experiment import Noise, Sensors
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.observations.observation import Observation, noise_level, region_cells
from rbl_fenicsx.fem.observations.readings import checked_points, checked_values
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root


def observe_sensors(space: Space, sensors: Sensors, noise: Noise | str | None) -> Observation:
    domain, origin = space.domain, sensors.origin
    if noise == "estimate":
        raise InputError('noise = "estimate" is offered for fields only. Give the sensors\' std.')

    def read() -> tuple[Array, Array, Array | None]:
        points = checked_points(domain, sensors.points, origin, sensors.check_units)
        values = checked_values(sensors.values, len(points), origin)
        if sensors.std is None:
            return points, values, None
        if np.shape(sensors.std) not in ((), values.shape):
            raise InputError(f"{origin.name}: std has shape {np.shape(sensors.std)}. Give one for each sensor.")
        std = np.broadcast_to(np.asarray(sensors.std, dtype=float), values.shape)
        bad = np.isfinite(values) & ~((std > 0) & np.isfinite(std))
        if bad.any():
            first = int(np.argmax(bad))
            raise InputError(f"{origin.name}, {origin.row(first)}: std is {std[first]}. Give a positive deviation.")
        if isinstance(noise, Noise) and noise.std is not None:
            log.warning(f"{origin.name}: the sensors' own deviations are used in place of the noise's std.")
        return points, values, std

    points, values, std = from_root(domain.comm, read)
    present = np.flatnonzero(np.isfinite(values))
    located = locate(space, points[present], origin, present)
    used = region_cells(space, sensors.region)[located.cells]
    rows = present[located.rows[used]]
    count = int(domain.ranks.sum(float(len(rows))))
    if not count:
        raise InputError(f"{origin.name}: no sensor lies in the region. Widen it.")
    spread = np.ones(len(rows)) if std is None else std[rows]
    if std is not None and (not isinstance(noise, Noise) or noise.std is not None):
        noise = Noise(std=1.0)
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
