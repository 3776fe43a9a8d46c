"""The reduced primal and dual problems."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.basis import Basis
from rbl_fenicsx.reduced.projection import Projection
from rbl_fenicsx.reduced.rbl.forms import Forms, StoredForms, SweptForms
from rbl_fenicsx.reduced.snapshots import Snapshot, SnapshotModel


class ReducedModel(SnapshotModel):
    """Galerkin approximations in spaces that are spanned by snapshots: the paper's two, of stacked states.

    The first primal basis vector carries the boundary values and always has coordinate 1. It is
    zero when they are zero, as in the paper, and otherwise the first snapshot.

    Args:
        swept: Use `SweptForms` in place of `StoredForms`.
    """

    def __init__(self, system: AffineSystem, capacity: int, swept: bool = False) -> None:
        super().__init__(system, capacity)
        self._swept, self._owned = swept, system.owned.astype(float)
        self._has_boundary_values = system.ranks.any(system.prescribed.any())

    def _begin(self, first: Array) -> None:
        system, owned = self.system, self._owned
        shape = (len(first), self.capacity, owned.__mul__, system.ranks)
        self.primal = Basis(*shape, origin=first * self._has_boundary_values)
        self.dual = Basis(*shape)
        stiffness = system.stiffness
        self.forms: Forms = SweptForms(stiffness, self.capacity) if self._swept else StoredForms(stiffness)
        self._fixed = Projection(lambda v: np.array([system.transfer @ v, system.data_functional(v)]), 2)
        self.coordinates = np.zeros((0, 1))
        self._dual_coordinates: list[Array] = []

    def snapshot(self, index: int) -> Snapshot:
        primal = self.primal.expand(self.coordinates[index])
        return Snapshot(self.sigmas[index], primal, self.dual.expand(self._dual_coordinates[index]))

    def _add(self, snapshot: Snapshot) -> None:
        system, total = self.system, self.system.ranks.sum
        # Snapshots of a former problem may have other boundary values.
        state = np.where(system.free, snapshot.primal, system.prescribed)
        if not len(self):
            self._begin(state)
        newest = self.primal.add(state)
        self._dual_coordinates.append(self.dual.add(snapshot.dual * system.free))
        older = np.pad(self.coordinates, ((0, 0), (0, len(newest) - self.coordinates.shape[1])))
        self.coordinates = np.vstack([older, newest])
        self.sigmas = np.vstack([self.sigmas, snapshot.sigma])
        primal, dual = self.primal.vectors, self.dual.vectors
        self.forms.extend(primal, dual, self.sigmas, self.coordinates)
        self._fixed.extend(primal, dual)
        self.primal_transfer, self.data_gram = total(self._fixed.primal)
        self.dual_transfer = total(self._fixed.dual[0])
        if not system.is_symmetric:
            self.primal_transfer = total(primal @ np.transpose([system.transfer @ vector for vector in primal]))
            self.dual_transfer = total(np.reshape([system.transfer @ vector for vector in dual], dual.shape) @ dual.T)
        self.data_coupling = total(self._fixed.mixed[1]).T.copy()
        self.load = total(primal @ system.load)
        # The misfit is expanded about the newest snapshot, so that the data's size cancels no digits.
        residual = system.residual(self.primal.expand(newest))
        pulled_back = system.pull_back(residual)
        self.centre = newest
        self.centre_misfit_squared = system.data_dot(residual, residual)
        self.centre_slope = total(primal @ pulled_back)
        self.centre_dual_load = -total(dual @ pulled_back)

    def solve(self, matrix: Array, right: Array) -> Array:
        if not len(matrix):
            return right
        *_, solution, failed = (lapack.dposv if self.system.is_symmetric else lapack.dgesv)(matrix, right)
        return np.linalg.lstsq(matrix, right)[0] if failed else solution

    def primal_matrix(self, sigma: Array) -> Array:
        return self.system.ranks.sum(self.forms.primal_matrix(sigma)) + self.primal_transfer

    def dual_matrix(self, sigma: Array) -> Array:
        return self.system.ranks.sum(self.forms.dual_matrix(sigma)) + self.dual_transfer

    def evaluate(self, sigma: Array) -> "ReducedPoint":
        """Solve the reduced primal problem."""
        matrix = self.primal_matrix(sigma)
        a = np.concatenate([[1.0], self.solve(matrix[1:, 1:], self.load[1:] - matrix[1:, 0])])
        shift = a - self.centre
        squared = self.centre_misfit_squared + shift @ (self.data_gram @ shift - 2 * self.centre_slope)
        return ReducedPoint(self, sigma, matrix, a, float(np.sqrt(np.maximum(squared, 0.0))))


@dataclass(frozen=True, eq=False)
class ReducedPoint:
    """The reduced solution at one conductivity. Valid until the model is next enriched."""

    model: ReducedModel
    sigma: Array
    matrix: Array
    coordinates: Array
    misfit: float

    def state(self) -> Array:
        return self.model.primal.expand(self.coordinates)

    def dual_coordinates(self) -> Array:
        model = self.model
        load = model.centre_dual_load + model.data_coupling @ (self.coordinates - model.centre)
        return model.solve(model.dual_matrix(self.sigma), load)

    def dual(self) -> Array:
        return self.model.dual.expand(self.dual_coordinates())

    def gradient(self) -> Array:
        """Return the reduced Landweber update, s_k = u_Nᵀ Q^k z_N over the subdomain's weight."""
        parts = self.model.forms.update(self.coordinates, self.dual_coordinates())
        return self.model.system.parameters.representer(parts)

    def derivative_norm_squared(self, metric: Callable[[Array], Array]) -> float:
        """Return the largest eigenvalue of `metric` ∘ F_N′* F_N′, from a matrix of size N."""
        model = self.model
        if len(self.coordinates) == 1:
            return 0.0
        tangents = model.forms.tangents(self.coordinates)[:, 1:]
        parameters = model.system.parameters
        directions = metric(parameters.representer(tangents))
        gram = parameters.ranks.sum(tangents.T @ directions)
        stiffness = self.matrix[1:, 1:]
        product = model.solve(stiffness, gram) @ model.solve(stiffness.T, model.data_gram[1:, 1:])
        return float(np.linalg.eigvals(product).real.max())
