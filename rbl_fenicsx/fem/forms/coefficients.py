"""Sampling what users give as a function of position."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.jit import compiled_expression
from rbl_fenicsx.fem.geometry.domain import Domain, format_point, three_rows
from rbl_fenicsx.fem.geometry.selection import select_cells
from rbl_fenicsx.fem.unknown import Unknown
from rbl_fenicsx.parallel import together

# A number, a function of x with shape (3, n), a Function, a UFL expression, or numbers by cell group.
Coefficient = Any
# A factor on σ for each axis, or such factors by cell group.
Anisotropy = Sequence[float] | Mapping[Any, Sequence[float]]


class NearestRow:
    """The function of position that takes the value of the nearest row of a table."""

    def __init__(self, points: Array, values: Array) -> None:
        self.points, self.values = points, values
        self._tree = KDTree(points)

    def __call__(self, x: Array) -> Array:
        return self.values[self._tree.query(x[: self.points.shape[1]].T)[1]]


def is_ufl(value: Coefficient) -> bool:
    return isinstance(value, ufl.core.expr.Expr)


def is_elsewhere(domain: Domain, expression: Any) -> bool:
    return any(mesh is not domain.mesh.ufl_domain() for mesh in ufl.domain.extract_domains(expression))


def require_scalar_on(domain: Domain, expression: Any) -> None:
    if expression.ufl_shape:
        raise InputError(
            f"it has the shape {expression.ufl_shape}. Give a scalar; known factors on σ along the axes go in "
            "anisotropy, and any other tensor in a FormExperiment."
        )
    if is_elsewhere(domain, expression):
        raise InputError(
            "it lives on another mesh. Make it on the problem's mesh, carry it there with interpolate_nonmatching, "
            "or give a function of x."
        )


def at_points(value: float | Callable[[Array], Any], points: Array) -> Array:
    """Evaluate a number or a function of x, and insist on finite values."""
    if isinstance(value, ufl.Form):
        raise InputError("it is a form. Give the coefficient alone, with no test function and no measure.")
    if not callable(value) and not isinstance(value, numbers.Real):
        raise InputError(f"{value!r} is neither a number, a function of x, a Function nor a UFL expression.")
    values = np.broadcast_to(np.asarray(value(three_rows(points)) if callable(value) else value, float), len(points))
    if not np.isfinite(values).all():
        where = format_point(points[np.argmin(np.isfinite(values))])
        raise InputError(f"it is not a finite number at {where}. Look for a division by zero, a root or a logarithm.")
    return values


def _by_group(domain: Domain, table: Mapping[Any, float]) -> Array:
    values = np.full(domain.cell_count, np.nan)
    for place, value in table.items():
        if isinstance(value, Unknown):
            raise InputError(f"the number for {place!r} cannot be unknown, since it is one of several. Give its value.")
        values[select_cells(domain, place)] = value
    if domain.ranks.any(np.isnan(values).any()):
        raise InputError('some cells are in none of its groups. Add their groups, or begin with "all".')
    return values


def cell_anisotropy(domain: Domain, anisotropy: Anisotropy) -> Array:
    """Return the factors on σ as [axis, cell]. Collective."""
    table = anisotropy if isinstance(anisotropy, Mapping) else {"all": anisotropy}
    for factors in table.values():
        listed = list(factors) if np.iterable(factors) else []
        positive = all(isinstance(factor, numbers.Real) and 0 < float(factor) < np.inf for factor in listed)
        if len(listed) != domain.axes or not positive:
            raise InputError(
                f"{factors!r} does not suit a {domain.axes}D mesh. Give {domain.axes} positive factors, "
                "one for each axis."
            )
    axes = range(domain.axes)
    return np.array([_by_group(domain, {place: factors[axis] for place, factors in table.items()}) for axis in axes])


def sampler(domain: Domain, value: Coefficient, reference: Array) -> Iterator[tuple[slice, Array]]:
    """Return an iterator over runs of cells and their values at the reference points.

    This call is collective; the iteration is not, and may fail on one rank alone.
    """
    blocks, count = domain.cell_blocks(len(reference)), len(reference)
    if is_ufl(value):
        require_scalar_on(domain, value)
        value = value if ufl.domain.extract_domains(value) else float(value)
    if is_ufl(value):
        expression = compiled_expression(domain.comm, value, reference)
        cells = np.arange(domain.cell_count, dtype=np.int32)
        return ((block, expression.eval(domain.mesh, cells[block]).reshape(-1, count)) for block in blocks)
    if isinstance(value, Mapping):
        by_cell = _by_group(domain, value)
        return ((block, by_cell[block, None].repeat(count, axis=1)) for block in blocks)
    points = ((block, domain.push_forward(reference, block).reshape(-1, domain.axes)) for block in blocks)
    return ((block, at_points(value, x).reshape(-1, count)) for block, x in points)


def _require_positive(domain: Domain, cells: slice, values: Array) -> None:
    bad = ~((values > 0) & np.isfinite(values))
    if bad.any():
        cell, point = np.argwhere(bad)[0]
        where = format_point(domain.centroids[cells][cell])
        raise InputError(f"it is {values[cell, point]:.6g} near {where}. It must be positive everywhere.")


def cell_statistics(
    domain: Domain, conductivity: Coefficient, degree: int, positive: bool = True
) -> tuple[Array, Array]:
    """Return a conductivity's mean and variance on each cell, by quadrature. Collective."""
    reference, weights = basix.make_quadrature(domain.cell_type, degree)
    weights = weights / weights.sum()
    mean, variance = np.empty((2, len(domain.cell_sizes)))
    if isinstance(conductivity, float | int) and 0 < conductivity < np.inf:
        return np.full_like(mean, conductivity), np.zeros_like(mean)
    samples = sampler(domain, conductivity, reference)
    with together(domain.comm):
        for cells, values in samples:
            if positive:
                _require_positive(domain, cells, values)
            mean[cells] = values @ weights
            variance[cells] = (values - mean[cells, None]) ** 2 @ weights
    return mean, variance


def at_quadrature(domain: Domain, value: Coefficient, degree: int, conductivity: bool = False) -> Any:
    """Return `value` as UFL for integrals with the quadrature rule of `degree`. Collective."""
    if isinstance(value, numbers.Real) and not conductivity:
        return fem.Constant(domain.mesh, at_points(float(value), domain.low[None])[0])
    element = basix.ufl.quadrature_element(domain.cell_type, degree=degree)
    function = fem.Function(fem.functionspace(domain.mesh, element))
    rows = function.function_space.dofmap.list
    samples = sampler(domain, value, basix.make_quadrature(domain.cell_type, degree)[0])
    with together(domain.comm):
        for cells, values in samples:
            if conductivity:
                _require_positive(domain, cells, values)
            function.x.array[rows[cells]] = values
    return function
