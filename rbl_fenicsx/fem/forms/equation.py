"""One experiment's source and boundary conditions, assembled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.experiment import Experiment, Flux, Transfer, Value
from rbl_fenicsx.fem.forms.coefficients import Coefficient, at_points, at_quadrature, is_ufl
from rbl_fenicsx.fem.forms.space import Space, local_matrix, local_vector
from rbl_fenicsx.fem.geometry.domain import format_point
from rbl_fenicsx.fem.geometry.selection import select_facets
from rbl_fenicsx.parallel import together


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation for u − offset. The offset keeps 300 K from cancelling the digits of 0.1 K.

    Attributes:
        enclosed: u is prescribed on the whole boundary.
    """

    free: Mask
    prescribed: Array
    transfer: sparse.csr_matrix
    load: Array
    offset: float
    enclosed: bool

    def has_operator_of(self, other: "Equation") -> bool:
        """Compare this rank's part of the two operators."""
        return np.array_equal(self.free, other.free) and not (self.transfer != other.transfer).nnz


def _facets_of_entries(space: Space, experiment: Experiment) -> list[Indices]:
    domain = space.domain
    chosen: list[Indices] = []
    for number, entry in enumerate(experiment.boundary, start=1):
        with at(f"boundary[{number}]"):
            if not isinstance(entry, Value | Flux | Transfer):
                raise InputError(f"{entry!r} is not a boundary condition. Use Value, Flux or Transfer.")
            facets = select_facets(domain, entry.on)
            if not isinstance(entry, Value) and domain.ranks.any(not np.isin(facets, domain.exterior_facets).all()):
                raise InputError("its group has facets inside the mesh, where only a value can be given.")
        chosen = [np.setdiff1d(earlier, facets) for earlier in chosen] + [facets]
    return [facets.astype(np.int32) for facets in chosen]


def _dofs_on(space: Space, facets: Indices) -> Mask:
    marked = np.zeros(space.length)
    marked[fem.locate_dofs_topological(space.functions, space.domain.dimension - 1, facets, remote=False)] = 1
    return space.total(marked) > 0


def _nodal(space: Space, value: Coefficient, dofs: Mask) -> Array:
    if is_ufl(value):
        return np.where(dofs, space.interpolate(value), 0.0)
    values, points = np.zeros(space.length), space.coordinates[dofs]
    with together(space.domain.comm):
        values[dofs] = at_points(value, points)
    return values


def _natural(space: Space, entry: Flux | Transfer, facets: Indices) -> tuple[Array, sparse.csr_matrix | None]:
    domain, dofs = space.domain, _dofs_on(space, facets)
    tags = mesh.meshtags(domain.mesh, domain.dimension - 1, facets, 1)
    ds = ufl.ds(1, domain=domain.mesh, subdomain_data=tags, degree=domain.quadrature_degree(3 * space.degree))

    def coefficient(value: Coefficient) -> Any:
        return value if is_ufl(value) else space.function(_nodal(space, value, dofs))

    if isinstance(entry, Flux):
        return local_vector(domain, coefficient(entry.flux) * space.test * ds), None
    transfer = _nodal(space, entry.transfer, dofs)
    if domain.ranks.any(not (transfer >= 0).all()):
        raise InputError("transfer is negative somewhere. Give a coefficient of at least 0.")
    weighted_test = space.function(transfer) * space.test
    load = local_vector(domain, coefficient(entry.ambient) * weighted_test * ds)
    return load, local_matrix(domain, space.trial * weighted_test * ds, space.length)


def _require_anchor(space: Space, anchors: Mask) -> None:
    """Every connected part of the mesh needs a value or transfer boundary."""
    ranks, remedy = space.domain.ranks, "Add a boundary with a value or a positive transfer"
    if not ranks.any(anchors.any()):
        raise InputError(f"no boundary fixes u, so it is known only up to a constant. {remedy}.")
    count, part = connected_components(space.mass, directed=False)
    while True:
        spread = space.total(np.bincount(part, anchors, count)[part] > 0) > 0
        if not ranks.any((spread != anchors).any()):
            break
        anchors = spread
    loose = space.coordinates[~anchors]
    with together(space.domain.comm):
        if len(loose):
            raise InputError(
                f"no boundary fixes u on the separate part of the mesh around {format_point(loose[0])}. {remedy} "
                "there, or join the parts (in Gmsh: Coherence or BooleanFragments)."
            )


def assemble_equation(space: Space, experiment: Experiment) -> Equation:
    """Collective."""
    domain, ranks = space.domain, space.domain.ranks
    degree = domain.quadrature_degree(2 * space.degree + (domain.dimension == 2))
    with at("source"):
        source = experiment.source if is_ufl(experiment.source) else at_quadrature(domain, experiment.source, degree)
    load = local_vector(domain, source * space.test * ufl.dx(degree=degree))
    ambient_load, prescribed = np.zeros((2, space.length))
    fixed = np.zeros(space.length, dtype=bool)
    transfer = sparse.csr_matrix((space.length, space.length))
    open_facets = domain.exterior_facets
    entries = zip(experiment.boundary, _facets_of_entries(space, experiment), strict=True)
    for number, (entry, facets) in enumerate(entries, start=1):
        with at(f"boundary[{number}]"):
            if isinstance(entry, Value):
                dofs = _dofs_on(space, facets)
                prescribed[dofs] = _nodal(space, entry.value, dofs)[dofs]
                fixed |= dofs
                open_facets = np.setdiff1d(open_facets, facets)
                continue
            inflow, matrix = _natural(space, entry, facets)
            load += inflow
            if matrix is not None:
                transfer, ambient_load = transfer + matrix, ambient_load + inflow
    if ranks.any(not np.isfinite(load + prescribed).all()):
        raise InputError("its source or boundary data are not finite everywhere. Look for a division by zero.")
    _require_anchor(space, fixed | (space.total(transfer.diagonal()) > 0))
    if not ranks.any(not fixed.all()):
        raise InputError("u is prescribed at every node of the mesh. Use a finer mesh.")
    exchange = transfer @ np.ones(space.length)
    if ranks.any(fixed.any()):
        offset = (ranks.largest(prescribed[fixed]) + ranks.smallest(prescribed[fixed])) / 2
    else:
        offset = ranks.sum(float(ambient_load.sum())) / ranks.sum(float(exchange.sum()))
    enclosed = not ranks.any(len(open_facets))
    return Equation(~fixed, (prescribed - offset) * fixed, transfer, load - offset * exchange, offset, enclosed)
