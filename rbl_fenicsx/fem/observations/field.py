"""A field, carried to the nodes and compared in L2 over the cells that it covers."""

from typing import Any

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.exchange import summed_by_key
from rbl_fenicsx.fem.forms.coefficients import is_ufl
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.selection import span_of
from rbl_fenicsx.fem.measured import Field, FieldShares, Noise, Origin
from rbl_fenicsx.fem.observations.nearby import MANY, Points, bounds, near, sample, usual_spacing
from rbl_fenicsx.fem.observations.noise_estimate import estimate_deviation
from rbl_fenicsx.fem.observations.observation import Observation, noise_level, region_cells
from rbl_fenicsx.fem.observations.pixel_fit import averaging
from rbl_fenicsx.fem.observations.readings import checked_points, checked_shares, checked_values
from rbl_fenicsx.fem.observations.resample import grid_of, interpolation, relative, resampling
from rbl_fenicsx.parallel import from_root, gather_rows, on_root, rows_before, unlimited


def _own_points(space: Space, field: Field) -> Points:
    """Return this rank's points and values, and their rows in the input. Unless they come in shares, rank 0 has all."""
    domain = space.domain
    if isinstance(field, FieldShares):
        points, values = checked_shares(domain, field)
        return Points(points, values, rows_before(domain.comm, len(values)) + np.arange(len(values)))

    def read() -> Points:
        checked = checked_points(domain, field.points, field.origin, field.check_units)
        return _merge_repeats(checked, checked_values(field.values, len(checked), field.origin), field.origin)

    return on_root(domain.comm, read) or Points(np.zeros((0, domain.axes)), np.zeros(0), np.zeros(0, np.int64))


def _merge_repeats(points: Array, values: Array, origin: Origin) -> Points:
    """Files written in pieces repeat points. Repeats that disagree are several fields in one file."""
    order = np.lexsort(points.T)
    repeated = np.append(False, (np.diff(points[order], axis=0) == 0).all(axis=1))
    clash = repeated[1:] & (np.abs(np.diff(values[order])) > 1e-6 * np.nanmax(np.abs(values - np.nanmean(values))))
    if clash.any():
        first, second = (origin.row(int(row)) for row in order[np.argmax(clash) :][:2])
        raise InputError(
            f"{origin.name}: {first} and {second} give different values at one point. Keep one, or average."
        )
    return Points(points[order[~repeated]], values[order[~repeated]], order[~repeated])


def _from_pixels(space: Space, points: Array, values: Array, nodes: Array, cells: Indices) -> sparse.csr_matrix:
    centres, places = relative(points, nodes)
    grid = grid_of(centres)
    if grid is None or space.domain.dimension != 2:
        raise InputError(
            "pixels must form a grid along x and y, on a plane mesh. Give other points without pixels=True."
        )
    corners = len(space.element.entity_dofs[0])
    return averaging(grid, values, places, cells, corners, interpolation(grid, values, places))


def _averaged(space: Space, given: Points) -> tuple[Points, sparse.csr_matrix]:
    """Return the pixels that this rank's nodes take, and the matrix. Rank 0 has the image, and makes all rows."""
    comm, numbers = unlimited(space.domain.comm), Layout(space).numbering(np.ones(space.length, dtype=bool))
    nodes, wanted = gather_rows(comm, space.coordinates[: space.owned_count]), comm.gather(numbers)
    cells = gather_rows(comm, numbers[space.cell_dofs])

    def part(rows: sparse.csr_matrix) -> tuple[Points, sparse.csr_matrix]:
        taken = np.flatnonzero(np.bincount(rows.indices, minlength=rows.shape[1]))
        return Points(given.points[taken], given.values[taken], given.keys[taken]), rows[:, taken]

    def parts() -> list[tuple[Points, sparse.csr_matrix]]:
        matrix = _from_pixels(space, given.points, given.values, nodes, cells)
        return [part(matrix[rows]) for rows in wanted or ()]

    return comm.scatter(on_root(comm, parts))


