"""A survey's electrodes on the mesh, and the operator that all its injections share. All of it is collective."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.terms import UnknownTerm, joined_by_name
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.conduction.equation import assemble_equation
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.terms import point_coordinates
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import Space, local_matrix
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.locate import locate
from rbl_fenicsx.fem.geometry.selection import names_points, select_facets, select_vertices
from rbl_fenicsx.fem.measured import Origin
from rbl_fenicsx.fem.unknown import Unknown, at_guesses
from rbl_fenicsx.surveys.description import Survey


@dataclass(frozen=True, eq=False)
class Electrodes:
    """Attributes:
    potentials: This rank's part of the functional that reads each electrode, and by which current enters it.
    equation: On the whole layout, and without a load.
    """

    positions: Array
    potentials: sparse.csr_matrix
    equation: Equation
    are_points: bool

    def __len__(self) -> int:
        return len(self.positions)


def _is_place(entry: Any) -> bool:
    return isinstance(entry, str | numbers.Integral) or callable(entry)


def _group_point(space: Space, group: Any) -> Array:
    own = space.coordinates[space.dofs_on(0, select_vertices(space.domain, group)) & space.owned]
    points = np.concatenate(space.domain.comm.allgather(own))
    if len(points) != 1:
        raise InputError(f'the group "{group}" has {len(points)} points. Give each electrode a group of its own.')
    return points[0]


def _points(space: Space, electrodes: Sequence[Any]) -> Array:
    dimension, points = space.domain.dimension, []
    for number, entry in enumerate(electrodes, start=1):
        with at(f"electrodes[{number}]"):
            points.append(_group_point(space, entry) if _is_place(entry) else point_coordinates(space, entry, ""))
    return np.reshape(points, (-1, dimension))


def _facets(domain: Domain, electrodes: Sequence[Any]) -> list[Indices]:
    found: list[Indices] = []
    holder = np.zeros(domain.mesh.topology.index_map(domain.dimension - 1).size_local)
    for number, place in enumerate(electrodes, start=1):
        with at(f"electrodes[{number}]"):
            facets = select_facets(domain, place).astype(np.int32)
            if domain.ranks.any(not np.isin(facets, domain.exterior_facets).all()):
                raise InputError("its group has facets inside the mesh. Cut a hole there, or use a point.")
        if (other := int(max(domain.ranks.largest(holder[facets]), 0))) > 0:
            if not domain.ranks.any(not np.array_equal(facets, found[other - 1])):
                raise InputError(f"electrodes {other} and {number} are the same place. List each one once.")
            raise InputError(f"electrodes {other} and {number} overlap. Give each facet to one electrode at most.")
        holder[facets] = number
        found.append(facets)
    return found


def _contacts(contact: Any, count: int, name: str) -> list[tuple[str, float]]:
    """Return each electrode's impedance with the key under which it was given."""
    if contact is None:
        raise InputError(
            "contact is missing. Give the electrodes' contact impedance, or { guess = ... } to have it fitted."
        )
    if isinstance(contact, numbers.Real | Unknown):
        keyed = [(f"{name}.contact", contact)] * count
    else:
        keyed = [(f"{name}.contact[{number}]", value) for number, value in enumerate(contact, start=1)]
    if len(keyed) != count:
        raise InputError(f"contact has {len(keyed)} entries for {count} electrodes. Give one for all, or one each.")
    for _, value in keyed:
        if not (isinstance(at_guesses(value), numbers.Real) and 0 < float(value) < np.inf):
            raise InputError(f"contact = {value!r} is not valid. Give a positive impedance; a small one shorts.")
    return keyed  # type: ignore[return-value]


