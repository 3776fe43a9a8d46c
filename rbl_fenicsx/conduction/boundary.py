"""Where each boundary entry applies, and the values that are prescribed there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.conduction.experiment import Flux, Transfer, Value
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import axis_facets, names_points, select_facets, select_vertices


class Placed(NamedTuple):
    """A boundary entry with its key, and the owned facets that no later entry has taken."""

    key: str
    entry: Value | Flux | Transfer
    facets: Indices


def _off_the_axis(domain: Domain, key: str, entry: Value | Flux | Transfer, facets: Indices) -> Indices:
    """The axis lies inside a body of revolution, so "all" does not mean it."""
    others = np.setdiff1d(facets, axis_facets(domain))
    if domain.ranks.any(len(others)):
        return others
    if isinstance(entry, Value):
        domain.warn(f"{key} gives a value on the axis, which has no area, so its effect depends on the mesh.")
        return facets
    strength = entry.flux if isinstance(entry, Flux) else entry.transfer
    if not (isinstance(strength, int | float) and strength == 0):
        raise InputError("it lies on the axis, which has no area. Remove it, or mesh the bore with its true radius.")
    return others


def _facets(domain: Domain, key: str, entry: Value | Flux | Transfer) -> Indices:
    if not isinstance(entry, Value | Flux | Transfer):
        raise InputError(f"{entry!r} is not a boundary condition. Use Value, Flux or Transfer.")
    if names_points(domain, entry.on):
        if not isinstance(entry, Value):
            raise InputError("its group consists of points, which have no area. Give a value, or a rate in points.")
        return domain.exterior_facets[:0]
    facets = select_facets(domain, entry.on)
    if not isinstance(entry, Value) and domain.ranks.any(not np.isin(facets, domain.exterior_facets).all()):
        raise InputError("its group has facets inside the mesh, where only a value can be given.")
    return _off_the_axis(domain, key, entry, facets) if domain.axisymmetric else facets


def place_entries(domain: Domain, boundary: Sequence[Value | Flux | Transfer]) -> list[Placed]:
    """Collective."""
    placed: list[Placed] = []
    for number, entry in enumerate(boundary, start=1):
        key = f"boundary[{number}]"
        with at(key):
            facets = _facets(domain, key, entry).astype(np.int32)
        placed = [earlier._replace(facets=np.setdiff1d(earlier.facets, facets)) for earlier in placed]
        placed.append(Placed(key, entry, facets))
    return placed


def prescribed_values(space: Space, boundary: Sequence[Placed]) -> tuple[Mask, Array]:
    """Return where u is prescribed, and its values there. Collective."""
    domain = space.domain
    fixed, values = np.zeros(space.length, dtype=bool), np.zeros(space.length)
    for key, entry, facets in boundary:
        if not isinstance(entry, Value):
            continue
        if names_points(domain, entry.on):
            dofs = space.dofs_on(0, select_vertices(domain, entry.on))
        else:
            dofs = space.dofs_on(domain.dimension - 1, facets)
        with at(key):
            values[dofs] = space.nodal(entry.value, dofs)[dofs]
        fixed |= dofs
    return fixed, values
