"""The space of a user's form: scalar, vector or mixed."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.forms.space import Space, local_matrix
from rbl_fenicsx.fem.geometry.domain import Domain


class Component(NamedTuple):
    """One entry of u, as the values at the nodes of a scalar Lagrange space that holds it.

    Attributes:
        pick: The matrix from u to those values.
        is_nodal: They are entries of u.
    """

    space: Space
    pick: sparse.csr_matrix
    is_nodal: bool = True


def _is_nodal(functions: fem.FunctionSpace) -> bool:
    element = getattr(functions.ufl_element(), "basix_element", None)
    return element is not None and element.family == basix.ElementFamily.P and element.interpolation_is_identity


def _nodal(whole: Space, functions: fem.FunctionSpace) -> Iterator[Component | None]:
    size, count = int(np.prod(functions.value_shape)), functions.num_sub_spaces
    if count and size == sum(int(np.prod(functions.sub(i).value_shape)) for i in range(count)):
        for i in range(count):
            yield from _nodal(whole, functions.sub(i))
    elif count or size > 1 or not _is_nodal(functions):
        yield from [None] * size
    else:
        own, dofs = (functions, np.arange(whole.length)) if functions is whole.functions else functions.collapse()
        space = Space(whole.domain, functions.ufl_element().embedded_superdegree, own)
        yield Component(space, sparse.identity(whole.length, format="csr")[np.ravel(dofs)])


def _projected(whole: Space, entry: Any) -> Component:
    """Project an entry of the trial function onto discontinuous polynomials, which hold it."""
    domain = whole.domain
    space = Space(domain, whole.degree, fem.functionspace(domain.mesh, ("DG", whole.degree)))
    nodes = space.cell_dofs
    places = np.repeat(nodes, nodes.shape[1], axis=1).ravel(), np.tile(nodes, nodes.shape[1]).ravel()
    blocks = np.asarray(space.mass[places] if len(nodes) else []).reshape(-1, nodes.shape[1], nodes.shape[1])
    inverse = sparse.csr_matrix((np.linalg.inv(blocks).ravel(), places), space.mass.shape)
    test = space.test
    if whole.block > 1:  # DOLFINx assembles only square blocks
        test = ufl.TestFunction(fem.functionspace(domain.mesh, ("DG", whole.degree, (whole.block,))))[0]
    moments = local_matrix(domain, entry * test * ufl.dx, whole.block * space.length, whole.length)
    return Component(space, inverse @ moments[:: whole.block], False)


class FormSpace(Space):
    """Attributes:
    components: One for each entry of u.
    parts: For each of those, the number of its space among the mixed ones.
    """

    def __init__(self, domain: Domain, functions: fem.FunctionSpace) -> None:
        element = functions.ufl_element()
        super().__init__(domain, element.embedded_superdegree, functions)
        entries = zip(_nodal(self, self.functions), np.ndindex(self.trial.ufl_shape), strict=True)
        self.components = [
            each or _projected(self, self.trial[index] if index else self.trial) for each, index in entries
        ]
        spaces = [functions.sub(i) for i in range(functions.num_sub_spaces)] if element.is_mixed else [functions]
        self.parts = np.repeat(range(len(spaces)), [int(np.prod(each.value_shape)) for each in spaces])

    @cached_property
    def coordinates(self) -> Array:
        nodal = (pick.T @ space.coordinates for space, pick, is_nodal in self.components if is_nodal)
        return sum(nodal, np.zeros((self.length, self.domain.axes)))

    def as_scalars(self, states: dict[str, Array]) -> tuple[Space, dict[str, Array]]:
        """Return a space that files can hold, and each component on it, numbered if there are several."""
        scalars, found = Space(self.domain, min(max(self.degree, 1), 2)), {}
        for number, (space, pick, _) in enumerate(self.components):
            for name, state in states.items():
                values = scalars.interpolate(space.function(pick @ state))
                found[name if len(self.components) == 1 else f"{name}_{number}"] = values
        return scalars, found

    def slow_modes(self) -> Array | None:
        """Return the owned entries of the translations and rotations of a vector u, as rows."""
        if self.block == 1 or not all(each.is_nodal for each in self.components):
            return None
        points = self.coordinates[: self.owned_count : self.block] - self.domain.low
        modes = [np.tile(unit, (len(points), 1)) for unit in np.eye(self.block)]
        for i, j in zip(*np.triu_indices(self.block * (self.block == self.domain.axes), 1), strict=True):
            modes.append(np.zeros_like(points))
            modes[-1][:, i], modes[-1][:, j] = -points[:, j], points[:, i]
        return np.reshape(modes, (len(modes), self.owned_count))
