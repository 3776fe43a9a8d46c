"""Solves with a sparse matrix that every rank holds whole, for many right-hand sides at once."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.compat import EntryMatrix
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver

LARGEST_FACTOR = {2: 1_000_000, 3: 100_000}


class LocalFactor:
    """A Cholesky factor of a matrix with one pattern. Entries at the same place add up. Nothing is collective."""

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        self._entries = EntryMatrix(MPI.COMM_SELF, size, rows, columns)
        self._matrix = self._entries.matrix
        self._factor = PETSc.PC().create(PETSc.COMM_SELF)
        self._factor.setOptionsPrefix("rblpenalty_")
        self._factor.setType("cholesky")
        if PETSc.Sys.hasExternalPackage("mumps"):  # it works in blocks, and is several times faster here
            self._factor.setFactorSolverType("mumps")
        else:
            self._factor.setFactorOrdering("nd")

    def destroy(self) -> None:
        self._factor.destroy()
        self._matrix.destroy()

    def set_values(self, values: Array) -> None:
        self._unit = np.abs(values).max()
        self._entries.set_values(values / self._unit)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._factor.setOperators(self._matrix)
        self._factor.setUp()

    def solve(self, right: Array) -> Array:
        """Return the solution for each column."""
        solution = np.zeros(right.shape, order="F")
        dense = [
            PETSc.Mat().createDense(right.shape, array=array, comm=PETSc.COMM_SELF)
            for array in (np.asfortranarray(right), solution)
        ]
        self._factor.matApply(*dense)
        for matrix in dense:
            matrix.destroy()
        if not np.isfinite(solution).all():
            raise LinearSolveError("the penalty's matrix could not be factorised")
        return solution / self._unit


class LocalMultigrid:
    """The same for matrices whose factor would not fit."""

    def __init__(self, size: int, rows: Indices, columns: Indices, dimension: int) -> None:
        self._solver = SparseSolver(MPI.COMM_SELF, size, rows, columns, dimension, {}, reuse=False)
        self.set_values, self.destroy = self._solver.set_values, self._solver.destroy

    def solve(self, right: Array) -> Array:
        return np.column_stack([self._solver.solve(column, 1e-8) for column in right.T])


def local_solver(size: int, rows: Indices, columns: Indices, dimension: int) -> LocalFactor | LocalMultigrid:
    if size <= LARGEST_FACTOR[dimension]:
        return LocalFactor(size, rows, columns)
    return LocalMultigrid(size, rows, columns, dimension)
