"""Experiments whose loads are also what is read, as those of a survey are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices


def dipoles(numbers: Indices, count: int) -> Array:
    """Return a row with +1 and −1 for each row of two electrodes, which count from 1; 0 is none."""
    units = np.eye(count + 1)[:, 1:]
    return units[numbers[:, 0]] - units[numbers[:, 1]]


def upper_triangle(matrix: Array) -> Array:
    """Return the entries i ≤ j of the symmetric part, row by row."""
    return (matrix + matrix.T)[np.triu_indices(len(matrix))] / 2


class Ports(NamedTuple):
    """The experiments of one survey.

    Attributes:
        loads: This rank's part of each ℓ_i.
        matrix: The map from the `upper_triangle` of ℓ_i(u_j) to data that are orthonormal in the data norm.
        rows: Where those data lie among this rank's; empty on all ranks but one.
    """

    experiments: range
    loads: sparse.csr_matrix
    matrix: Array
    rows: slice

    def own_rows(self, values: Array) -> Array:
        """Return this rank's part of the survey's entries of a data vector."""
        own = values[self.rows]
        return own if len(own) else np.zeros(len(self.matrix))

    def part(self, state: Array) -> Array:
        """View the survey's rows of a state or functional."""
        return state.reshape(-1, self.loads.shape[1])[self.experiments.start : self.experiments.stop]

    def responses(self, state: Array, ranks: RankSums) -> Array:
        """Return ℓ_i(u_j). Collective."""
        return ranks.sum(np.array([self.loads @ solution for solution in self.part(state)]).T)

    def _symmetric(self, upper: Array) -> Array:
        """Apply the transpose of `upper_triangle` along the last axis."""
        halves = np.zeros((*upper.shape[:-1], len(self.experiments), len(self.experiments)))
        halves[(..., *np.triu_indices(len(self.experiments)))] = upper / 2
        return halves + halves.swapaxes(-1, -2)

    def pull_back(self, values: Array, ranks: RankSums) -> Array:
        """Return the survey's rows of Cᵀ values. Collective."""
        return self._symmetric(ranks.sum(self.own_rows(values)) @ self.matrix) @ self.loads

    def solve_within(self, state: Array, functional: Array, ranks: RankSums) -> Array:
        """Return the survey's rows of A⁻¹ functional, projected on the solutions in `state`. Collective.

        That is exact for a dual problem, and for any other it is exact in what is read.
        """
        solutions = self.part(state)
        moments = ranks.sum(solutions @ self.part(functional).T)
        return np.linalg.lstsq(self.responses(state, ranks).T, moments, rcond=1e-13)[0].T @ solutions

    def observation_norm(self, state: Array, ranks: RankSums) -> float:
        """Return sup ‖C v‖ / ‖v‖ in the energy norm of the operator that `state` solves. Collective."""
        responses = self.responses(state, ranks)
        values, vectors = np.linalg.eigh((responses + responses.T) / 2)
        on_unit_states = self._symmetric(self.matrix) @ (vectors * np.maximum(values, 0.0) ** 0.5)
        return ranks.max(float(np.linalg.norm(on_unit_states.reshape(len(self.matrix), -1), 2)))


def with_ports(plain: sparse.csr_matrix, ports: Sequence[Ports], ranks: RankSums) -> LinearOperator:
    """Return C, given a matrix of its shape with the rows of the other experiments. Its products are collective."""

    def observe(state: Array) -> Array:
        values = plain @ state.ravel()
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
