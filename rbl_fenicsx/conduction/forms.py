"""The forms of conduction. All of it is collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ufl
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.equation import assemble_equation
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import Anisotropy, Coefficient, at_quadrature, cell_anisotropy
from rbl_fenicsx.fem.forms.components import AffineForms, Factors, Tearing
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.subdomains import Subdomains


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
                equations.append(assemble_equation(space, experiment, name))
        with at("conductivity.anisotropy"):
            self.anisotropy = None if anisotropy is None else cell_anisotropy(domain, anisotropy)
        degree, flux = space.quadrature_degree(2 * (space.degree - domain.is_simplex)), ufl.grad(space.trial)
        if self.anisotropy is not None:
            flux = ufl.as_vector([domain.cell_function(row) * flux[i] for i, row in enumerate(self.anisotropy)])
        with at("conductivity"):
            factor = 1 if profile is None else at_quadrature(domain, profile, degree, True)
        form = space.cell_integral(factor * ufl.inner(flux, ufl.grad(space.test)), degree)
        super().__init__(space, equations, [Factors([form])])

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
