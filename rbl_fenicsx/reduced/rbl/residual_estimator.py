"""The paper's bound: the L2 norm of the residual's Riesz representative over α(σ)."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.basis import Basis
from rbl_fenicsx.reduced.rbl.model import ReducedModel, ReducedPoint
from rbl_fenicsx.reduced.stability import Stability

DECOMPOSITION_BYTES = 200e6


class L2Product(Protocol):
    """The mass matrix and its inverse on states that vanish where u is prescribed."""

    @property
    def functional(self) -> Callable[[Array], Array]: ...

    @property
    def riesz(self) -> Callable[[Array], Array]: ...


class DecomposedResidual:
    """The offline/online form of the residual norm.

    The representatives of ℓ, b^0(ψ_i, ·) and b^k(ψ_i, ·) are kept in an orthonormal basis. Their
    Gram matrix would serve too, but its quadratic form loses half of the digits.
    """

    def __init__(self, model: ReducedModel, product: L2Product, capacity: int) -> None:
        self._model, self._riesz, self.capacity = model, product.riesz, capacity
        self._basis = Basis(len(model.system.load), capacity, product.functional, model.system.ranks)
        self._components: list[Array] = []
        self._add(model.system.load)
        self._known = 0
        self.restarts = model.restarts

    def _add(self, functional: Array) -> None:
        self._components.append(self._basis.add(self._riesz(functional)))

    def _catch_up(self) -> None:
        system, vectors = self._model.system, self._model.primal.vectors
        if self._known == len(vectors):
            return
        for vector in vectors[self._known :]:
            self._add(system.transfer @ vector)
            by_subdomain = system.stiffness.functionals(vector).T
            for k in range(system.parameters.count):
                self._add(by_subdomain @ (system.parameters.ids == k).astype(float))
        self._known = len(vectors)
        self._matrix = np.array([np.pad(c, (0, len(self._basis) - len(c))) for c in self._components])

    def norm(self, point: ReducedPoint) -> float:
        self._catch_up()
        sigma = np.append(1.0, self._model.system.parameters.everywhere(point.sigma))
        return float(np.linalg.norm(np.append(1.0, -np.outer(point.coordinates, sigma)) @ self._matrix))


class ResidualEstimator:
    """Bounds ‖C(u − u_N)‖ by a constant times ‖v_r‖ / min(σ/σ̄).

    A direct evaluation costs one solve with the mass matrix. The decomposition costs p + 1 such
    solves for each basis vector, so it takes over once direct evaluations have cost that much.
    """

    def __init__(self, model: ReducedModel, stability: Stability, product: L2Product) -> None:
        self._model, self._stability, self._product = model, stability, product
        self._evaluations = 0
        self.decomposition: DecomposedResidual | None = None
        length = model.system.ranks.max(float(len(model.system.load)))
        components = (model.system.parameters.count + 1) * (model.capacity + 1) + 1
        # Past the square root, the online phase is dearer than a direct evaluation.
        self._most_components = int(min(components, DECOMPOSITION_BYTES / (8 * length), (200 * length) ** 0.5))

    def direct_norm(self, point: ReducedPoint) -> float:
        system = self._model.system
        residual = system.load - system.apply(point.sigma, point.state())
        return abs(system.ranks.sum(float(residual @ self._product.riesz(residual)))) ** 0.5

    def _norm(self, point: ReducedPoint) -> float:
        model = self._model
        self._evaluations += 1
        components = (model.system.parameters.count + 1) * len(model.primal) + 1
        if components > min(self._evaluations, self._most_components):
            return self.direct_norm(point)
        if self.decomposition is None or self.decomposition.restarts != model.restarts:
            self.decomposition = DecomposedResidual(model, self._product, self._most_components)
        return self.decomposition.norm(point)

    def __call__(self, point: ReducedPoint) -> float:
        return self._stability.constant * self._norm(point) / self._stability.coercivity(point.sigma)
