"""What point electrodes read on uniform ground, free of the error that the mesh makes at their singularities.

With g the fundamental solution about an electrode and θ the angle that the body fills there, Green's identity gives

    θ u(electrode) = Σ current · g(source) − ∫ ∂g/∂n u + ∫ g ∂u/∂n,

over the body's surface. The singular part is in closed form, and the mesh's u enters only under the integrals.
That holds with topography, in boreholes and in bounded bodies alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import basix
import numpy as np
from scipy import sparse, special
from scipy.spatial.distance import cdist

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.surveys.electrodes import Electrodes
from rbl_fenicsx.surveys.readings import Table
from rbl_fenicsx.surveys.wavenumbers import Wavenumbers

QUADRATURE_DEGREE = 6  # g is far from a polynomial on the facets beside an electrode
AT_ONCE = 500_000  # pairs of an electrode and a point of the surface
NEARLY_NULL = 0.1  # of a reading's natural size; below it the ratio of two values says little
WIDEST_FACTOR = 3.0  # a mesh that is further off than this has no digit to correct
# The error from which a mesh is named: where it is corrected, a fifth or so is left over uneven ground.
COARSE_CORRECTED, COARSE = 0.15, 0.03


class SurfacePoints(NamedTuple):
    """Quadrature points, their outward normals times their weights, and the matrix that evaluates a state there."""

    points: Array
    normals: Array
    values: sparse.csr_matrix


def _surface(space: Space, most: int) -> Iterator[SurfacePoints]:
    """Yield this rank's part of the boundary, about `most` points at a time."""
    domain, dimension = space.domain, space.domain.dimension
    exterior, corners = domain.exterior_facets, basix.geometry(domain.cell_type)
    sides = basix.topology(domain.cell_type)[dimension - 1]
    domain.mesh.topology.create_connectivity(dimension, dimension - 1)
    facets = domain.mesh.topology.connectivity(dimension, dimension - 1).array.reshape(-1, len(sides))
    kind = basix.cell.subentity_types(domain.cell_type)[dimension - 1][0]
    on_facet, weights = basix.make_quadrature(kind, QUADRATURE_DEGREE)
    for side, outside in zip(sides, np.isin(facets[: domain.cell_count], exterior).T, strict=True):
        edges = corners[side[1:dimension]] - corners[side[0]]
        reference = corners[side[0]] + on_facet @ edges
        geometry = domain.geometry_element.tabulate(1, reference)[..., 0]
        shapes = space.element.tabulate(0, reference)[0, ..., 0]
        directions = np.vstack([edges, corners[side].mean(axis=0) - corners.mean(axis=0)])
        chosen, step = np.flatnonzero(outside), max(most // len(weights), 1)
        for cells in (chosen[first : first + step] for first in range(0, len(chosen), step)):
            points, *slopes = geometry[:, None] @ domain.nodes[domain.cell_nodes[cells]]
            *tangents, outward = np.tensordot(directions, slopes, axes=1)
            normals = np.cross(*tangents) if dimension == 3 else tangents[0][..., ::-1] * [1, -1]
            normals *= (np.sign(np.sum(normals * outward, axis=-1)) * weights)[..., None]
            columns = np.repeat(space.cell_dofs[cells], len(weights), axis=0)
            starts = shapes.shape[1] * np.arange(len(columns) + 1)
            parts = (np.tile(shapes.ravel(), len(cells)), columns.ravel(), starts)
            values = sparse.csr_matrix(parts, (len(columns), space.length))
            yield SurfacePoints(points.reshape(-1, dimension), normals.reshape(-1, dimension), values)


def _fundamental(distances: Array, dimension: int, wavenumber: float) -> Array:
    """Return g, with zero in place of infinity."""
    apart = distances > 1e-9 * distances.max(initial=0.0)
    r = np.where(apart, distances, 1.0)
    return apart * (1 / r if dimension == 3 else special.k0(wavenumber * r) if wavenumber else -np.log(r))


def exact_potentials(
    space: Space,
    electrodes: Electrodes,
    wavenumbers: Wavenumbers,
    injections: Array,
    solutions: Array,
    open_nodes: Indices,
    inflows: Array,
) -> Array:
    """Return each electrode's potential under each injection, where σ = 1. Collective.

    That of an electrode which carries current is infinite, and its entry means nothing.

    Args:
        solutions: The mesh's, as [wavenumber, node, injection].
        inflows: The same for the functional of what enters at the `open_nodes`, through a value or a transfer.
    """
    ranks, dimension, nodes = space.domain.ranks, space.domain.dimension, space.coordinates
    places = ranks.sum(electrodes.potentials[:, : space.length] @ nodes)
    angles, sums = np.zeros(len(places)), np.zeros((len(places), len(injections)))
    for points, normals, values in _surface(space, AT_ONCE // len(places)):
        heights = np.sum((points - places[0]) * normals, axis=1) - (places - places[0]) @ normals.T
        areas = np.linalg.norm(normals, axis=1)
        sizes = areas ** (1 / (dimension - 1))
        felt = np.abs(heights).max(axis=0) > 1e-7 * areas * sizes  # flat ground adds nothing
        r, values = np.maximum(cdist(places, points[felt]), 1e-3 * sizes[felt]), values[felt]
        touched = np.unique(values.indices)
        values = values[:, touched]
        # The angle comes from the same quadrature, so that its error beside an electrode cancels.
        views = heights[:, felt] / r**dimension
        angles += views.sum(axis=1)
        for k, weight, solution in zip(*wavenumbers, solutions, strict=True):
            sums += weight * (views * k * r * special.k1(k * r) if k else views) @ (values @ solution[touched])
    distances = cdist(places, nodes[open_nodes])
    for k, weight, inflow in zip(*wavenumbers, inflows, strict=True):
        sums += weight * _fundamental(distances, dimension, k) @ inflow
    between = cdist(places, places)
    direct = _fundamental(between, 3, 0.0) / 2 if wavenumbers.values.any() else _fundamental(between, dimension, 0.0)
    return (direct @ injections.T + ranks.sum(sums)) / ranks.sum(angles)[:, None]


def extremes(patterns: Array) -> Indices:
    """Return two rows: the electrodes of each dipole in rising order, or that of a pole twice."""
    is_pole = np.abs(patterns.sum(axis=1)) > np.abs(patterns).max(axis=1) / 2
    both = np.sort([patterns.argmax(axis=1), patterns.argmin(axis=1)], axis=0)
    return np.where(is_pole, np.abs(patterns).argmax(axis=1), both)


def _natural_sizes(table: Table, positions: Array, in_space: bool) -> Array:
    """Return about what each reading would be on uniform ground, were its two dipoles in line."""
    between = cdist(positions, positions)
    ends, lengths, sizes = [], [], 1 / np.pi
    for patterns in (table.currents, table.pairs):
        ends.append(extremes(patterns))
        lengths.append(np.where(ends[-1][0] == ends[-1][1], np.inf, between[*ends[-1]]))
        sizes = sizes * np.abs(patterns).max(axis=1)
    nearest = np.maximum(between[ends[0][:, None], ends[1]].min(axis=(0, 1)), 1e-9 * between.max())
    return sizes * np.minimum(lengths / nearest, 1).prod(axis=0) / (2 * nearest if in_space else 1)


def trusted(table: Table, positions: Array, in_space: bool, exact: Array) -> Array:
    """Return 1 for readings whose `exact` value on uniform ground can be divided by, and down to 0 for others.

    A reading on an electrode that carries current has no exact value, and one that is nearly null has no ratio.
    """
    clear = np.abs(exact) / (NEARLY_NULL * _natural_sizes(table, positions, in_space))
    return np.minimum(clear, 1) ** 2 * ~((table.currents != 0) & (table.pairs != 0)).any(axis=1)


def corrections(table: Table, positions: Array, in_space: bool, exact: Array, on_mesh: Array) -> Array:
    """Return the factor that takes each reading on uniform ground from its value `on_mesh` to the `exact` one."""
    trust = trusted(table, positions, in_space, exact)
    shares = np.divide(on_mesh, exact, out=np.ones(len(exact)), where=trust > 0)
    return 1 / (1 + trust * (np.clip(shares, 1 / WIDEST_FACTOR, WIDEST_FACTOR) - 1))


def about_the_mesh(factors: Array, are_applied: bool) -> str | None:
    """Return a warning if the `corrections` show a coarse mesh, and a `Fault` if it is past correcting."""
    error = float(np.quantile(np.abs(1 / factors - 1), 0.95))  # a few readings that are nearly null do not count
    if error <= (COARSE_CORRECTED if are_applied else COARSE):
        return None
    text = "the mesh is too coarse at the electrodes: on uniform ground some of its readings are off by "
    remedy = "Refine the mesh there, to two or more cells between neighbouring electrodes."
    if np.quantile(np.abs(np.log(factors)), 0.95) > 0.99 * np.log(WIDEST_FACTOR):
        return Fault(f"{text}a factor of {WIDEST_FACTOR:g} or more, which cannot be corrected. {remedy}")
    fate = "They are corrected for that, but" if are_applied else "With a transfer they cannot be corrected, so"
    return f"{text}{100 * error:.0f} %. {fate} σ near the electrodes may be wrong. {remedy}"
