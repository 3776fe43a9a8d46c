"""The space of a user's form: scalar, vector or mixed."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain


class Component(NamedTuple):
    """One entry of u: its scalar Lagrange space, and where that one's nodes lie in the whole."""

    space: Space
    dofs: Indices


def _is_nodal(functions: fem.FunctionSpace) -> bool:
    element = getattr(functions.ufl_element(), "basix_element", None)
    return element is not None and element.family == basix.ElementFamily.P and element.interpolation_is_identity


def _components(domain: Domain, functions: fem.FunctionSpace, is_whole: bool) -> Iterator[Component | None]:
    size, count = int(np.prod(functions.value_shape)), functions.num_sub_spaces
    if count and size == sum(int(np.prod(functions.sub(i).value_shape)) for i in range(count)):
        for i in range(count):
            yield from _components(domain, functions.sub(i), False)
    elif count or size > 1 or not _is_nodal(functions):
        yield from [None] * size
    else:
        own, dofs = (functions, None) if is_whole else functions.collapse()
        space = Space(domain, functions.ufl_element().embedded_superdegree, own)
        yield Component(space, np.arange(space.length) if dofs is None else np.ravel(dofs))


class FormSpace(Space):
    """Attributes:
    components: For each entry of u, or None if its degrees of freedom are no values at points.
    """

    def __init__(self, domain: Domain, functions: fem.FunctionSpace) -> None:
        super().__init__(domain, functions.ufl_element().embedded_superdegree, functions)
        self.components = list(_components(domain, functions, True))

    @property
    def nodal_components(self) -> list[tuple[int, Component]]:
        return [(number, each) for number, each in enumerate(self.components) if each is not None]

    @cached_property
    def coordinates(self) -> Array:
        points = np.zeros((self.length, self.domain.axes))
        for _, (space, dofs) in self.nodal_components:
            points[dofs] = space.coordinates
        return points

    def as_scalars(self, states: dict[str, Array]) -> tuple[Space, dict[str, Array]]:
        """Return a space that files can hold, and each nodal component on it, numbered if there are several."""
        scalars, found = Space(self.domain, min(max(self.degree, 1), 2)), {}
        for number, (space, dofs) in self.nodal_components:
            for name, state in states.items():
                function = scalars.function(np.zeros(scalars.length))
                function.interpolate(space.function(state[dofs]))
                found[name if len(self.components) == 1 else f"{name}_{number}"] = function.x.array.copy()
        return scalars, found

    def slow_modes(self) -> Array | None:
        """Return the owned entries of the translations and rotations of a vector u, as rows."""
        if self.block == 1:
            return None
        points = self.coordinates[: self.owned_count : self.block] - self.domain.low
        modes = [np.tile(unit, (len(points), 1)) for unit in np.eye(self.block)]
        for i, j in zip(*np.triu_indices(self.block * (self.block == self.domain.axes), 1), strict=True):
            modes.append(np.zeros_like(points))
            modes[-1][:, i], modes[-1][:, j] = -points[:, j], points[:, i]
        return np.reshape(modes, (len(modes), self.owned_count))
