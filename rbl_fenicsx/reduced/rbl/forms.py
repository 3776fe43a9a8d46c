"""Two representations of the projected components b^k, and the choice between them."""

from typing import Protocol

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.projection import Projection, padded


class Forms(Protocol):
    """This rank's part of the b^k on the primal basis ψ, the dual basis φ and the fluxes.

    Flux j is σ^j_k u_j on subdomain k, for the snapshot u_j taken at σ^j. Below, a and z are
    coordinates in ψ and φ, and u_N = Σ a_i ψ_i.
    """

    def extend(self, primal: Array, dual: Array, sigmas: Array, snapshots: Array) -> None:
        """Take in the new basis rows and the last snapshot. Row j of `snapshots` is u_j in ψ."""

    def primal_matrix(self, sigma: Array) -> Array:
        """Σ_k σ_k b^k(ψ_i, ψ_j)."""

    def dual_matrix(self, sigma: Array) -> Array:
        """Σ_k σ_k b^k(φ_i, φ_j)."""

    def update(self, a: Array, z: Array) -> Array:
        """aᵀ Q^k z for each k."""

    def tangents(self, a: Array) -> Array:
        """b^k(u_N, ψ_i) at [k, i]."""

    def flux_gram(self, sigma: Array) -> Array:
        """Σ_k b^k(flux_i, flux_j) / σ_k."""

    def flux_moments(self) -> Array:
        """Σ_k b^k(flux_j, ψ_i) at [j, i]."""

    def flux_defect(self, sigma: Array, c: Array, a: Array) -> float:
        """Σ_k b^k(w_k, w_k) / σ_k, for w_k = Σ_j c_j flux_j − σ_k u_N."""


def _combine(weights: Array, stack: Array) -> Array:
    count, rows, columns = stack.shape
    return (weights @ stack.reshape(count, rows * columns)).reshape(rows, columns)


class StoredForms:
    """Dense matrices for every subdomain. No operation depends on the size of the mesh."""

    def __init__(self, stiffness: BrokenStiffness) -> None:
        count = len(stiffness.starts) - 1
        self.projection = Projection(stiffness.functionals, count)
        self._flux = np.zeros((count, 0, 0))

    def extend(self, primal: Array, dual: Array, sigmas: Array, snapshots: Array) -> None:
        self.projection.extend(primal, dual)
        self._sigmas, self._snapshots = sigmas, snapshots
        self._flux = padded(self._flux, len(sigmas), len(sigmas))
        newest = self.tangents(snapshots[-1]) @ snapshots.T * (sigmas * sigmas[-1]).T
        self._flux[:, -1, :] = self._flux[:, :, -1] = newest

    def primal_matrix(self, sigma: Array) -> Array:
        return _combine(sigma, self.projection.primal)

    def dual_matrix(self, sigma: Array) -> Array:
        return _combine(sigma, self.projection.dual)

    def update(self, a: Array, z: Array) -> Array:
        return self.summed_update(np.outer(a, z).ravel())

    def summed_update(self, products: Array) -> Array:
        """Return Q applied to a sum of products a ⊗ z."""
        mixed = self.projection.mixed
        return mixed.reshape(len(mixed), len(products)) @ products

    def tangents(self, a: Array) -> Array:
        return (self.projection.primal.reshape(-1, len(a)) @ a).reshape(-1, len(a))

    def flux_gram(self, sigma: Array) -> Array:
        return _combine(1 / sigma, self._flux)

    def flux_moments(self) -> Array:
        matrices = np.tensordot(self._sigmas, self.projection.primal, axes=1)
        return np.einsum("jab,jb->ja", matrices, self._snapshots)

    def flux_defect(self, sigma: Array, c: Array, a: Array) -> float:
        defect = self._sigmas.T @ (c[:, None] * self._snapshots) - np.outer(sigma, a)
        weighted = np.matmul(self.projection.primal, defect[:, :, None])[:, :, 0]
        return float((weighted * defect).sum(axis=1) @ (1 / sigma))


