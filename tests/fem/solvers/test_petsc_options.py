"""No PETSc option changes an answer silently."""

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import spsolve

import rbl_fenicsx as rbl
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.solvers.petsc_options import choose_options, users_options
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver

from support import problem_of, sigma_of

MUMPS = {"pc_factor_mat_solver_type": "mumps"}
SKIP = {"ksp_convergence_test": "skip"}
HARMLESS = [
    {},
    MUMPS,
    {"pc_type": "gamg"},
    {"pc_type": "jacobi"},
    {"ksp_reuse_preconditioner": True},
    {"ksp_reuse_preconditioner": True, "ksp_type": "preonly"},
    {"pc_type": "gamg", "ksp_rtol": 0.5},
    {"pc_type": "jacobi", "ksp_atol": 1e6},
    {"pc_type": "gamg", "ksp_max_it": 1, **SKIP},
    {"pc_type": "gamg", "ksp_max_it": 2, "ksp_converged_maxits": True},
    {"pc_type": "gamg", "mg_coarse_pc_type": "none"},
    {"pc_type": "gamg", "ksp_initial_guess_nonzero": True, "ksp_rtol": 0.1},
    {"pc_type": "ilu", "ksp_type": "gmres"},
    {"pc_type": "sor", "ksp_type": "bcgs", "ksp_rtol": 1e-2},
    {"pc_factor_shift_type": "nonzero", "pc_factor_shift_amount": 1e-2, "pc_factor_zeropivot": 0.05},
    {**MUMPS, "mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 0.1},
    {**MUMPS, "mat_mumps_cntl_4": 0.05},
    {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_type": "icc"},
]
HOPELESS = [
    {"pc_type": "gamg", "ksp_max_it": 2, "ksp_norm_type": "none"},
    {"pc_type": "none", "ksp_max_it": 1, **SKIP},
    {"pc_type": "jacobi", "ksp_max_it": 0, **SKIP},
    {"ksp_type": "cg", "ksp_diagonal_scale": True},
    {"pc_factor_in_place": True},
    {**MUMPS, "pc_precision": "single"},
]


def worst_error(options, side=24):
    """Return the largest error over its tolerance, for five-point matrices whose conductances change."""
    step, same = sparse.eye(side + 1, side) - sparse.eye(side + 1, side, -1), sparse.eye(side)
    edges = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]).tocsr()
    rows, columns = (edges.T @ edges).nonzero()
    solver = SparseSolver(MPI.COMM_SELF, side**2, rows, columns, 2, users_options(options))
    random, worst = np.random.default_rng(0), 0.0
    try:
        for spread in (0.1, 0.5, 1.5):
            matrix = (edges.T @ sparse.diags(np.exp(random.uniform(-spread, spread, edges.shape[0]))) @ edges).tocsr()
            solver.set_values(np.asarray(matrix[rows, columns]).ravel())
            for right, tolerance in ((np.ones(side**2), 1e-3), (random.normal(size=side**2), 1e-9)):
                exact = spsolve(matrix, right)
                error = solver.solve(right, tolerance) - exact
                worst = max(worst, np.sqrt(error @ matrix @ error / (exact @ right)) / tolerance)
    finally:
        solver.destroy()
    return worst


@pytest.mark.parametrize("options", HARMLESS, ids=str)
def test_a_solve_delivers_its_tolerance(options):
    assert worst_error(options) < 2  # CG's own measure of the error is an estimate


@pytest.mark.parametrize("options", HOPELESS, ids=str)
def test_a_solve_is_right_or_says_that_it_failed(options):
    try:
        assert worst_error(options) < 2
    except (LinearSolveError, rbl.InputError) as error:
        assert "PETSc" in str(error)


def test_a_stale_factor_from_the_options_database_leaves_the_reconstruction_alone():
    plain = rbl.reconstruct(problem_of("field"))
    PETSc.Options()["ksp_reuse_preconditioner"] = None
    try:
        stale = rbl.reconstruct(problem_of("field"))
    finally:
        PETSc.Options().delValue("ksp_reuse_preconditioner")
    assert "ksp_reuse_preconditioner" in stale.summary["settings"]["petsc"]
    assert stale.summary["residual"] == pytest.approx(plain.summary["residual"], rel=1e-5)
    assert sigma_of(stale) == pytest.approx(sigma_of(plain), rel=1e-5)


def test_naming_a_factor_package_selects_a_factor_at_any_size():
    assert choose_options(MPI.COMM_SELF, 10**6, 3, users_options(MUMPS))["pc_type"] == "cholesky"


@pytest.mark.parametrize("wanted", [True, False])
def test_an_option_that_prints_is_switched_by_true_and_false(wanted, capfd, caplog):
    assert worst_error({"ksp_converged_reason": wanted}) < 2
    assert ("converged due to" in capfd.readouterr().out) == wanted
    assert not caplog.records
