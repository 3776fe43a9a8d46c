"""Matrices on the free nodes of the state's space, ready to be solved with."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.solvers.general_solver import GeneralSolver
from rbl_fenicsx.fem.solvers.petsc_options import Options
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver


def _row_of_entries(matrix: sparse.csr_matrix, rows: Indices) -> Indices:
    return np.repeat(rows, np.diff(matrix.indptr))


class ConstrainedSolver:
    """Takes a functional and returns a state that is zero where u is prescribed. Collective.

    Args:
        rows, columns: The local node of each entry that this rank contributes.
        is_definite: Whether the matrices are symmetric and positive definite.
    """

    def __init__(
        self,
        layout: Layout,
        free: Mask,
        rows: Indices,
        columns: Indices,
        options: Options,
        batch: int = 1,
        is_definite: bool = True,
    ) -> None:
        space, modes = layout.space, layout.space.slow_modes() if is_definite else None
        # Multigrid needs all the unknowns of a node, so prescribed ones stay as rows of the identity.
        kept = free if modes is None else layout.padded(np.ones(space.length, bool))
        self._layout, self._free, self._unknowns = layout, free, np.flatnonzero(kept & layout.owned)
        numbers = layout.numbering(kept).astype(np.int32 if space.global_count + layout.extras < 2**31 else np.int64)
        self._held, self._numbers = numbers[kept & ~free & layout.owned], np.where(free, numbers, -1)
        parts = (
            space.domain.comm,
            len(self._unknowns),
            *self._numbered(rows, columns),
            space.domain.dimension,
            options,
        )
        block = 1 if modes is None else space.block
        self.solver = (
            SparseSolver(*parts, batch=batch, block=block, modes=modes) if is_definite else GeneralSolver(*parts)
        )

    def _numbered(self, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
        return np.append(self._numbers[rows], self._held), np.append(self._numbers[columns], self._held)

    def _set_values(self, values: Array) -> None:
        if len(self._held):
            values = np.append(values, np.full(len(self._held), np.abs(values).max(initial=0.0) or 1.0))
        self.solver.set_values(values)

    def solve(self, functional: Array, tolerance: float, energy: float = 0.0) -> Array:
        solution = np.zeros(self._layout.length)
        right = (self._layout.total(functional) * self._free)[self._unknowns]
        solution[self._unknowns] = self.solver.solve(right, tolerance, energy)
        return self._layout.completed(solution) * self._free

    def solve_exactly(self, functionals: Array, solutions: Array) -> None:
        """Write each row's solution into `solutions`, which are zero. The solver `is_exact`."""
        layout, unknowns = self._layout, self._unknowns
        alone = layout.space.domain.comm.size == 1
        if alone and len(unknowns) == layout.length:
            self.solver.solve_exactly(functionals, solutions)
            return
        totals = functionals if alone else np.array([layout.total(row) for row in functionals])
        found = np.empty((len(totals), len(unknowns)))
        self.solver.solve_exactly(totals.take(unknowns, axis=1), found)
        for solution, row in zip(solutions, found, strict=True):
            solution[unknowns] = row
            if not alone:
                solution[:] = layout.completed(solution)


class AffineOperator(ConstrainedSolver):
    """A(σ) = Σ σ_k B^k + B^0. A new σ rescales stored entries; no form is assembled again."""

    def __init__(
        self,
        layout: Layout,
        stiffness: BrokenStiffness,
        equation: Equation,
        options: Options,
        batch: int = 1,
        is_definite: bool = True,
    ) -> None:
        self._stiffness, self._transfer = stiffness, equation.transfer
        self._unknown = {term.name: term.matrix for term in equation.unknowns if term.positive}
        super().__init__(layout, equation.free, *self._places(layout), options, batch, is_definite)

    def _places(self, layout: Layout) -> tuple[Indices, Indices]:
        stiffness, others = self._stiffness, [self._transfer, *self._unknown.values()]
        nodes = np.arange(layout.length, dtype=np.int32)
        rows = [_row_of_entries(stiffness.matrix, stiffness.dofs), *(_row_of_entries(other, nodes) for other in others)]
        columns = [stiffness.dofs[stiffness.matrix.indices], *(other.indices for other in others)]
        return np.concatenate(rows), np.concatenate(columns)

    def repartition(self, stiffness: BrokenStiffness) -> None:
        """Take the components of other subdomains, and keep the preconditioner."""
        self._stiffness = stiffness
        self.solver.set_places(*self._numbered(*self._places(self._layout)))

    def set_conductivity(self, sigma: Array, factors: Mapping[str, float] | None = None) -> None:
        """`factors` has those of the unknown numbers by name; without it they are at their guesses."""
        values = np.repeat(sigma, self._stiffness.entry_counts)
        values *= self._stiffness.matrix.data
        changes = [((factors[name] if factors else 1.0) - 1) * matrix.data for name, matrix in self._unknown.items()]
        values = np.concatenate([values, self._transfer.data, *changes]) if self._transfer.nnz else values
        self._set_values(values)


class MassOperator(ConstrainedSolver):
    def __init__(self, layout: Layout, free: Mask) -> None:
        space, mass = layout.space, layout.mass
        small = space.domain.dimension == 2 and space.global_count < 60_000 and space.domain.comm.size == 1
        rows = _row_of_entries(mass, np.arange(layout.length))
        super().__init__(layout, free, rows, mass.indices, {} if small else {"pc_type": "jacobi"})
        self._set_values(mass.data)
