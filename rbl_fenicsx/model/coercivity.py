"""Whether a form is definite, and whether RBL's bounds hold for it. All functions are collective."""

from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.stack_solver import StackSolver

SLIGHT = 1e-8  # so much of a definite matrix makes one definite that is semidefinite but for round-off
BY_FACTOR = {"pc_type": "cholesky"}


def is_definite(discretisation: Discretisation, sigma: Array, by_factor: bool = False) -> bool:
    """Return whether the symmetric parts of all operators are positive definite at σ."""
    with ExitStack() as cleanup:
        operators = StackSolver(discretisation.symmetric_part(), BY_FACTOR if by_factor else {}, cleanup).operators
        for operator in operators:
            operator.set_conductivity(sigma)
        return all(operator.solver.is_definite() for operator in operators)


def _is_semidefinite(blocks: sparse.csr_matrix) -> bool:
    """Test a matrix that this rank has to itself."""
    diagonal = blocks.diagonal()
    if not blocks.nnz or abs(blocks - blocks.T).max() > SLIGHT * diagonal.max() or diagonal.min() < 0:
        return not blocks.nnz
    entries = (blocks + sparse.diags(np.where(diagonal > 0, SLIGHT * diagonal, SLIGHT * diagonal.max()))).tocoo()
    solver = SparseSolver(MPI.COMM_SELF, len(diagonal), entries.row, entries.col, 2, BY_FACTOR)
    try:
        solver.set_values(entries.data)
        return solver.is_definite()
    finally:
        solver.destroy()


def why_unbounded(discretisation: Discretisation, start: Array) -> str | None:
    """Return what keeps RBL's bounds from holding for all positive parameters, if anything does."""
    system = discretisation.system
    if discretisation.forms.has_load:
        return "a Parameter stands in the load"
    if system.ranks.any(not all(_is_semidefinite(single.matrix) for _, single in system.stiffness.runs)):
        return "the factor on a Parameter is not symmetric and semidefinite"
    if system.ranks.any(system.transfer.nnz) and not is_definite(discretisation, SLIGHT * start, True):
        return "the terms that hold no Parameter are not semidefinite"
    return None
