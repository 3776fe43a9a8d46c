"""Choosing cells and facets by group, side of the bounding box, or a test of the coordinates."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, suggestion
from rbl_fenicsx.fem.compat import entities_to_geometry
from rbl_fenicsx.fem.geometry.domain import Domain, Group, three_rows
from rbl_fenicsx.fem.geometry.meshing import GroupName
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import together

Place = str | int | Callable[[Array], Any]

SIDES = ("left", "right", "bottom", "top", "front", "back")


def _matches(group: Group, key: Any) -> bool:
    return key in (group.name, str(group.number)) if isinstance(key, str) else key == group.number


def _group(domain: Domain, dimension: int, key: Any) -> Indices | None:
    if isinstance(key, np.ndarray | list | tuple):
        raise InputError(
            "a list of numbers is not a place. Put facets or cells in MeshTags, give those as tags=, and name the "
            "tag's value here; or give a function of x."
        )
    present = [group for group in domain.groups if group.dimension == dimension]
    found = [group for group in present if _matches(group, key)]
    if not found:
        found = [group for group in present if isinstance(group.name, GroupName) and group.name.alias == key]
        if len(found) > 1 and domain.comm.rank == 0:
            names = ", ".join(f'"{group.name}"' for group in found)
            log.warning(f'"{key}" stands for {names} together. If only one is meant, give its whole name.')
    return np.unique(np.concatenate([group.entities for group in found])) if found else None


def _unknown(domain: Domain, dimension: int, key: Any, builtin: tuple[str, ...]) -> InputError:
    if not isinstance(key, str | numbers.Integral):
        return InputError(f"{key!r} is not a place. Give a group's name or number, or a function of x.")
    kind = "cell" if dimension == domain.dimension else "boundary"
    present = [group for group in domain.groups if group.dimension == dimension]
    others = [group for group in domain.groups if group.dimension != dimension]
    hint = suggestion(str(key), [*builtin, *(group.name for group in present if group.name)])
    text = f'there is no {kind} group "{key}".{hint} '
    text += f"The {kind} groups are {', '.join(map(str, present))}." if present else f"The mesh has no {kind} groups."
    if not domain.groups and isinstance(key, numbers.Integral):
        text += " In a script, give the MeshTags as tags=."
    if others:
        text += f" Groups of other dimensions: {', '.join(f'{group} ({group.dimension}D)' for group in others)}."
    return InputError(f"{text} You can also use {', '.join(builtin)} or an expression.")


def _holds(test: Callable[[Array], Any], points: Array) -> Mask:
    flat = points.reshape(-1, points.shape[-1])
    return np.broadcast_to(np.asarray(test(three_rows(flat)), dtype=bool), len(flat)).reshape(points.shape[:-1])


def select_cells(domain: Domain, place: Place) -> Mask:
    """Mark the owned cells of a group, or those whose centroid passes a test. Collective."""
    entities = _group(domain, domain.dimension, place)
    centroids = domain.centroids
    chosen = np.zeros(domain.cell_count, dtype=bool)
    if entities is not None:
        chosen[entities[entities < domain.cell_count]] = True
    elif callable(place):
        with together(domain.comm):
            chosen[:] = _holds(place, centroids)
    elif place == "all":
        chosen[:] = True
    else:
        raise _unknown(domain, domain.dimension, place, ("all",))
    if not domain.ranks.any(chosen.any()):
        raise InputError(f"it selects no cell. The mesh spans {span_of(domain.low, domain.high)}.")
    return chosen


def select_facets(domain: Domain, place: Place) -> Indices:
    """Return the owned facets of a group, or the boundary facets that pass a test. Collective.

    A facet passes if all its nodes do, either as they are or moved a hair towards its middle, so
    that "x < 0.5" includes the facet that ends at 0.5.
    """
    dimension, boundary = domain.dimension - 1, domain.exterior_facets
    entities = _group(domain, dimension, place)
    if entities is not None:
        return entities[entities < domain.mesh.topology.index_map(dimension).size_local]
    if isinstance(place, str) and place == "all":
        return boundary
    points = domain.nodes[entities_to_geometry(domain.mesh, dimension, boundary)]
    sides = SIDES[: 2 * domain.axes]
    if callable(place):
        nudged = points + 1e-6 * (points.mean(axis=1, keepdims=True) - points)
        with together(domain.comm):
            passes = _holds(place, points).all(axis=1) | _holds(place, nudged).all(axis=1)
    elif place in sides:
        axis, upper = divmod(sides.index(place), 2)
        level = (domain.high if upper else domain.low)[axis]
        passes = (np.abs(points[:, :, axis] - level) <= 1e-7 * domain.extent[axis]).all(axis=1)
    else:
        raise _unknown(domain, dimension, place, ("all", *sides))
    if not domain.ranks.any(passes.any()):
        raise InputError(
            f"it selects no boundary facet. The mesh spans {span_of(domain.low, domain.high)}; "
            "use a group, or an expression that holds along whole facets."
        )
    return boundary[passes]


def axis_facets(domain: Domain) -> Indices:
    """Return the owned boundary facets that lie on x = 0. Collective."""
    boundary = domain.exterior_facets
    radii = domain.nodes[entities_to_geometry(domain.mesh, domain.dimension - 1, boundary), 0]
    return boundary[(np.abs(radii) <= 1e-9 * domain.extent[0]).all(axis=1)]


def names_points(domain: Domain, place: Place) -> bool:
    """Return whether `place` is a group of points, and cannot be taken for facets."""
    is_word = isinstance(place, str) and place in ("all", *SIDES[: 2 * domain.axes])
    return not is_word and _group(domain, domain.dimension - 1, place) is None and _group(domain, 0, place) is not None


def select_vertices(domain: Domain, key: Any) -> Indices:
    """Return this rank's vertices in a group of points."""
    vertices = _group(domain, 0, key)
    if vertices is not None:
        return vertices
    present = [group for group in domain.groups if group.dimension == 0]
    hint = suggestion(str(key), [group.name for group in present if group.name])
    listed = f"The point groups are {', '.join(map(str, present))}." if present else "The mesh has no point groups."
    raise InputError(
        f'there is no point group "{key}".{hint} {listed} Give coordinates, or a physical point that is a node '
        "of the cells (in Gmsh: Point{…} In Surface{…})."
    )


def span_of(low: Array, high: Array) -> str:
    return ", ".join(f"{axis} from {a:.6g} to {b:.6g}" for axis, a, b in zip("xyz", low, high, strict=False))