def _contact_forms(layout: Layout, electrodes: Sequence[Indices]) -> list[sparse.csr_matrix]:
    """Return ∫ (u − U)(v − V) over each electrode. Those that share no node are assembled in one go."""
    space, forms = layout.space, dict[int, sparse.csr_matrix]()
    nodes = [space.dofs_on(space.domain.dimension - 1, facets) for facets in electrodes]
    while len(forms) < len(electrodes):
        taken, apart = np.zeros(space.length, dtype=bool), []
        for number in sorted(set(range(len(electrodes))) - set(forms)):
            if not space.domain.ranks.any((taken & nodes[number]).any()):
                taken |= nodes[number]
                apart.append(number)
        facets = np.sort(np.concatenate([electrodes[number] for number in apart]))
        form = space.facet_integral(space.trial * space.test, facets, space.quadrature_degree(2 * space.degree))
        mass = local_matrix(space.domain, form, space.length)
        for number in apart:
            own = np.flatnonzero(nodes[number])
            ends = np.column_stack([own, np.full(len(own), space.length + number)]).ravel()
            parts = (np.tile([1.0, -1.0], len(own)), ends, 2 * np.arange(len(own) + 1))
            jump = sparse.csr_matrix(parts, (len(own), layout.length))
            forms[number] = (jump.T @ mass[own][:, own] @ jump).tocsr()
    return [forms[number] for number in range(len(electrodes))]


def _with_plates(layout: Layout, survey: Survey, equation: Equation, name: str) -> Electrodes:
    space, count = layout.space, len(survey.electrodes)
    facets = _facets(space.domain, survey.electrodes)
    contacts = _contacts(survey.contact, count, name)
    forms, transfer, unknowns = _contact_forms(layout, facets), equation.transfer, list(equation.unknowns)
    # Row l of a form holds minus the integral of each shape function over electrode l.
    weights = -sparse.vstack([form[space.length + i, : space.length] for i, form in enumerate(forms)])
    moments = space.domain.ranks.sum(weights @ np.column_stack([np.ones(space.length), space.coordinates]))
    if not (moments[:, 0] > 0).all():
        raise InputError(f"electrode {np.argmin(moments[:, 0]) + 1} has no area. Give it facets off the axis.")
    for form, (key, contact) in zip(forms, contacts, strict=True):
        transfer = transfer + form / float(contact)
        if isinstance(contact, Unknown):
            term = UnknownTerm(contact.name or key, contact.guess, form / float(contact), equation.load, True, True)
            unknowns.append(term)
    own = slice(space.length, space.length + count)
    free = layout.padded(np.ones(space.length, dtype=bool)) if equation.floating else equation.free.copy()
    free[own] = True
    free[own.start] = not equation.floating  # a whole electrode holds u far better than one node does
    equation = replace(equation, free=free, transfer=transfer, unknowns=joined_by_name(unknowns))
    potentials = sparse.eye(count, layout.length, space.length, format="csr") * float(layout.owned[own.start])
    return Electrodes(moments[:, 1:] / moments[:, :1], potentials, equation, are_points=False)


def place_electrodes(layout: Layout, survey: Survey, name: str) -> Electrodes:
    """`name` goes in front of the keys of unknown numbers."""
    space, domain = layout.space, layout.space.domain
    bare = Experiment(boundary=survey.boundary, exchange=survey.exchange)
    equation = assemble_equation(space, bare, name, has_electrodes=True)
    if equation.offset or domain.ranks.any(equation.load.any() or equation.prescribed.any()):
        raise InputError(
            "its readings are what its currents alone cause, such as a drawdown. Set every value, flux and ambient "
            "to 0, and take the undisturbed potentials from the readings."
        )
    if domain.profile and equation.floating:  # every wavenumber's operator is definite as it is
        equation = replace(equation, free=np.ones_like(equation.free))
    equation = equation.on(layout)
    is_point = [not _is_place(entry) or names_points(domain, entry) for entry in survey.electrodes]
    if not any(is_point):
        return _with_plates(layout, survey, equation, name)
    if not all(is_point):
        with at(f"electrodes[{is_point.index(False) + 1}]"):
            select_facets(domain, survey.electrodes[is_point.index(False)])
            raise InputError("it is a part of the boundary, and others are points. Use one kind in a survey.")
    if survey.contact is not None:
        raise InputError("points have no contact impedance. Remove contact, or give places on the boundary.")
    points = _points(space, survey.electrodes)
    located = locate(space, points, Origin("electrodes"))
    potentials = sparse.eye(len(points), format="csr")[:, located.rows] @ located.matrix
    return Electrodes(points, layout.widened(potentials.tocsr(), square=False), equation, are_points=True)
