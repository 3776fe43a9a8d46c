"""What each source, point, exchange, flux and transfer entry adds to an equation. All of it is collective."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.conduction.boundary import Placed
from rbl_fenicsx.conduction.experiment import Exchange, Experiment, Flux, PointSource, Transfer
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import Coefficient, at_quadrature, is_ufl, require_scalar_on
from rbl_fenicsx.fem.forms.space import Space, local_matrix, local_vector
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.geometry.selection import select_vertices
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.unknown import Unknown, at_guesses

_NEGATIVE = "transfer is negative somewhere. Give a coefficient of at least 0."


class Term(NamedTuple):
    """This rank's part of a load and, for a transfer, of a matrix. Both are linear in the entry's strength."""

    load: Array
    matrix: sparse.csr_matrix | None = None


def source_degree(space: Space) -> int:
    return space.quadrature_degree(2 * space.degree + (space.domain.dimension == 2))


def _integrand(space: Space, expression: Any) -> Any:
    """UFL folds a zero away, together with the test function."""
    require_scalar_on(space.domain, expression)
    return at_quadrature(space.domain, 0.0, 0) if isinstance(expression, ufl.classes.Zero) else expression


def source_term(space: Space, source: Coefficient) -> Term:
    degree = source_degree(space)
    density = _integrand(space, source) if is_ufl(source) else at_quadrature(space.domain, source, degree)
    return Term(local_vector(space.domain, space.cell_integral(density * space.test, degree)))


def point_coordinates(space: Space, place: Any, key: str = "at = ") -> Array:
    dimension = space.domain.axes
    try:
        point = np.atleast_1d(np.asarray(place, dtype=float))
    except (TypeError, ValueError):
        point = np.zeros(0)
    if point.shape not in ((dimension,), (3,)) or not np.isfinite(point).all() or point[dimension:].any():
        raise InputError(f"{key}{place!r} is no point of a {dimension}D mesh. Give {dimension} coordinates.")
    return point[:dimension]


def point_term(space: Space, point: PointSource) -> Term:
    """The rate is a total, so it carries no weight of the geometry."""
    if not isinstance(point, PointSource):
        raise InputError(f"{point!r} is not a point source. Use PointSource.")
    if not (isinstance(point.rate, numbers.Real) and np.isfinite(float(point.rate))):
        raise InputError(f"rate = {point.rate!r} is not valid. Give a finite number.")
    if isinstance(point.at, str | numbers.Integral):
        dofs = space.dofs_on(0, select_vertices(space.domain, point.at))
        return Term(float(point.rate) * (dofs & space.owned))
    matrix = locate(space, point_coordinates(space, point.at)[None], Origin("at")).matrix
    return Term(matrix.T @ np.full(matrix.shape[0], float(point.rate)))


def exchange_term(space: Space, exchange: Exchange) -> Term:
    if not isinstance(exchange, Exchange):
        raise InputError(f"{exchange!r} is not understood. Use Exchange.")
    domain, degree = space.domain, source_degree(space)
    with at("transfer"):
        transfer = at_quadrature(domain, exchange.transfer, degree)
    with at("ambient"):
        ambient = at_quadrature(domain, exchange.ambient, degree)
    if domain.ranks.any(np.any((transfer.x.array if hasattr(transfer, "x") else transfer.value) < 0)):
        raise InputError(_NEGATIVE)
    load = local_vector(domain, space.cell_integral(transfer * ambient * space.test, degree))
    matrix = local_matrix(domain, space.cell_integral(transfer * space.trial * space.test, degree), space.length)
    return Term(load, matrix)


def boundary_term(space: Space, entry: Flux | Transfer, facets: Indices) -> Term:
    domain, degree = space.domain, space.quadrature_degree(3 * space.degree)
    dofs = space.dofs_on(domain.dimension - 1, facets)

    def load(value: Coefficient, test: Any) -> Array:
        coefficient = _integrand(space, value) if is_ufl(value) else space.function(space.nodal(value, dofs))
        return local_vector(domain, space.facet_integral(coefficient * test, facets, degree))

    if isinstance(entry, Flux):
        return Term(load(entry.flux, space.test))
    transfer = space.nodal(entry.transfer, dofs)
    if domain.ranks.any(not (transfer >= 0).all()):
        raise InputError(_NEGATIVE)
    weighted_test = space.function(transfer) * space.test
    form = space.facet_integral(space.trial * weighted_test, facets, degree)
    return Term(load(entry.ambient, weighted_test), local_matrix(domain, form, space.length))


def _require_known(entry: object) -> None:
    for key in ("value", "ambient"):
        if isinstance(getattr(entry, key, None), Unknown):
            raise InputError(
                f"{key} cannot be unknown. Give its number; a transfer, flux, source or rate can be fitted."
            )


def assemble_terms(
    space: Space, experiment: Experiment, boundary: Sequence[Placed]
) -> Iterator[tuple[str, Coefficient, Term]]:
    """Yield the key of each term's strength, such as "boundary[2].transfer", that strength, and the term."""
    with at("source"):
        yield "source", experiment.source, source_term(space, at_guesses(experiment.source))
    for number, point in enumerate(experiment.points, start=1):
        with at(f"points[{number}]"):
            term = point_term(space, at_guesses(point))
            yield f"points[{number}].rate", point.rate, term
    if experiment.exchange is not None:
        with at("exchange"):
            _require_known(experiment.exchange)
            term = exchange_term(space, at_guesses(experiment.exchange))
            yield "exchange.transfer", experiment.exchange.transfer, term
    for key, entry, facets in boundary:
        with at(key):
            _require_known(entry)
            if isinstance(entry, Flux | Transfer):
                name = "flux" if isinstance(entry, Flux) else "transfer"
                yield f"{key}.{name}", getattr(entry, name), boundary_term(space, at_guesses(entry), facets)
