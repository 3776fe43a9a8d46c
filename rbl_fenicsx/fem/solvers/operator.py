"""Matrices on the free nodes of the state's space, ready to be solved with."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver


def _row_of_entries(matrix: sparse.csr_matrix, rows: Indices) -> Indices:
    return np.repeat(rows, np.diff(matrix.indptr))


class ConstrainedSolver:
    """Takes a functional and returns a state that is zero where u is prescribed. Collective.

    Args:
        rows, columns: The local node of each entry that this rank contributes.
    """

    def __init__(self, space: Space, free: Mask, rows: Indices, columns: Indices, options: Options) -> None:
        self._space = space
        self._unknowns = np.flatnonzero(free[: space.owned_count])
        numbers = space.numbering(free)
        numbers = numbers.astype(np.int32) if space.global_count < 2**31 else numbers
        domain = space.domain
        self.solver = SparseSolver(
            domain.comm, len(self._unknowns), numbers[rows], numbers[columns], domain.dimension, options
        )

    def solve(self, functional: Array, tolerance: float, energy: float = 0.0) -> Array:
        solution = np.zeros(self._space.owned_count)
        right = self._space.total(functional)[self._unknowns]
        solution[self._unknowns] = self.solver.solve(right, tolerance, energy)
        return self._space.with_ghosts(solution)


class DiffusionOperator(ConstrainedSolver):
    """A(σ) = Σ σ_k B^k + B^0. A new σ rescales stored entries; no form is assembled again."""

    def __init__(self, space: Space, stiffness: BrokenStiffness, equation: Equation, options: Options) -> None:
        self._stiffness, self._transfer = stiffness, equation.transfer
        self._unknown = {term.name: term.matrix for term in equation.unknowns if term.positive}
        others = [self._transfer, *self._unknown.values()]
        nodes = np.arange(space.length, dtype=np.int32)
        rows = np.concatenate(
            [_row_of_entries(stiffness.matrix, stiffness.dofs), *(_row_of_entries(other, nodes) for other in others)]
        )
        columns = np.concatenate([stiffness.dofs[stiffness.matrix.indices], *(other.indices for other in others)])
        super().__init__(space, equation.free, rows, columns, options)

    def set_conductivity(self, sigma: Array, factors: Mapping[str, float] | None = None) -> None:
        """`factors` has those of the unknown numbers by name; without it they are at their guesses."""
        values = np.repeat(sigma, self._stiffness.entry_counts)
        values *= self._stiffness.matrix.data
        changes = [((factors[name] if factors else 1.0) - 1) * matrix.data for name, matrix in self._unknown.items()]
        self.solver.set_values(
            np.concatenate([values, self._transfer.data, *changes]) if self._transfer.nnz else values
        )


class MassOperator(ConstrainedSolver):
    def __init__(self, space: Space, free: Mask) -> None:
        small = space.domain.dimension == 2 and space.global_count < 60_000 and space.domain.comm.size == 1
        rows = _row_of_entries(space.mass, np.arange(space.length))
        super().__init__(space, free, rows, space.mass.indices, {} if small else {"pc_type": "jacobi"})
        self.solver.set_values(space.mass.data)
