"""A field, carried to the nodes and compared in L2 over the cells that it covers."""

from typing import Any

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import is_ufl
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.selection import span_of
from rbl_fenicsx.fem.measured import Field, Noise, Origin
from rbl_fenicsx.fem.observations.noise_estimate import estimate_deviation
from rbl_fenicsx.fem.observations.observation import Observation, noise_level, region_cells
from rbl_fenicsx.fem.observations.pixel_fit import averaging
from rbl_fenicsx.fem.observations.readings import checked_points, checked_values
from rbl_fenicsx.fem.observations.resample import grid_of, interpolation, relative, resampling
from rbl_fenicsx.parallel import from_root, gather_rows, on_root


def _own_points(space: Space, field: Field) -> tuple[Array, Array, Indices] | None:
    """Return a field's points and values on rank 0, and their rows in the input."""

    def read() -> tuple[Array, Array, Indices]:
        checked = checked_points(space.domain, field.points, field.origin, field.check_units)
        return _merge_repeats(checked, checked_values(field.values, len(checked), field.origin), field.origin)

    return on_root(space.domain.comm, read)


def _merge_repeats(points: Array, values: Array, origin: Origin) -> tuple[Array, Array, Indices]:
    """Files written in pieces repeat points. Repeats that disagree are several fields in one file."""
    order = np.lexsort(points.T)
    repeated = np.append(False, (np.diff(points[order], axis=0) == 0).all(axis=1))
    clash = repeated[1:] & (np.abs(np.diff(values[order])) > 1e-6 * np.nanmax(np.abs(values - np.nanmean(values))))
    if clash.any():
        first, second = (origin.row(int(row)) for row in order[np.argmax(clash) :][:2])
        raise InputError(
            f"{origin.name}: {first} and {second} give different values at one point. Keep one, or average."
        )
    return points[order[~repeated]], values[order[~repeated]], order[~repeated]


def _from_pixels(space: Space, points: Array, values: Array, nodes: Array, cells: Indices) -> sparse.csr_matrix:
    centres, places = relative(points, nodes)
    grid = grid_of(centres)
    if grid is None or space.domain.dimension != 2:
        raise InputError(
            "pixels must form a grid along x and y, on a plane mesh. Give other points without pixels=True."
        )
    corners = len(space.element.entity_dofs[0])
    return averaging(grid, values, places, cells, corners, interpolation(grid, values, places))


def _to_nodes(space: Space, readings: tuple[Array, Array] | None, pixels: bool) -> tuple[Array, sparse.csr_matrix]:
    """Return this rank's nodal values, and the rows of the matrix that made them."""
    comm, own = space.domain.comm, np.ones(space.length, dtype=bool)
    nodes = gather_rows(comm, space.coordinates[: space.owned_count])
    numbers = Layout(space).numbering(own)
    wanted = comm.gather(numbers)
    cells = gather_rows(comm, numbers[space.cell_dofs]) if pixels else None

    def parts() -> list[tuple[Array, sparse.csr_matrix]]:
        assert readings is not None and wanted is not None
        matrix = resampling(*readings, nodes) if cells is None else _from_pixels(space, *readings, nodes, cells)
        nodal = np.where(np.diff(matrix.indptr) > 0, matrix @ np.nan_to_num(readings[1]), np.nan)
        return [(nodal[rows], matrix[rows]) for rows in wanted]

    return comm.scatter(on_root(comm, parts))


def observe_field(
    space: Space, equation: Equation, field: Field, noise: Noise | str | None, keeps_mixing: bool = False
) -> Observation:
    domain, ranks = space.domain, space.domain.ranks
    if isinstance(noise, Noise) and noise.each is not None:
        raise InputError(
            "the noise's each needs readings that are compared one by one, and a field is compared by area. Give "
            'relative or std, or take the points as sensors (kind = "sensors").'
        )
    identity = sparse.identity(space.length, format="csr")
    if is_ufl(field.values) and field.values.ufl_shape:
        raise InputError("the field is a vector or tensor. Give a scalar.")
    if callable(field.values):
        values, mixing = space.interpolate(field.values), identity
        readings: tuple[Array, Array] | None = space.gather(values) if noise == "estimate" else None
    else:
        readings = (listed := _own_points(space, field)) and listed[:2]
        values, mixing = _to_nodes(space, readings, field.pixels)
    kept = mixing if keeps_mixing else None
    if kept is not None and mixing is not identity:
        rows, count = domain.comm.bcast(listed and (listed[2], len(field.values)))
        kept = sparse.csr_matrix((kept.data, rows[kept.indices], kept.indptr), (space.length, count))
    cells = region_cells(space, field.region) & np.isfinite(values)[space.cell_dofs].all(axis=1)
    if not ranks.any(cells.any()):
        raise InputError(
            f"{field.origin.name}: the field covers no whole cell of the mesh ({span_of(domain.low, domain.high)}). "
            'Check its coordinates and region; for separate points use kind = "sensors".'
        )
    if field.region is None:
        known, in_cells = (
            np.isfinite(values) & space.owned,
            space.total(np.bincount(space.cell_dofs[cells].ravel(), minlength=space.length)) > 0,
        )
        if (lost := ranks.sum(float(np.sum(known & ~in_cells)))) > ranks.sum(float(known.sum())) / 2:
            domain.warn(
                f"{field.origin.name}: {lost:.0f} nodes have a reading but lie in no cell that the field covers, and "
                'were left out. Readings along a line or a surface need kind = "sensors".'
            )
    resampled, estimated = mixing is not identity, noise == "estimate"
    if estimated:
        noise = Noise(std=from_root(domain.comm, lambda: estimate_deviation(*readings) if readings else 0.0))
    weight = space.mass_on(cells) if ranks.any(not cells.all()) else space.mass
    observed = space.total(weight.diagonal()) > 0
    values = np.where(observed, values, 0.0)
    # A reading that equals its boundary value was set, not measured.
    scale = ranks.largest(np.abs(values))
    noisy = observed & (equation.free | (np.abs(values - equation.prescribed - equation.offset) > 1e-13 * scale))
    mixing = sparse.csr_matrix(sparse.diags(noisy.astype(float)) @ mixing)
    per_deviation = ranks.sum(float(weight.multiply(mixing @ mixing.T).sum())) ** 0.5
    delta = noise_level(noise, ranks.sum(float(values @ (weight @ values))) ** 0.5, per_deviation)
    count = int(ranks.sum(float(observed[: space.owned_count].sum())))
    noise_model = (delta, per_deviation, _lumped_variance(space, mixing, weight, resampled))
    about: dict[str, Any] = {"cells": cells, "origin": field.origin, "estimated": estimated, "listed": field.points}
    about["mixing"] = kept
    return Observation(identity, weight, values, space.keys, observed.astype(float), count, *noise_model, **about)


def _lumped_variance(space: Space, mixing: sparse.csr_matrix, weight: sparse.csr_matrix, resampled: bool) -> Array:
    """Return the diagonal that acts on the nodes' areas as the covariance `mixing` `mixing`ᵀ does."""
    areas = weight @ np.ones(space.length)
    if not resampled:
        return mixing.diagonal()
    whole = space.total(areas)
    lumped = mixing @ space.domain.ranks.sum(mixing.T @ areas)
    own = np.asarray(mixing.multiply(mixing).sum(axis=1)).ravel()
    # The corners of quadratic simplices have no area, or a negative one.
    positive = whole > 1e-6 * space.total(weight.diagonal())
    return np.maximum(np.where(positive, lumped / np.where(positive, whole, 1.0), 0.0), own)