class SweptForms:
    """Differences along the edges of the stiffness matrix, for very many small subdomains.

    Rows of B^k sum to zero, so b^k(u, v) = Σ_{i<j} −B^k_ij (u_i − u_j)(v_i − v_j). Memory grows
    with N and not with N², and each operation is one sweep over the edges.
    """

    def __init__(self, stiffness: BrokenStiffness, capacity: int) -> None:
        edges = sparse.triu(stiffness.matrix, k=1, format="csr").tocoo()
        self._from, self._to = stiffness.columns[edges.row].ravel(), stiffness.columns[edges.col].ravel()
        self._weight = np.repeat(-edges.data, stiffness.experiments)
        starts = np.searchsorted(edges.row, stiffness.starts) * stiffness.experiments
        count = len(self._weight)
        self._subdomain = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self._by_subdomain = sparse.csr_matrix((self._weight, np.arange(count), starts), (len(starts) - 1, count))
        self._store = np.empty((3, capacity + 1, count))
        self._primal = self._dual = self._flux = self._store[0, :0]

    def extend(self, primal: Array, dual: Array, sigmas: Array, snapshots: Array) -> None:
        for store, old, vectors in (
            (self._store[0], self._primal, primal),
            (self._store[1], self._dual, dual),
        ):
            for i in range(len(old), len(vectors)):
                store[i] = vectors[i].take(self._from) - vectors[i].take(self._to)
        self._primal, self._dual = self._store[0, : len(primal)], self._store[1, : len(dual)]
        self._flux = self._store[2, : len(sigmas)]
        self._flux[-1] = sigmas[-1].take(self._subdomain) * (snapshots[-1] @ self._primal)

    def _gram(self, left: Array, coefficient: Array, right: Array) -> Array:
        weight = self._weight * coefficient.take(self._subdomain)
        total = np.zeros((len(left), len(right)))
        for first in range(0, len(weight), 2048):  # blocks that stay in the processor's cache
            block = slice(first, first + 2048)
            total += (left[:, block] * weight[block]) @ right[:, block].T
        return total

    def primal_matrix(self, sigma: Array) -> Array:
        return self._gram(self._primal, sigma, self._primal)

    def dual_matrix(self, sigma: Array) -> Array:
        return self._gram(self._dual, sigma, self._dual)

    def update(self, a: Array, z: Array) -> Array:
        return self._by_subdomain @ ((a @ self._primal) * (z @ self._dual))

    def tangents(self, a: Array) -> Array:
        state = a @ self._primal
        return np.array([self._by_subdomain @ (state * row) for row in self._primal]).T

    def flux_gram(self, sigma: Array) -> Array:
        return self._gram(self._flux, 1 / sigma, self._flux)

    def flux_moments(self) -> Array:
        return self._gram(self._flux, np.ones(self._by_subdomain.shape[0]), self._primal)

    def flux_defect(self, sigma: Array, c: Array, a: Array) -> float:
        on_edges = sigma.take(self._subdomain)
        defect = c @ self._flux - on_edges * (a @ self._primal)
        return float((self._weight / on_edges) @ defect**2)


def _edge_count(stiffness: BrokenStiffness) -> float:
    return (stiffness.matrix.nnz - len(stiffness.dofs)) / 2 * stiffness.experiments


def sweeping_is_cheaper(system: AffineSystem) -> bool:
    """Compare p N² numbers read from memory with edges × N² products made in cache, if rows sum to zero."""
    count, stiffness, ones = system.parameters.count, system.stiffness, np.ones(len(system.stiffness.dofs))
    if count <= 4096 or stiffness.entries or system.ranks.sum(_edge_count(stiffness)) >= 16 * count:
        return False
    return not system.ranks.any((np.abs(stiffness.matrix @ ones) > 1e-10 * stiffness.matrix.diagonal()).any())


def affordable_size(system: AffineSystem, swept: bool, limit: int, megabytes: float) -> int:
    """Return the most snapshots, from 4 to `limit`, that fit in `megabytes` on every rank."""
    sizes = np.arange(1.0, limit + 1)
    subdomains = len(system.parameters.ids)
    # Two bases, and while restarting the half of them that is kept.
    numbers = sizes * (3 * len(system.load) + 2 * subdomains)
    # Four stacks of matrices, and while extending a copy of one.
    numbers += 3 * sizes * _edge_count(system.stiffness) if swept else 5 * sizes**2 * subdomains
    fitting = int(np.count_nonzero(8 * system.ranks.max(numbers) <= megabytes * 1e6))
    return max(fitting, 4)
