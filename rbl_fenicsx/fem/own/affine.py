"""The affine components of users' forms, by UFL. All of it is collective."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array, Indices, keyed_uniform
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.components import torn_space
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import local_matrix, local_vector
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.own.description import FormExperiment, Parameter, parameters_in
from rbl_fenicsx.fem.own.space import FormSpace

_ALIKE = 1e-12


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


class OwnForms:
    """The forms of all experiments, on one space.

    A Parameter in a load multiplies one further entry of the state, which is held at 1.

    Attributes:
        equations: Each experiment's, with all parameters at 0.
        units: Of each parameter that may change its sign; 0 for a positive one.
        is_symmetric: Whether every operator is, whatever the parameters; None until the components are made.
        is_definite: Whether they are also positive definite, as far as is known.
    """

    def __init__(self, space: FormSpace, experiments: Sequence[FormExperiment], parameters: list[Parameter]) -> None:
        self.space, self.parameters, one = space, parameters, space.domain.cell_function(1.0)
        self._splits: list[tuple[Split, Split]] = []
        self.equations: list[Equation] = []
        for number, experiment in enumerate(experiments, start=1):
            with at(f"experiment[{number}]"):
                self._splits.append((split(experiment.a, parameters, one), split(experiment.L, parameters, one)))
                self.equations.append(self._equation(experiment, *self._splits[-1]))
        self.has_load = any(factor is not None for _, load in self._splits for factor in load.factors)
        self.in_operator = [any(a.factors[i] is not None for a, _ in self._splits) for i in range(len(parameters))]
        self.units = np.array([0.0 if each.positive else 1.0 for each in parameters])
        self.is_symmetric: bool | None = None
        self.is_definite = False
        self._twins = list(range(len(experiments)))

    def _equation(self, experiment: FormExperiment, a: Split, load: Split) -> Equation:
        space, domain, empty = self.space, self.space.domain, sparse.csr_matrix((self.space.length,) * 2)
        holders = space.total(experiment.is_prescribed)
        values = space.total(experiment.values * experiment.is_prescribed) / np.maximum(holders, 1)
        matrix = empty if a.rest is None else local_matrix(domain, a.rest, space.length)
        vector = np.zeros(space.length) if load.rest is None else local_vector(domain, load.rest)
        if domain.ranks.any(not all(np.isfinite(part).all() for part in (matrix.data, vector, values))):
            raise InputError("its forms or boundary values are not finite everywhere. Look for a division by zero.")
        if not (any(load.factors) or domain.ranks.any(vector.any() or values.any())):
            raise InputError("its load and its boundary values are all zero, and so is u. Give one of them.")
        return Equation(holders == 0, values, matrix, vector)

    def _entries(self, subdomains: Subdomains, copies: sparse.csr_matrix, experiment: int) -> sparse.csr_matrix:
        """Assemble each factor in one sweep, on a space in which each subdomain has its own nodes."""
        space, domain, (a, load) = self.space, self.space.domain, self._splits[experiment]
        whole, nodes = sparse.csr_matrix((copies.nnz,) * 2), space.functions.dofmap.list[: domain.cell_count]
        for of_cell, bilinear, linear in zip(
            subdomains.by_layer(subdomains.of_cell), a.factors, load.factors, strict=True
        ):
            if bilinear is None and linear is None:
                continue
            keys, torn_nodes = np.unique(of_cell[:, None].astype(np.int64) * space.length + nodes, return_inverse=True)
            owners, originals = np.divmod(np.repeat(keys, space.block), max(space.length, 1))
            places = _at(copies, owners, space.block * originals + np.arange(len(owners)) % space.block).astype(int)
            torn = torn_space(space, torn_nodes.reshape(nodes.shape).astype(np.int32), len(keys))
            if bilinear is not None:
                part = local_matrix(domain, _on(torn, bilinear), len(places)).tocoo()
                whole += sparse.csr_matrix((part.data, (places[part.row], places[part.col])), whole.shape)
            if linear is not None:  # the entry that is held at 1 ends each block
                parts = (-local_vector(domain, _on(torn, linear)), (places, copies.indptr[owners + 1] - 1))
                column = sparse.csr_matrix(parts, whole.shape)
                whole += column + column.T
        if domain.ranks.any(not np.isfinite(whole.data).all()):
            raise InputError("the factor on a Parameter is not finite everywhere. Look for a division by zero.")
        return whole

    def stiffness(self, subdomains: Subdomains, layout: Layout) -> BrokenStiffness:
        cell_dofs = subdomains.tiled(self.space.cell_dofs)
        if self.has_load:
            cell_dofs = np.column_stack([cell_dofs, np.full(len(cell_dofs), self.space.length)])
        places = np.repeat(subdomains.of_cell, cell_dofs.shape[1]), cell_dofs.ravel()
        copies = sparse.csr_matrix(
            (np.ones(cell_dofs.size, bool), places), (len(subdomains.parameters.ids), layout.length)
        )
        copies.data = np.arange(copies.nnz, dtype=np.int32)
        matrices = {number: self._entries(subdomains, copies, number) for number in dict.fromkeys(self._twins)}
        if self.is_symmetric is None:
            self._twins = [next(i for i in matrices if self._are_alike(matrices[i], m)) for m in matrices.values()]
            matrices = {number: matrices[number] for number in self._twins}
            rests = (equation.transfer for equation in self.equations)
            self.is_symmetric = all(self._are_alike(each, each.T) for each in (*matrices.values(), *rests))
        return BrokenStiffness.joined(
            [matrices[twin] for twin in self._twins], copies.indices, copies.indptr, layout.length
        )

    def _are_alike(self, one: Any, other: Any) -> bool:
        """Row by row, since the unknowns of a mixed form may differ in their units."""
        probe = 1.5 + keyed_uniform(np.arange(one.shape[0])) / 2
        return not self.space.domain.ranks.any((abs(one - other) @ probe > _ALIKE * (abs(one) @ probe)).any())


def _at(matrix: sparse.csr_matrix, rows: Indices, columns: Indices) -> Array:
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.zeros(0)


def _on(torn: Any, form: ufl.Form) -> ufl.Form:
    return ufl.replace(form, {each: ufl.Argument(torn, each.number()) for each in form.arguments()})
