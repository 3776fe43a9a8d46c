"""A KSP for a matrix whose values change, with a preconditioner that is kept while it pays."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.arrays import Array, Indices, keyed_uniform
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.compat import EntryMatrix, option_was_used
from rbl_fenicsx.fem.solvers.petsc_options import (
    DIRECT,
    MULTIGRID,
    OWN_PREFIX,
    Options,
    are_trusted,
    choose_options,
    error_text,
    in_database,
    only_prints,
)
from rbl_fenicsx.fem.solvers.residual_check import ResidualCheck
from rbl_fenicsx.notices import log

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)}
_INACCURATE = -1000  # our own reason, beside PETSc's
MOST_ITERATIONS = 10_000
SPARSE = 0.1  # the share of entries below which MUMPS, told of them, skips most of its forward sweep
LARGEST_DRIFT = 10.0  # of a diagonal entry, past which an old preconditioner misjudges the error


class Renewal:
    """Decides when a new preconditioner is cheaper than the iterations that the old one needs.

    Costs are counted in iterations and not timed, so that every run takes the same path.
    """

    def __init__(self, setup_cost: int) -> None:
        self._setup_cost = setup_cost
        self.renewed()

    def renewed(self) -> None:
        self._spent, self._matrices = self._setup_cost, 0
        self._iterations = self._solves = 0

    def solved(self, iterations: int) -> None:
        self._iterations += iterations
        self._solves += 1

    def due_for_next_matrix(self) -> bool:
        """Renew once the next matrix would cost more than the average, set-up included."""
        expected = max(self._iterations, 3 * self._solves) if self._matrices else 0
        # The first matrix also carries the solves for the constants, which say nothing of ageing.
        self._spent += self._iterations if self._matrices else min(self._iterations, self._setup_cost)
        self._matrices += 1
        self._iterations = self._solves = 0
        return expected > self._spent / self._matrices

    @property
    def overdue(self) -> bool:
        return self._iterations > self._setup_cost


class SparseSolver:
    """Solves symmetric positive definite systems with one pattern. All methods are collective.

    Args:
        rows, columns: The global place of each entry that this rank contributes. Entries add up,
            and those with a negative index are ignored.
        reuse: Whether an old preconditioner may serve new values.
        batch: The injections that are solved for at each set of values.
        block, modes: For multigrid, the unknowns of a node and the owned entries of vectors of little energy.

    Attributes:
        setups: The factorisations or multigrid set-ups so far.
        iterations: The applications of the preconditioner so far.
        is_transposed: Whether the next solves are with the transpose.
    """

    _is_definite, is_transposed = True, False

    def __init__(
        self,
        comm: MPI.Comm,
        owned_count: int,
        rows: Indices,
        columns: Indices,
        dimension: int,
        overrides: Options,
        reuse: bool = True,
        batch: int = 1,
        block: int = 1,
        modes: Array | None = None,
    ) -> None:
        size = comm.allreduce(owned_count)
        self._comm, self._overrides = comm, overrides
        self.options = choose_options(comm, size, dimension, overrides, batch)
        method, krylov = self.options["pc_type"], self.options["ksp_type"]
        self.is_direct = method in DIRECT
        # CG with a good preconditioner measures the error's energy; others need a margin.
        self._energy_norm = krylov == "cg" and "ksp_norm_type" not in overrides
        self._margin = 1.0 if self._energy_norm and method in DIRECT + MULTIGRID else 1e-4
        self._reuse = reuse and krylov != "preonly" and method in DIRECT + MULTIGRID
        self._reuse &= batch == 1 or not self.is_direct  # many solves repay a new factor
        self._factor_alone = self.is_direct and not any(name == "ksp_type" or only_prints(name) for name in overrides)
        self._check = None if are_trusted(overrides) else ResidualCheck(size, dimension)
        self._renewal = Renewal(60 if self.is_direct else 12 * batch)
        self.setups = self.iterations = 0
        self._entries = EntryMatrix(comm, owned_count, rows, columns, block)
        self._block, self._modes = block, modes
        self._matrix = self._entries.matrix
        self._solution, self._right = self._matrix.createVecs()
        self._diagonal, self._drift = self._matrix.createVecs()
        self._fresh = self._due = False
        self._unit = 0.0
        self._new_ksp()

    def _new_ksp(self) -> None:
        self._frozen: PETSc.Mat | None = None
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(OWN_PREFIX)
        if self._energy_norm:
            self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)

    def destroy(self) -> None:
        for item in (
            self._ksp,
            self._matrix,
            self._frozen,
            self._solution,
            self._right,
            self._diagonal,
            self._drift,
            self._check,
        ):
            if item is not None:
                item.destroy()

    def set_places(self, rows: Indices, columns: Indices) -> None:
        """Take the entries at other places from now on. The preconditioner serves on if their pattern is the same."""
        old, self._entries = self._matrix, EntryMatrix(self._comm, self._right.local_size, rows, columns, self._block)
        self._matrix = self._entries.matrix
        self._entries.set_values(np.ones(len(rows)))
        if self._frozen is not None:
            same = all(map(np.array_equal, self._frozen.getValuesCSR()[:2], self._matrix.getValuesCSR()[:2]))
            if self._comm.allreduce(same, op=MPI.LAND):
                self._ksp.setOperators(self._matrix, self._frozen)
            else:
                self._ksp.destroy()
                self._frozen.destroy()
                self._new_ksp()
        old.destroy()

    def set_values(self, values: Array) -> None:
        # PETSc's test for a zero pivot is absolute, so the matrix is brought to unit size.
        self._unit = self._unit or self._comm.allreduce(np.abs(values).max(initial=0.0), op=MPI.MAX)
        self._entries.set_values(values / self._unit)
        if self._check is not None:
            self._check.set_matrix(self._matrix)
        self._fresh = False
        self._due = not self._reuse or self._frozen is None or self._renewal.due_for_next_matrix()
        if not self._due:
            self._matrix.getDiagonal(self._drift)
            self._drift.pointwiseDivide(self._drift, self._diagonal)
            self._due = not 1 / LARGEST_DRIFT < self._drift.min()[1] <= self._drift.max()[1] < LARGEST_DRIFT

    def _attach_modes(self, matrix: PETSc.Mat, modes: Array) -> None:
        orthonormal = np.linalg.solve(np.linalg.cholesky(self._comm.allreduce(modes @ modes.T)), modes)
        vectors = [matrix.createVecLeft() for _ in modes]
        for vector, mode in zip(vectors, orthonormal, strict=True):
            vector.array[:] = mode
        space = PETSc.NullSpace().create(vectors=vectors, comm=self._comm)
        matrix.setNearNullSpace(space)
        for item in (space, *vectors):
            item.destroy()

    def _set_up(self) -> None:
        if self._frozen is None:
            self._frozen = self._matrix.copy()
            if self._modes is not None and not self.is_direct:
                self._attach_modes(self._frozen, self._modes)
            self._frozen.setOption(PETSc.Mat.Option.SPD, self._is_definite)
            self._ksp.setOperators(self._matrix, self._frozen)
            self._ksp.setTolerances(max_it=MOST_ITERATIONS)
            self._ksp.setFromOptions()
        else:
            self._matrix.copy(self._frozen, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._frozen.setOption(PETSc.Mat.Option.SPD, self._is_definite)
            self._ksp.setOperators(self._matrix, self._frozen)
        self._ksp.setUp()
        self._matrix.getDiagonal(self._diagonal)
        self._renewal.renewed()
        self._fresh, self._due = True, False
        self.setups += 1

    def solve(self, right: Array, tolerance: float, energy: float = 0.0) -> Array:
        """Return the owned entries of the solution. The tolerance holds whatever options the user has set.

        Args:
            tolerance: The error's energy norm, relative to the solution's or to √`energy`.

        Raises:
            LinearSolveError: On all ranks.
        """
        self._right.array[:] = right
        length = self._right.norm()
        if length == 0:
            return np.zeros_like(right)
        if not np.isfinite(length):
            raise LinearSolveError("the right-hand side is not finite")
        self._right.scale(1 / length)
        scale = (abs(energy) * self._unit) ** 0.5 / length
        self._due |= not self._fresh and self._renewal.overdue and self.is_direct
        reason = self._attempt(tolerance, scale)
        if reason < 0 and not self._fresh:
            self._due = True
            self._right.array[:] = right / length
            reason = self._attempt(tolerance, scale)
        if reason == _INACCURATE:
            raise LinearSolveError(
                f"PETSc's {self.description} does not reach the accuracy needed with the options "
                f"{dict(self._overrides)}; take them out of solver.petsc or PETSC_OPTIONS"
            )
        if reason < 0:
            raise LinearSolveError(f"PETSc's {self.description} ended with {_REASONS.get(reason, reason)}")
        return self._solution.array_r * (length / self._unit)

    @property
    def is_exact(self) -> bool:
        """Whether every solve applies a new factor and nothing else."""
        return self._factor_alone and not self._reuse and self._check is None

    def solve_exactly(self, rights: Array, solutions: Array) -> None:
        """Write the solution for each row, all in one pass over the factor. The solver `is_exact`."""
        if self._due and self._frozen is not None:
            self._set_up()
        if self._due or self._ksp.pc.getFailedReason():  # a plain solve reads the options, and names a failure
            self.solve(np.ones(rights.shape[1]), 1.0)
            self.iterations -= 1
        sizes = (self._right.sizes, (PETSc.DECIDE, len(rights)))
        held = [PETSc.Mat().createDense(sizes, array=solutions.T, comm=self._comm)]
        takes_sparse = self._comm.size == 1 and self.options.get("pc_factor_mat_solver_type") == "mumps"
        places = np.flatnonzero(rights != 0) if takes_sparse else np.zeros(0, int)
        if 0 < len(places) < SPARSE * rights.size:
            rows, columns = (part.astype(PETSc.IntType) for part in np.divmod(places, rights.shape[1]))
            parts = (
                np.searchsorted(rows, np.arange(len(rights) + 1)).astype(rows.dtype),
                columns,
                rights[rows, columns],
            )
            held.append(PETSc.Mat().createAIJ(rights.shape, csr=parts, comm=self._comm))
            held += [PETSc.Mat().createTranspose(held[1]), self._ksp.pc.getFactorMatrix()]
            held[3].matSolve(held[2], held[0])
        else:
            held.append(PETSc.Mat().createDense(sizes, array=rights.T, comm=self._comm))
            self._ksp.pc.matApply(held[1], held[0])
        for matrix in held:
            matrix.destroy()
        self.iterations += len(rights)
        solutions /= self._unit

    def is_definite(self) -> bool:
        """Tell from the signs of a factor's pivots, or else by whether conjugate gradients meet negative curvature."""
        by_mumps = self.options.get("pc_factor_mat_solver_type") == "mumps"
        self.options |= {"mat_mumps_icntl_13": 1} if by_mumps else {}  # or the last pivots are not counted
        try:
            self.solve(keyed_uniform(np.arange(*self._right.owner_range)), 1e-8)
            factor = self._ksp.pc.getFactorMatrix() if self.is_direct else None
            return factor is None or not (factor.getMumpsInfog(12) if by_mumps else any(factor.getInertia()[:2]))
        except (LinearSolveError, PETSc.Error):
            return False

    @property
    def description(self) -> str:
        return f"{self.options['ksp_type']} with {self.options['pc_type']}"

    def _attempt(self, tolerance: float, scale: float) -> int:
        first = not self.setups
        try:
            if not self._due:
                return self._apply_and_check(tolerance, scale)
            with in_database(self.options):
                self._set_up()
                reason = self._apply_and_check(tolerance, scale)
                unused = [name for name in self._overrides if first and not option_was_used(OWN_PREFIX + name)]
        except PETSc.Error as error:
            raise LinearSolveError(f"PETSc's {self.description} failed: {error_text(error)}") from None
        if unused and self._comm.rank == 0:
            log.warning(f"PETSc did not use the options {', '.join(unused)}.")
        return reason

    def _apply_and_check(self, tolerance: float, scale: float) -> int:
        """Solve to `tolerance`, relative to the solution's energy norm or to `scale`."""
        aim = max(self._margin * tolerance, 1e-13)
        floor = aim * scale if self._energy_norm else 0.0
        if self._check is None:
            return self._apply(aim, floor)
        right = self._right.array_r.copy()
        reason = self._apply(aim, floor)
        if reason < 0:
            return reason
        solution = self._check.improved(right, self._solution.array_r.copy(), tolerance, scale**2, self._correction)
        if solution is None:
            return _INACCURATE
        self._solution.array[:] = solution
        return reason

    def _correction(self, residual: Array, reduction: float) -> Array:
        """Return a multiple of A⁻¹ `residual`, to our tolerance and not the user's. The caller judges it."""
        self._right.array[:] = residual
        self._right.normalize()
        self._solution.zeroEntries()
        kept = self._ksp.getTolerances()
        self._ksp.setTolerances(rtol=reduction, atol=0.0)
        self._ksp.solve(self._right, self._solution)
        self._ksp.setTolerances(*kept)
        self._count(self._ksp.getIterationNumber() + self._energy_norm)
        if self._ksp.getIterationNumber() >= MOST_ITERATIONS and self._ksp.getConvergedReason() < 0:
            return np.zeros_like(residual)  # as many again would not help
        return self._solution.array_r.copy()

    def _apply(self, tolerance: float, floor: float) -> int:
        if self._fresh and self._factor_alone:
            self._ksp.pc.apply(self._right, self._solution)  # CG would apply the exact factor twice
            reason, iterations = (
                1 if np.isfinite(self._solution.norm()) else PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED,
                1,
            )
        else:
            if not {"ksp_rtol", "ksp_atol"} & self._overrides.keys():
                self._ksp.setTolerances(rtol=tolerance, atol=floor)
            self._ksp.solve(self._right, self._solution)
            reason, iterations = (
                self._ksp.getConvergedReason(),
                self._ksp.getIterationNumber() + self._energy_norm,
            )
        self._count(iterations)
        return reason

    def _count(self, iterations: int) -> None:
        self._renewal.solved(iterations)
        self.iterations += iterations
