"""Users' forms, split by UFL into the factor on each parameter and the rest. All of it is collective."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.components import AffineForms, Factors
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import local_matrix, local_vector
from rbl_fenicsx.fem.own.description import FormExperiment, Parameter, parameters_in
from rbl_fenicsx.fem.own.space import FormSpace


class Split(NamedTuple):
    """A form with all parameters at 0, and its factor on each. None stands for zero."""

    rest: ufl.Form | None
    factors: list[ufl.Form | None]


def _not_affine(parameter: Parameter) -> InputError:
    return InputError(
        f'the form is not affine in "{parameter.name}". Each term may hold one Parameter, as a plain factor. Let '
        "the Parameter stand for the whole coefficient: k for exp(m) or 1 / rho, or mu and lam for E and nu."
    )


def split(form: ufl.Form | None, parameters: Sequence[Parameter], one: Any) -> Split:
    """`one` is the DG0 Function 1."""
    if form is None:
        return Split(None, [None] * len(parameters))
    form, factors = expand_derivatives(form), list[ufl.Form | None]()
    tested = [
        each for condition in extract_type(form, ufl.classes.Condition) for each in extract_coefficients(condition)
    ]
    for parameter in parameters:
        is_in = any(each is parameter for each in form.coefficients())
        factor = expand_derivatives(ufl.derivative(form, parameter, one)) if is_in else None
        if any(each is parameter for each in tested) or (factor is not None and parameters_in(factor)):
            raise _not_affine(parameter)
        if factor is not None and factor.integrals_by_type("interior_facet"):
            raise InputError(f'"{parameter.name}" stands in an integral over dS. Only dx and ds can hold a Parameter.')
        factors.append(None if factor is None or factor.empty() else factor)
    rest = ufl.replace(form, dict.fromkeys(parameters, ufl.zero()))
    return Split(None if rest.empty() else rest, factors)


def _equation(space: FormSpace, experiment: FormExperiment, a: Split, load: Split) -> Equation:
    domain, empty = space.domain, sparse.csr_matrix((space.length,) * 2)
    holders = space.total(experiment.is_prescribed)
    values = space.total(experiment.values * experiment.is_prescribed) / np.maximum(holders, 1)
    matrix = empty if a.rest is None else local_matrix(domain, a.rest, space.length)
    vector = np.zeros(space.length) if load.rest is None else local_vector(domain, load.rest)
    if domain.ranks.any(not all(np.isfinite(part).all() for part in (matrix.data, vector, values))):
        raise InputError("its forms or boundary values are not finite everywhere. Look for a division by zero.")
    if not (any(load.factors) or domain.ranks.any(vector.any() or values.any())):
        raise InputError("its load and its boundary values are all zero, and so is u. Give one of them.")
    return Equation(holders == 0, values, matrix, vector)


class OwnForms(AffineForms):
    space: FormSpace

    def __init__(self, space: FormSpace, experiments: Sequence[FormExperiment], parameters: list[Parameter]) -> None:
        equations, factors, one = [], [], space.domain.cell_function(1.0)
        for number, experiment in enumerate(experiments, start=1):
            with at(f"experiment[{number}]"):
                a, load = split(experiment.a, parameters, one), split(experiment.L, parameters, one)
                equations.append(_equation(space, experiment, a, load))
                factors.append(Factors(a.factors, load.factors))
        super().__init__(space, equations, factors)
        self.parameters, self.units = parameters, np.array([0.0 if each.positive else 1.0 for each in parameters])
