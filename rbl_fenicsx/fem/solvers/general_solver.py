"""A KSP for matrices that need be neither symmetric nor definite."""

from mpi4py import MPI

from petsc4py import PETSc

from rbl_fenicsx.arrays import Indices
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.solvers.petsc_options import DIRECT, Options, parallel_factor
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver

ROUND_OFF = 1e-6  # the residual that a factor with pivoting may leave of an ill-conditioned system


class GeneralSolver(SparseSolver):
    """A new LU factor for each matrix, unless the user chooses otherwise. Every residual is checked."""

    _is_definite = False

    def __init__(
        self, comm: MPI.Comm, owned_count: int, rows: Indices, columns: Indices, dimension: int, overrides: Options
    ) -> None:
        super().__init__(comm, owned_count, rows, columns, dimension, {}, reuse=False)
        self._overrides, self.is_direct = overrides, overrides.get("pc_type", "lu") in DIRECT
        factor = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": parallel_factor() or "petsc"}
        self.options = {**(factor if self.is_direct else {"ksp_type": "gmres"}), **overrides}
        self._factor_alone = self._energy_norm = False
        self._ksp.setNormType(PETSc.KSP.NormType.DEFAULT)

    def _apply_and_check(self, tolerance: float, scale: float) -> int:
        """The right-hand side has the norm 1."""
        if "ksp_rtol" not in self._overrides:
            self._ksp.setTolerances(rtol=1e-3 * ROUND_OFF)
        (self._ksp.solveTranspose if self.is_transposed else self._ksp.solve)(self._right, self._solution)
        self._count(max(self._ksp.getIterationNumber(), 1))
        if (reason := self._ksp.getConvergedReason()) < 0:
            return int(reason)
        (self._matrix.multTranspose if self.is_transposed else self._matrix.mult)(self._solution, self._drift)
        self._drift.axpy(-1.0, self._right)
        if not (left := self._drift.norm()) <= max(tolerance, ROUND_OFF):
            raise LinearSolveError(f"PETSc's {self.description} left {left:.1g} of the load as its residual")
        return 1
