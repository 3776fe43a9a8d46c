"""One experiment's data as an observation operator, a norm and a noise level."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.coefficients import is_ufl
from rbl_fenicsx.fem.equation import Equation
from rbl_fenicsx.fem.experiment import Experiment, Field, Noise, Origin, Sensors
from rbl_fenicsx.fem.locate import locate
from rbl_fenicsx.fem.noise_estimate import estimate_deviation
from rbl_fenicsx.fem.readings import checked_points, checked_values
from rbl_fenicsx.fem.resample import resampling
from rbl_fenicsx.fem.selection import Place, select_cells, span_of
from rbl_fenicsx.fem.space import Space
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import from_root, gather_rows, on_root


@dataclass(frozen=True, eq=False)
class Observation:
    """This rank's rows of C, of the norm's matrix W, and of the data.

    Attributes:
        keys: A name for each row that does not depend on the ranks.
        spread: Each row's standard deviation, up to a common factor.
        count: The number of readings on all ranks.
        cells: The observed cells of a field; None for sensors.
        points: The positions of sensors; None for a field.
    """

    matrix: sparse.csr_matrix
    weight: sparse.csr_matrix
    data: Array
    keys: Indices
    spread: Array
    count: int
    delta: float
    cells: Mask | None = None
    points: Array | None = None


def observe(space: Space, equation: Equation, experiment: Experiment) -> Observation:
    """Collective. An experiment without data has no rows."""
    data, noise = experiment.data, experiment.noise
    if not (noise is None or isinstance(noise, Noise) or (isinstance(noise, str) and noise == "estimate")):
        raise InputError(f'noise = {noise!r} is not a noise level. Give a Noise, or "estimate".')
    if isinstance(data, Field):
        return _field(space, equation, data, noise)
    if isinstance(data, Sensors):
        return _sensors(space, data, noise)
    if data is not None:
        raise InputError(f"data of type {type(data).__name__} are not understood. Wrap them in Field or Sensors.")
    empty = np.zeros(0)
    return Observation(
        sparse.csr_matrix((0, space.length)),
        sparse.csr_matrix((0, 0)),
        empty,
        empty.astype(int),
        empty,
        0,
        1.0,
    )


def _delta(noise: Noise | str | None, data_norm: float, per_deviation: float) -> float:
    if not isinstance(noise, Noise):
        raise InputError(
            "noise is missing. Give its std, its relative size or delta; a field can also have it estimated, and "
            "sensors can bring a std column."
        )
    delta = noise.delta or (noise.relative or 0) * data_norm or (noise.std or 0) * per_deviation
    if not delta > 0:
        raise InputError("the noise level comes to zero, since the data are zero. Give it as delta.")
    return delta


def _region(space: Space, place: Place | None) -> Mask:
    with at("region"):
        return select_cells(space.domain, "all" if place is None else place)


def _sensors(space: Space, sensors: Sensors, noise: Noise | str | None) -> Observation:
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
    used = _region(space, sensors.region)[located.cells]
    rows = present[located.rows[used]]
    count = int(domain.reduce.sum(float(len(rows))))
    if not count:
        raise InputError(f"{origin.name}: no sensor lies in the region. Widen it.")
    spread = np.ones(len(rows)) if std is None else std[rows]
    if std is not None and (not isinstance(noise, Noise) or noise.std is not None):
        noise = Noise(std=1.0)
    delta = _delta(noise, domain.reduce.sum(float(np.sum((values[rows] / spread) ** 2))) ** 0.5, count**0.5)
    weight = sparse.csr_matrix((spread**-2, (np.arange(len(rows)),) * 2), shape=(len(rows),) * 2)
    return Observation(located.matrix[used], weight, values[rows], rows, spread, count, delta, points=points[rows])


def _own_points(space: Space, field: Field) -> tuple[Array, Array] | None:
    """Return a field's points and values on rank 0."""
    comm, function = space.domain.comm, field.values
    points, values = field.points, field.values
    if isinstance(function, fem.Function):
        owned = function.function_space.dofmap.index_map.size_local
        rows = np.column_stack([function.function_space.tabulate_dof_coordinates(), function.x.array])[:owned]
        # A Function on COMM_SELF is whole on every rank.
        rows = gather_rows(comm, rows) if function.function_space.mesh.comm.size > 1 else rows
        rows = rows[np.lexsort(np.round(rows[:, :3] / space.domain.extent.max(), 9).T)]
        points, values = rows[:, :3], rows[:, 3]

    def read() -> tuple[Array, Array]:
        checked = checked_points(space.domain, points, field.origin, field.check_units)
        return _merge_repeats(checked, checked_values(values, len(checked), field.origin), field.origin)

    return on_root(comm, read)


