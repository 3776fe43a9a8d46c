"""The data as a joint basis sees them, in coordinates that are orthonormal for the data norm."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from rbl_fenicsx.affine.derivative import Product
from rbl_fenicsx.affine.ports import Ports, upper_triangle
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.joint.basis import JointBasis
from rbl_fenicsx.reduced.joint.forms import JointForms
from rbl_fenicsx.reduced.projection import Projection

LARGEST_DERIVATIVE = 8_000_000  # numbers; a survey's derivative is not stored beyond


class Readings(NamedTuple):
    """A field or sensors: the experiment's column of the coordinates, and the map from it to the data."""

    column: int
    matrix: Array

    def predict(self, a: Array) -> Array:
        return self.matrix @ a[:, self.column]

    def derivative(self, forms: JointForms, a: Array, inverse: Array, count: int) -> Array:
        """Return this rank's part of the derivative in σ. `inverse` is that of the reduced operator."""
        return forms.pairs(a[:, self.column], -inverse @ self.matrix.T).T


class PortReadings(NamedTuple):
    """A survey. Its dual solutions are its primal ones, so its derivative is b^k between pairs of them."""

    columns: slice
    loads: Array
    matrix: Array

    def predict(self, a: Array) -> Array:
        return self.matrix @ upper_triangle(self.loads.T @ a[:, self.columns])

    def derivative(self, forms: JointForms, a: Array, inverse: Array, count: int) -> Product | LinearOperator:
        states = a[:, self.columns]
        if count * self.matrix.shape[1] <= LARGEST_DERIVATIVE:
            return Product(-self.matrix, forms.triangle(states).T)
        upper, on_states = np.triu_indices(states.shape[1]), forms.among(states)

        def forward(direction: Array) -> Array:
            return -self.matrix @ on_states.matrix(direction.ravel())[upper]

        def backward(values: Array) -> Array:
            weights = np.zeros((states.shape[1],) * 2)
            weights[upper] = -values.ravel() @ self.matrix
            return on_states.trace(weights)

        return LinearOperator((len(self.matrix), forms.count), forward, backward, dtype=float)


def _data_functionals(system: AffineSystem, chosen: list[int], vector: Array) -> Array:
    stacked = np.zeros((system.stiffness.experiments, system.stiffness.dof_count))
    stacked[chosen] = vector
    return system.data_functional(stacked.ravel()).reshape(stacked.shape)[chosen]


class JointData:
    """The misfit near a centre: ‖offset − predict(a − centre)‖² plus what no state in the basis can change.

    Expanding about the newest snapshot keeps the data's size from cancelling digits.
    """

    def __init__(self, system: AffineSystem, basis: JointBasis) -> None:
        self._system, self._basis = system, basis
        self._surveys = [ports for ports in system.ports if ports.experiments[0] in basis.experiments]
        taken = {e for ports in self._surveys for e in ports.experiments}
        self.plain = [column for column, e in enumerate(basis.experiments) if e not in taken]
        # A bound method would make a cycle, and keep the basis in memory after a restart.
        chosen = [basis.experiments[column] for column in self.plain]
        self._grams = Projection(partial(_data_functionals, system, chosen), len(chosen))

    def centre_on(self, centre: Array, residual: Array, pulled_back: Array) -> None:
        """Take the residual of the state with the coordinates `centre`, and its functional. Collective."""
        rows, total = self._basis.rows, self._system.ranks.sum
        self.centre = centre
        self.blocks: list[Readings | PortReadings] = []
        offsets = []
        if self.plain:
            self._grams.extend(rows, rows[:0])
            slopes = total(self._basis.parts(pulled_back)[self.plain] @ rows.T)
            for column, gram, slope in zip(self.plain, total(self._grams.primal), slopes, strict=True):
                matrix, offset = self._orthonormal(gram, slope)
                self.blocks.append(Readings(column, matrix))
                offsets.append(offset)
        for ports in self._surveys:
            self.blocks.append(self._port_readings(ports))
            offsets.append(total(ports.own_rows(residual)))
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

    def _port_readings(self, ports: Ports) -> PortReadings:
        first = self._basis.experiments.index(ports.experiments[0])
        columns = slice(first, first + len(ports.experiments))
        return PortReadings(columns, self._basis.loads[0][:, columns], ports.matrix)

    def predict(self, a: Array) -> Array:
        return np.concatenate([block.predict(a) for block in self.blocks])

    def residual(self, a: Array) -> Array:
        return self.offset - self.predict(a - self.centre)

    def dual_loads(self, residual: Array) -> Array:
        """Return −CᵀW residual on the rows, for the experiments that need a dual solve."""
        loads, first = np.zeros_like(self.centre), 0
        for block in self.blocks:
            if isinstance(block, Readings):
                loads[:, block.column] = -residual[first : first + len(block.matrix)] @ block.matrix
            first += len(block.matrix)
        return loads
