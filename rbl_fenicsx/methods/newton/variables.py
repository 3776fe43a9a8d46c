"""The vector x that the reduced Newton method moves, and the derivative in it. All methods are collective."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Mask, keyed_uniform
from rbl_fenicsx.methods.protocol import Point

PROBES = 32  # they tell a column's norm to an eighth


class Variables:
    """x holds the `departures` of the subdomains that a rank owns, and on the leading rank the unknown numbers.

    Each of those is the logarithm of its factor or, if it may change sign, the inverse hyperbolic
    sine, which is as good at crossing orders of magnitude.
    """

    def __init__(self, system: AffineSystem, graph: SubdomainGraph, origin: Array) -> None:
        self.graph, self.ranks, self._origin = graph, graph.sharing.ranks, origin
        self._system, self._first_slopes = system, graph.sharing.owned(system.slopes(origin))
        self.is_logarithm = graph.sharing.owned(0 * origin if system.units is None else system.units) == 0
        self._positive = np.array([term.positive for term in system.unknowns], dtype=bool)
        self.free = self.joined(graph.free[: graph.count], np.ones(len(self._positive), bool))

    def joined(self, of_subdomains: NDArray[Any], of_unknowns: NDArray[Any]) -> NDArray[Any]:
        has_unknowns = self.graph.sharing.leads and len(of_unknowns)
        return np.concatenate([of_subdomains, of_unknowns]) if has_unknowns else of_subdomains

    def image(self, x: Array) -> Array:
        return x[: self.graph.count]

    def unknowns(self, x: Array) -> Array:
        if not len(self._positive):
            return x[:0]
        leads = self.graph.sharing.leads
        return self.ranks.sum(x[self.graph.count :] if leads else np.zeros((len(self._positive), *x.shape[1:])))

    def dot(self, first: Array, second: Array) -> float:
        return self.ranks.sum(float(first @ second))

    def random(self, seeds: range) -> Array:
        """Return a column of white noise for each seed, the same on any number of ranks."""
        graph, columns = self.graph, np.empty((len(self.free), len(seeds)), order="F")
        keys = self.joined(graph.ids[: graph.count], -1 - np.arange(len(self._positive)))
        for column, seed in zip(columns.T, seeds, strict=True):
            column[:] = keyed_uniform(keys, seed)
        return columns

    def of(self, sigma: Array, factors: Array) -> Array:
        of_unknowns = np.where(self._positive, np.log(np.where(self._positive, factors, 1.0)), np.arcsinh(factors))
        return self.joined(self.graph.sharing.owned(self._system.departures(sigma, self._origin)), of_unknowns)

    def sigma(self, x: Array) -> Array:
        return self._system.moved(self._origin, self.graph.sharing.local(self.image(x)))

    def factors(self, x: Array) -> Array:
        return np.where(self._positive, np.exp(unknowns := self.unknowns(x)), np.sinh(unknowns))

    def slopes(self, x: Array) -> Array:
        """Return the derivatives in x of σ and of the factors."""
        of_unknowns = np.where(self._positive, np.exp(unknowns := self.unknowns(x)), np.cosh(unknowns))
        return self.joined(self._first_slopes * np.exp(self.image(x) * self.is_logarithm), of_unknowns)


class Jacobian:
    """J, the derivative of the data in x. Its products take one column or many.

    Attributes:
        scale: dσ/dx and the same for the factors; zero for what cannot move.
    """

    def __init__(self, derivative: Derivative, variables: Variables, x: Array) -> None:
        self._derivative, self.variables, self.ranks = derivative, variables, derivative.parameters.ranks
        self.scale = variables.slopes(x) * variables.free
        self._forward: Any = derivative.forward
        self._backward: Any = derivative.backward

    def __len__(self) -> int:
        return len(self._derivative)

    def restricted(self, movable: Mask) -> "Jacobian":
        other = copy.copy(self)
        other.scale = self.scale * movable
        return other

    def of_full_model(self, point: Point, observation: Any) -> "Jacobian":
        """Return the same for all data, with products by solves of one column each. Its transpose includes W."""
        other = copy.copy(self)
        other._forward = lambda of_sigma, of_factors: observation @ point.tangent(of_sigma, of_factors, rough=True)
        other._backward = point.partials
        return other

    def forward(self, changes: Array) -> Array:
        variables, changes = self.variables, (changes.T * self.scale).T
        of_sigma = variables.graph.sharing.local(variables.image(changes))
        return self._forward(of_sigma, variables.unknowns(changes))

    def backward(self, values: Array | None) -> Array:
        """Return Jᵀ values, or for None Jᵀ itself."""
        parts, of_factors = self._backward(values)
        return (self.variables.joined(self.variables.graph.sharing.summed(parts), of_factors).T * self.scale).T

    def column_norms(self) -> Array:
        """Return how far the data move for a unit change of each subdomain."""
        signs = None
        if not self._derivative.is_stored and len(self) > PROBES:
            signs = (2.0 * np.random.default_rng(0).integers(2, size=(len(self), PROBES)) - 1) / PROBES**0.5
        columns = self.variables.image(self.backward(signs))
        return np.einsum("ij,ij->i", columns, columns) ** 0.5
