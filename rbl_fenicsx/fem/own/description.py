"""How users mark a coefficient of their own form, and describe an experiment with it."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import Coefficient
from rbl_fenicsx.fem.geometry.domain import cell_space_of
from rbl_fenicsx.fem.measured import Field, Noise, Sensors

# They name arrays of the result.
_TAKEN = re.compile(r"(state|data|misfit)[\d_]*|points|connectivity|offsets|types|observed|resistivity|format")
_SUFFIXES = ("start", "truth", "subdomain", "sensitivity", "uncertainty")


class Parameter(fem.Function):
    """A DG0 Function that marks what is to be recovered. Its values are yours, to simulate with; a fit leaves them.

    Args:
        mesh: That of the form.
        name: Letters, digits and underscores, for the result.
        start: A coefficient at which the fit begins. If it is a number, the values begin there too.
        bounds: The least and the greatest value.
        positive: Whether it is fitted by its logarithm. If not, it may be zero or change its sign.

    Example:
        >>> mu = rbl.Parameter(square, "mu", start=3e3, bounds=(1e2, 1e5))
        >>> source = rbl.Parameter(square, "source", start=0.0, positive=False)
    """

    def __init__(
        self,
        mesh: mesh.Mesh,
        name: str,
        start: Coefficient = 1.0,
        *,
        bounds: Sequence[float] | None = None,
        positive: bool = True,
    ) -> None:
        if not (isinstance(name, str) and re.fullmatch(r"\w+", name)) or _TAKEN.fullmatch(name):
            raise InputError(f'{name!r} cannot name a Parameter. Use letters, digits and underscores, such as "mu".')
        if name.rpartition("_")[2] in _SUFFIXES:
            raise InputError(f'"{name}" is the name of another array of the result. Choose another.')
        low, high = bounds if bounds is not None and len(bounds) == 2 else (-math.inf, math.inf)
        if bounds is not None and not (len(bounds) == 2 and low < high and (high > 0 or not positive)):
            raise InputError(f'the bounds of "{name}" are no range. Give (low, high) with low < high.')
        super().__init__(cell_space_of(mesh), name=name)
        self.start, self.bounds, self.positive = start, (float(low), float(high)), bool(positive)
        if isinstance(start, numbers.Real):
            self.x.array[:] = start


def parameters_in(*forms: Any) -> list[Parameter]:
    """Return them in the order in which they were made."""
    found = {each.count(): each for form in forms if form is not None for each in form.coefficients()}
    return [found[count] for count in sorted(found) if isinstance(found[count], Parameter)]


def _frozen(form: ufl.Form) -> ufl.Form:
    """Scripts often set one Constant anew for each experiment."""
    copies = {each: each.copy() for each in form.coefficients() if not isinstance(each, Parameter)}
    return ufl.replace(form, copies | {c: fem.Constant(c.ufl_domain(), c.value.copy()) for c in form.constants()})


def _space_of(form: Any, name: str, count: int, example: str) -> fem.FunctionSpace:
    if not isinstance(form, ufl.Form):
        raise InputError(f"{name} is a {type(form).__name__}. Give the UFL form itself, such as {example}.")
    try:
        arguments = form.arguments()
        check_form_arity(remove_complex_nodes(ufl.algorithms.expand_derivatives(form)), arguments)
    except (ValueError, ArityMismatch):
        arguments = ()
    if len(arguments) != count:
        needs = "a trial and a test function" if count == 2 else "the test function alone"
        raise InputError(
            f"{name} must be linear in {needs}, as in {example}. Of a residual F, give ufl.lhs(F) and ufl.rhs(F)."
        )
    spaces = [argument.ufl_function_space() for argument in arguments]
    if spaces[0] != spaces[-1] or any(argument.part() is not None for argument in arguments):
        raise InputError(f"{name} has several spaces. Use one, if need be with basix.ufl.mixed_element.")
    return spaces[0]


class FormExperiment:
    """a(u, v) = L(v) for all v, with forms that are affine in each `Parameter`.

    Constants, other Functions and boundary values count as they are when it is made.

    Args:
        a: The bilinear UFL form.
        L: The linear one, or None.
        bcs: A list of DOLFINx's `DirichletBC`.
        data: A `Field` or `Sensors`. For a vector or mixed u, a Function or expression of its shape, or readings with
            a last axis for the components. NaN marks one that was not read.
        noise: A `Noise`, or "estimate".

    Example:
        −Δw + 5 w = cos πx has the solution that is given here as data:

        >>> V = fem.functionspace(square, ("Lagrange", 2))
        >>> w, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        >>> rate, wave = rbl.Parameter(square, "rate"), ufl.cos(np.pi * ufl.SpatialCoordinate(square)[0])
        >>> a = (ufl.inner(ufl.grad(w), ufl.grad(v)) + rate * w * v) * ufl.dx
        >>> own = rbl.FormExperiment(a, wave * v * ufl.dx, data=rbl.Field(wave / (np.pi**2 + 5)))
        >>> found = rbl.reconstruct(rbl.Problem(square, own)).parameters["rate"]
        >>> print(f"{np.median(found.x.array):.1f}")
        5.0
    """

    def __init__(
        self,
        a: ufl.Form,
        L: ufl.Form | None = None,
        bcs: Sequence[fem.DirichletBC] = (),
        *,
        data: Field | Sensors | None = None,
        noise: Noise | Literal["estimate"] | None = None,
    ) -> None:
        self.functions = _space_of(a, "a", 2, "k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx")
        is_zero = L is None or isinstance(L, ufl.ZeroBaseForm) or (L.empty() if isinstance(L, ufl.Form) else L == 0)
        if not is_zero and _space_of(L, "L", 1, "f * v * ufl.dx") != self.functions:
            raise InputError("a and L have different spaces. Use the same test function in both.")
        self.a, self.L, self.data, self.noise = _frozen(a), None if is_zero else _frozen(L), data, noise
        index_map = self.functions.dofmap.index_map
        length = (index_map.size_local + index_map.num_ghosts) * self.functions.dofmap.index_map_bs
        self.is_prescribed, self.values = np.zeros(length, bool), np.zeros(length)
        for number, bc in enumerate([bcs] if isinstance(bcs, fem.DirichletBC) else bcs or (), start=1):
            if not isinstance(bc, fem.DirichletBC):
                raise InputError(f"bcs[{number}] is a {type(bc).__name__}. Make it with dolfinx.fem.dirichletbc.")
            if not self.functions._cpp_object.contains(getattr(bc.function_space, "_cpp_object", bc.function_space)):
                raise InputError(
                    f"bcs[{number}] belongs to another space than a. Make it on that of the test function."
                )
            self.is_prescribed[bc.dof_indices()[0]] = True
            bc.set(self.values)
