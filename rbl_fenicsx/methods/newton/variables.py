"""The vector x that the reduced Newton method moves, whole on every rank."""

import numpy as np

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array


class Variables:
    """x holds log(σ/origin) of all subdomains, and then a variable for each unknown number.

    That is the logarithm of its factor or, if it may change sign, the inverse hyperbolic sine,
    which is as good at crossing orders of magnitude. Creating it and `of` are collective.
    """

    def __init__(self, system: AffineSystem, origin: Array) -> None:
        self._parameters, self._origin = system.parameters, origin
        self._count, self._whole_origin = system.parameters.count, system.parameters.everywhere(origin)
        self._positive = np.array([term.positive for term in system.unknowns], dtype=bool)

    def of(self, sigma: Array, factors: Array) -> Array:
        of_unknowns = np.where(self._positive, np.log(np.where(self._positive, factors, 1.0)), np.arcsinh(factors))
        return np.append(self._parameters.everywhere(np.log(sigma / self._origin)), of_unknowns)

    def sigma(self, x: Array) -> Array:
        return self._origin * np.exp(x[self._parameters.ids])

    def factors(self, x: Array) -> Array:
        return np.where(self._positive, np.exp(x[self._count :]), np.sinh(x[self._count :]))

    def slopes(self, x: Array) -> Array:
        """Return the derivatives in x of σ and of the factors."""
        of_unknowns = np.where(self._positive, np.exp(x[self._count :]), np.cosh(x[self._count :]))
        return np.append(self._whole_origin * np.exp(x[: self._count]), of_unknowns)
