"""Experiments whose loads are also what is read, as those of a survey are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, keyed_uniform

DEEPEST = 0.03  # of a reading; below it the model's is compared linearly, since it may pass through zero


def dipoles(numbers: Indices, count: int) -> Array:
    """Return a row with +1 and −1 for each row of two electrodes, which count from 1; 0 is none."""
    units = np.eye(count + 1)[:, 1:]
    return units[numbers[:, 0]] - units[numbers[:, 1]]


def upper_triangle(matrix: Array) -> Array:
    """Return the entries i ≤ j of the symmetric part, row by row."""
    return (matrix + matrix.T)[np.triu_indices(len(matrix))] / 2


class Logarithms(NamedTuple):
    """Compares readings by asinh(reading / knee), in which they are far closer to linear in ln σ.

    A residual is scaled so that a small one stays as it is.
    """

    measured: Array
    knees: Array

    @classmethod
    def of(cls, measured: Array, knees: Array | float) -> "Logarithms":
        return cls(measured, np.maximum(knees, DEEPEST * np.abs(measured)))

    @property
    def sizes(self) -> Array:
        return np.hypot(self.measured, self.knees)

    def transformed(self, residual: Array) -> Array:
        gaps = np.arcsinh(self.measured / self.knees) - np.arcsinh((self.measured - residual) / self.knees)
        return self.sizes * gaps

    def slopes(self, residual: Array) -> Array:
        return self.sizes / np.hypot(self.measured - residual, self.knees)


class Ports(NamedTuple):
    """The experiments of one survey: the same loads on each of its operators, one operator after another.

    Attributes:
        loads: This rank's part of each ℓ_i.
        matrix: The map from the `upper_triangle` of the `responses` to data that are orthonormal in the data norm.
        rows: Where those data lie among this rank's; empty on all ranks but one.
        weights: Each operator's part in the responses. Only in 2.5D are there several.
        logarithms: How a misfit compares the data, if not as they are. Each of them is then one reading.
    """

    experiments: range
    loads: sparse.csr_matrix
    matrix: Array | sparse.csr_matrix
    rows: slice
    weights: Array
    logarithms: Logarithms | None = None

    def transformed(self, residual: Array) -> Array:
        """Return the survey's residual as a misfit takes it."""
        return self.logarithms.transformed(residual) if self.logarithms and len(residual) else residual

    @property
    def row_count(self) -> int:
        return self.matrix.shape[0]

    def own_rows(self, values: Array) -> Array:
        """Return this rank's part of the survey's entries of a data vector."""
        own = values[self.rows]
        return own if len(own) else np.zeros(self.row_count)

    def part(self, state: Array) -> Array:
        """View the survey's rows of a state or functional as [operator, load, entry]."""
        count, length = self.loads.shape
        rows = state[self.experiments.start * length : self.experiments.stop * length]
        return rows.reshape(len(self.weights), count, length)

    def _of_operators(self, state: Array, ranks: RankSums) -> Array:
        touched = np.unique(self.loads.indices)
        loads = self.loads[:, touched]
        return ranks.sum(np.array([loads @ solutions[:, touched].T for solutions in self.part(state)]))

    def responses(self, state: Array, ranks: RankSums) -> Array:
        """Return the weighted sum of ℓ_i(u_j). Collective."""
        return np.tensordot(self.weights, self._of_operators(state, ranks), axes=1)

    def _mixture(self, values: Array) -> Array:
        """Apply the transpose of the map from the responses to the data."""
        halves = np.zeros((self.loads.shape[0],) * 2)
        halves[np.triu_indices(len(halves))] = self.matrix.T @ values / 2
        return halves + halves.T

    def pull_back(self, values: Array, ranks: RankSums) -> Array:
        """Return the survey's `part` of Cᵀ values. Collective."""
        return self.weights[:, None, None] * (self._mixture(ranks.sum(self.own_rows(values))) @ self.loads)

    def solve_within(self, state: Array, functional: Array, ranks: RankSums) -> Array:
        """Return the survey's `part` of A⁻¹ functional, projected on the solutions in `state`. Collective.

        That is exact for a dual problem, and for any other it is exact in what is read.
        """
        solutions = self.part(state)
        moments = ranks.sum(solutions @ self.part(functional).transpose(0, 2, 1))
        pairs = zip(self._of_operators(state, ranks), moments, strict=True)
        return np.array([np.linalg.lstsq(own.T, moment, rcond=1e-13)[0].T for own, moment in pairs]) @ solutions

    def observation_norm(self, state: Array, ranks: RankSums) -> float:
        """Return sup ‖C v‖ / ‖v‖ in the energy norm of the one operator that `state` solves. Collective."""
        responses, count = self.responses(state, ranks), self.row_count

        def squared(values: Array) -> Array:
            return self.matrix @ upper_triangle(self._mixture(values) @ (responses + responses.T) / 2)

        if count == 1:
            return ranks.max(float(squared(np.ones(1))[0]) ** 0.5)
        operator = LinearOperator((count, count), squared, dtype=float)
        largest = eigsh(operator, 1, v0=keyed_uniform(np.arange(count)), tol=1e-9, return_eigenvectors=False)
        return ranks.max(float(largest[0]) ** 0.5)


def with_ports(plain: sparse.csr_matrix, ports: Sequence[Ports], ranks: RankSums) -> LinearOperator:
    """Return C, given a matrix of its shape with the rows of the other experiments. Its products are collective."""

    def observe(state: Array) -> Array:
        state = state.ravel()
        values = plain @ state
        for survey in ports:
            read = survey.matrix @ upper_triangle(survey.responses(state, ranks))
            values[survey.rows] = read[: survey.rows.stop - survey.rows.start]
        return values

    def pull_back(values: Array) -> Array:
        functional = plain.T @ values.ravel()
        for survey in ports:
            survey.part(functional)[:] = survey.pull_back(values.ravel(), ranks)
        return functional

    return LinearOperator(plain.shape, observe, pull_back, dtype=float)
