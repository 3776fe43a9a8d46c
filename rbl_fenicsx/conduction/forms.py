"""The forms of conduction. All of it is collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.affine.terms import UnknownTerm
from rbl_fenicsx.affine.transient import Drive
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.drives import assemble_drives, histories_of
from rbl_fenicsx.conduction.equation import assemble_equation
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient, at_quadrature, cell_anisotropy, cell_statistics
from rbl_fenicsx.fem.forms.components import AffineForms, Factors, Tearing
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space, local_matrix
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.own.description import Parameter
from rbl_fenicsx.fem.unknown import Unknown, at_guesses


class Conduction(AffineForms):
    """σ multiplies one form in all experiments.

    Args:
        profile: A factor on the conductivity that may vary within subdomains.

    Attributes:
        anisotropy: Factors on it, as [axis, cell]. Across a profile, that along x holds.
    """

    is_symmetric = is_definite = True

    def __init__(
        self,
        space: Space,
        experiments: Sequence[Any],
        anisotropy: Anisotropy | None = None,
        profile: Coefficient | None = None,
    ) -> None:
        equations, domain, self._profile = [], space.domain, profile
        for number, experiment in enumerate((e for e in experiments if isinstance(e, Experiment)), start=1):
            with at(name := f"experiment[{number}]"):
                if domain.profile and experiment.points:
                    raise InputError("with profile = true a point would be a line. Give point currents as a survey.")
                equations.append(self._equation(space, experiment, name))
        with at("conductivity.anisotropy"):
            self.anisotropy = None if anisotropy is None else cell_anisotropy(domain, anisotropy)
        degree, flux = space.quadrature_degree(2 * (space.degree - domain.is_simplex)), ufl.grad(space.trial)
        if self.anisotropy is not None:
            flux = ufl.as_vector([domain.cell_function(row) * flux[i] for i, row in enumerate(self.anisotropy)])
        with at("conductivity"):
            factor = 1 if profile is None else at_quadrature(domain, profile, degree, True)
        form = space.cell_integral(factor * ufl.inner(flux, ufl.grad(space.test)), degree)
        super().__init__(space, equations, [Factors([form])])

    def _equation(self, space: Space, experiment: Experiment, name: str) -> Equation:
        if histories := histories_of(experiment):
            raise InputError(f"{next(iter(histories))} has a history, but there is no initial state. Give initial.")
        return assemble_equation(space, experiment, name)

    def with_shifts(self, stiffness: BrokenStiffness, subdomains: Subdomains, shifts: Array) -> BrokenStiffness:
        """Add the term across a profile, given each state's squared wavenumber."""
        space, degree = self.space, self.space.quadrature_degree(2 * self.space.degree)
        across = 1 if self._profile is None else at_quadrature(space.domain, self._profile, degree, True)
        across = across if self.anisotropy is None else across * space.domain.cell_function(self.anisotropy[0])
        mass = Tearing(space, subdomains).matrix(
            Factors([space.cell_integral(across * space.trial * space.test, degree)])
        )
        both = stiffness.matrix + 1j * mass  # which gives them one pattern
        plane = sparse.csr_matrix((both.data.real.copy(), both.indices, both.indptr), both.shape)
        return replace(stiffness, matrix=plane, shifts=shifts, mass=both.data.imag.copy())


def depends_on_time(experiments: Sequence[Any], capacity: Any) -> bool:
    kinds = {getattr(each, "initial", None) is not None for each in experiments}
    if len(kinds) > 1:
        raise InputError(
            "some experiments have an initial state, and others or surveys have none. Fit the two kinds apart, or give "
            'a steady experiment as initial = "steady" with histories that stay level.'
        )
    if True in kinds and capacity is None:
        raise InputError("an experiment in time needs the capacity c. Give capacity, as a number or as an unknown one.")
    if False in kinds and capacity is not None:
        raise InputError(
            "capacity has no effect on a steady experiment. Give it an initial state, or leave capacity out."
        )
    return True in kinds


class ConductionInTime(Conduction):
    """The mass matrix is one more component: of a second parameter, of an unknown number, or known.

    Attributes:
        mass: What of it no subdomain multiplies.
        unknowns: The capacity, if it is an unknown number.
        capacities: Each cell's, at its guess.
    """

    def __init__(self, space: Space, experiments: Sequence[Any], capacity: Any, *others: Any) -> None:
        if space.domain.profile:
            raise InputError("a profile (2.5D) cannot depend on time. Leave profile out, or use a 3D mesh.")
        self.drives: list[list[Drive]] = []
        super().__init__(space, experiments, *others)
        degree, empty = space.quadrature_degree(2 * space.degree), sparse.csr_matrix((space.length,) * 2)
        is_image = isinstance(capacity, Parameter) and self._profile is None
        with at("capacity"):
            known = capacity.start if is_image else at_guesses(capacity)
            self.capacities = cell_statistics(space.domain, known, 1)[0]
            factor = 1 if is_image else at_quadrature(space.domain, known, degree, True)
        form = space.cell_integral(factor * space.trial * space.test, degree)
        self.mass, self.unknowns = empty if is_image else local_matrix(space.domain, form, space.length), []
        if is_image:
            self.factors, self.units = [Factors([*self.factors[0].bilinear, form])], np.zeros(2)
        elif isinstance(capacity, Unknown):
            self.unknowns = [
                UnknownTerm(capacity.name or "capacity", capacity.guess, empty, np.zeros(space.length), True)
            ]

    def _equation(self, space: Space, experiment: Experiment, name: str) -> Equation:
        equation, drives = assemble_drives(space, experiment, name)
        self.drives.append(drives)
        return equation