def _merge_repeats(points: Array, values: Array, origin: Origin) -> tuple[Array, Array]:
    """Files written in pieces repeat points. Repeats that disagree are several fields in one file."""
    order = np.lexsort(points.T)
    repeated = np.append(False, (np.diff(points[order], axis=0) == 0).all(axis=1))
    clash = repeated[1:] & (np.abs(np.diff(values[order])) > 1e-6 * np.nanmax(np.abs(values - np.nanmean(values))))
    if clash.any():
        first, second = (origin.row(int(row)) for row in order[np.argmax(clash) :][:2])
        raise InputError(
            f"{origin.name}: {first} and {second} give different values at one point. Keep one, or average."
        )
    return points[order[~repeated]], values[order[~repeated]]


def _to_nodes(space: Space, readings: tuple[Array, Array] | None) -> tuple[Array, sparse.csr_matrix]:
    """Return this rank's nodal values, and the rows of the matrix that made them."""
    comm, own = space.domain.comm, np.ones(space.length, dtype=bool)
    nodes = gather_rows(comm, space.coordinates[: space.owned_count])
    wanted = comm.gather(space.numbering(own))

    def parts() -> list[tuple[Array, sparse.csr_matrix]]:
        assert readings is not None and wanted is not None
        matrix = resampling(*readings, nodes)
        nodal = np.where(np.diff(matrix.indptr) > 0, matrix @ np.nan_to_num(readings[1]), np.nan)
        return [(nodal[rows], matrix[rows]) for rows in wanted]

    return comm.scatter(on_root(comm, parts))


def _field(space: Space, equation: Equation, field: Field, noise: Noise | str | None) -> Observation:
    domain, reduce = space.domain, space.domain.reduce
    identity = sparse.identity(space.length, format="csr")
    elsewhere = isinstance(field.values, fem.Function) and field.values.function_space.mesh is not domain.mesh
    if is_ufl(field.values) and field.values.ufl_shape:
        raise InputError("the field is a vector or tensor. Give a scalar.")
    if is_ufl(field.values) and not elsewhere:
        values, mixing = space.interpolate(field.values), identity
        readings: tuple[Array, Array] | None = space.gather(values) if noise == "estimate" else None
    else:
        readings = _own_points(space, field)
        values, mixing = _to_nodes(space, readings)
    cells = _region(space, field.region) & np.isfinite(values)[space.cell_dofs].all(axis=1)
    if not reduce.any(cells.any()):
        raise InputError(
            f"{field.origin.name}: the field covers no whole cell of the mesh ({span_of(domain.low, domain.high)}). "
            'Check its coordinates and region; for separate points use kind = "sensors".'
        )
    if noise == "estimate":
        noise = Noise(std=from_root(domain.comm, lambda: estimate_deviation(*readings) if readings else 0.0))
    weight = space.mass_on(cells) if reduce.any(not cells.all()) else space.mass
    observed = space.total(weight.diagonal()) > 0
    values = np.where(observed, values, 0.0)
    # A reading that equals its boundary value was set, not measured.
    scale = reduce.largest(np.abs(values))
    noisy = observed & (equation.free | (np.abs(values - equation.prescribed - equation.offset) > 1e-13 * scale))
    mixing = sparse.csr_matrix(mixing.multiply(noisy[:, None]))
    per_deviation = reduce.sum(float(mixing.multiply(weight @ mixing).sum())) ** 0.5
    delta = _delta(noise, reduce.sum(float(values @ (weight @ values))) ** 0.5, per_deviation)
    count = int(reduce.sum(float(observed[: space.owned_count].sum())))
    return Observation(identity, weight, values, space.keys, observed.astype(float), count, delta, cells=cells)