def _interpolated(space: Space, given: Points) -> tuple[Points, sparse.csr_matrix]:
    """Return the readings around this rank's nodes, and the matrix. The margin grows while it helps some node."""
    domain, ranks, nodes = space.domain, space.domain.ranks, space.coordinates
    total, (low, high) = int(ranks.sum(float(len(given.keys)))), bounds(ranks, given.points)
    width, lacking = np.ptp([low, high, domain.low, domain.high], axis=0).max(), np.inf
    margin = width if total <= MANY or domain.comm.size == 1 else max(3 * usual_spacing(high - low, total), width / 50)
    while True:
        own = near(domain, given, nodes, margin)
        matrix = resampling(own.points, own.values, nodes, ranks, total, space.owned)
        before, lacking = lacking, ranks.sum(float(np.sum(np.diff(matrix.indptr) == 0) + np.sum(matrix.data < 0)))
        if margin >= width or not 0 < lacking < before:
            return own, matrix
        margin *= 4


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
        values, mixing, keys = space.interpolate(field.values), identity, None
        given = Points(space.coordinates[space.owned], values[space.owned], space.keys[space.owned])
    else:
        given = _own_points(space, field)
        (_, readings, keys), mixing = (_averaged if field.pixels else _interpolated)(space, given)
        values = space.with_ghosts(np.where(np.diff(mixing.indptr) > 0, mixing @ np.nan_to_num(readings), np.nan))
    kept = mixing if keeps_mixing else None
    if kept is not None and keys is not None:
        count = from_root(domain.comm, lambda: len(field.values))
        kept = sparse.csr_matrix((kept.data, keys[kept.indices], kept.indptr), (space.length, count))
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
    if estimated := noise == "estimate":
        some = sample(domain, *(part[np.isfinite(given.values)] for part in given[:2]))
        noise = Noise(std=from_root(domain.comm, lambda: estimate_deviation(*some)))
    weight = space.mass_on(cells) if ranks.any(not cells.all()) else space.mass
    observed = space.total(weight.diagonal()) > 0
    values = np.where(observed, values, 0.0)
    # A reading that equals its boundary value was set, not measured.
    scale = ranks.largest(np.abs(values))
    noisy = observed & (equation.free | (np.abs(values - equation.prescribed - equation.offset) > 1e-13 * scale))
    mixing = sparse.csr_matrix(sparse.diags(noisy.astype(float)) @ mixing)
    is_plain = mixing.nnz <= space.length and np.bincount(mixing.indices).max(initial=0) <= 1  # no reading is shared
    of_rows = (
        weight.diagonal() @ mixing.power(2).sum(axis=1).A1 if is_plain else weight.multiply(mixing @ mixing.T).sum()
    )
    per_deviation = ranks.sum(float(of_rows)) ** 0.5
    delta = noise_level(noise, ranks.sum(float(values @ (weight @ values))) ** 0.5, per_deviation)
    count = int(ranks.sum(float(observed[: space.owned_count].sum())))
    noise_model = (delta, per_deviation, _lumped_variance(space, mixing, weight, keys))
    about: dict[str, Any] = {"cells": cells, "origin": field.origin, "estimated": estimated, "mixing": kept}
    about["listed"] = None if isinstance(field, FieldShares) else field.points
    return Observation(identity, weight, values, space.keys, observed.astype(float), count, *noise_model, **about)


def _lumped_variance(space: Space, mixing: sparse.csr_matrix, weight: sparse.csr_matrix, keys: Indices | None) -> Array:
    """Return the diagonal that acts on the nodes' areas as the covariance `mixing` `mixing`ᵀ does."""
    areas = weight @ np.ones(space.length)
    if keys is None:
        return mixing.diagonal()
    whole = space.total(areas)
    lumped = mixing @ summed_by_key(space.domain.comm, keys, mixing.T @ areas)
    own = np.asarray(mixing.multiply(mixing).sum(axis=1)).ravel()
    # The corners of quadratic simplices have no area, or a negative one.
    positive = whole > 1e-6 * space.total(weight.diagonal())
    return np.maximum(np.where(positive, lumped / np.where(positive, whole, 1.0), 0.0), own)
