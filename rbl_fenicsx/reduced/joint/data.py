"""The data as a joint basis sees them, in coordinates that are orthonormal for the data norm."""

from functools import partial
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.joint.basis import JointBasis
from rbl_fenicsx.reduced.joint.forms import JointForms
from rbl_fenicsx.reduced.projection import Projection


class ReducedRows(NamedTuple):
    """A field or sensors: the experiment's column of the coordinates, and the map from it to the data."""

    column: int
    matrix: Array

    def predict(self, a: Array) -> Array:
        return self.matrix @ a[:, self.column]

    def derivative(self, forms: JointForms, a: Array, inverse: Array) -> Array:
        """Return this rank's part of the derivative in σ. `inverse` is that of the reduced operator."""
        return forms.pairs(a[:, self.column], -inverse.T @ self.matrix.T).T


def _data_functionals(system: AffineSystem, chosen: list[int], vector: Array) -> Array:
    stacked = np.zeros((system.stiffness.experiments, system.stiffness.dof_count))
    stacked[chosen] = vector
    return system.data_functional(stacked.ravel()).reshape(stacked.shape)[chosen]


class JointData:
    """The misfit near a centre: ‖offset − predict(a − centre)‖² plus what no state in the basis can change.

    Expanding about the newest snapshot keeps the data's size from cancelling digits. Surveys are not among these data.
    """

    def __init__(self, system: AffineSystem, basis: JointBasis) -> None:
        self._system, self._basis = system, basis
        taken = {e for ports in system.ports for e in ports.experiments}
        self.plain = [column for column, e in enumerate(basis.experiments) if e not in taken]
        # A bound method would make a cycle, and keep the basis in memory after a restart.
        chosen = [basis.experiments[column] for column in self.plain]
        self._grams = Projection(partial(_data_functionals, system, chosen), len(chosen))

    def centre_on(self, centre: Array, pulled_back: Array) -> None:
        """Take the functional of the residual of the state with the coordinates `centre`. Collective."""
        rows, total = self._basis.rows, self._system.ranks.sum
        self.centre = centre
        self.blocks: list[ReducedRows] = []
        offsets = [np.zeros(0)]
        if self.plain:
            self._grams.extend(rows, rows[:0])
            slopes = total(self._basis.parts(pulled_back)[self.plain] @ rows.T)
            for column, gram, slope in zip(self.plain, total(self._grams.primal), slopes, strict=True):
                matrix, offset = self._orthonormal(gram, slope)
                self.blocks.append(ReducedRows(column, matrix))
                offsets.append(offset)
        self.offset = np.concatenate(offsets)

    def _orthonormal(self, gram: Array, slope: Array) -> tuple[Array, Array]:
        free = slice(self._basis.lifts, None)
        values, vectors = np.linalg.eigh(gram[free, free])
        seen = values > 1e-13 * values.max(initial=0.0)
        roots, vectors = values[seen] ** 0.5, vectors[:, seen]
        matrix = np.zeros((len(roots), len(gram)))
        matrix[:, free] = (vectors * roots).T
        # One rank's choice serves all, since eigenvectors are fixed only up to a sign.
        return self._system.ranks.first((matrix, slope[free] @ vectors / roots))

    def predict(self, a: Array) -> Array:
        return np.concatenate([np.zeros(0), *(block.predict(a) for block in self.blocks)])

    def residual(self, a: Array) -> Array:
        return self.offset - self.predict(a - self.centre)

    def dual_loads(self, residual: Array) -> Array:
        """Return −CᵀW residual on the rows, for the experiments that need a dual solve."""
        loads, first = np.zeros_like(self.centre), 0
        for block in self.blocks:
            loads[:, block.column] = -residual[first : first + len(block.matrix)] @ block.matrix
            first += len(block.matrix)
        return loads
