"""Which linear solver to use, and how users overrule the choice."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from rbl_fenicsx.errors import InputError

Options = Mapping[str, Any]

USERS_PREFIX = "rbl_"
OWN_PREFIX = "rblinternal_"
DIRECT = ("cholesky", "lu")
MULTIGRID = ("gamg", "hypre", "ml")
LARGEST_DIRECT = {1: 10**9, 2: 60_000, 3: 6_000}
# A survey's many solves repay a factor that is so many times as large for each, up to a size that memory sets.
REPAID_BY_EACH, LARGEST_REPAID = {1: 0.0, 2: 1.0, 3: 0.3}, {1: 0, 2: 1_000_000, 3: 250_000}
FEWEST_IN_BLOCK = 8  # loads, from which MUMPS solves as fast as PETSc's own factor, and is set up far sooner
LU_ONLY = ("superlu", "superlu_dist", "umfpack", "klu", "strumpack")
# The choices whose own account of the error is known to hold.
TRUSTED = {"ksp_type": ("cg",), "pc_type": (*DIRECT, "gamg", "jacobi")}


def only_prints(name: str) -> bool:
    return any(word in name for word in ("_view", "_monitor", "_converged_reason", "_converged_rate"))


def are_trusted(options: Options) -> bool:
    return all(only_prints(name) or value in TRUSTED.get(name, ()) for name, value in options.items())


def users_options(given: Options) -> dict[str, Any]:
    """Lay PETSc's options database over `given`: first its plain names, then those with rbl_."""
    options = {name.lstrip("-"): value for name, value in given.items()}
    database = PETSc.Options()
    for name in sorted(database.getAll(), key=lambda name: name.startswith(USERS_PREFIX)):
        if name.removeprefix(USERS_PREFIX).startswith(("ksp_", "pc_", "mg_", "mat_mumps_", "sub_")):
            options[name.removeprefix(USERS_PREFIX)] = database.getString(name) or None
    options = {name: value for name, value in options.items() if not (value is False and only_prints(name))}
    _check(options)
    return options


def error_text(error: PETSc.Error) -> str:
    """Return PETSc's last word on an error, without its call stack."""
    return " ".join(str(error).splitlines()[-1].split("] ", 1)[-1].split())[:300]


def _check(options: Options) -> None:
    """Try the options on a small system, so that a wrong one is bad input and not a failed solve."""
    method = options.get("pc_type", "cholesky")
    if options.get("ksp_type") == "preonly" and method not in (*DIRECT, "redundant", "telescope"):
        raise InputError(f'solver.petsc: ksp_type = "preonly" solves nothing with pc_type = "{method}". Use "cg".')
    if not options:
        return
    matrix, ksp = PETSc.Mat().createAIJ(2, nnz=1, comm=PETSc.COMM_SELF), PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        matrix.assemble()
        matrix.shift(1.0)
        ksp.setOptionsPrefix(OWN_PREFIX)
        ksp.setOperators(matrix)
        with in_database(choose_options(MPI.COMM_SELF, 2, 2, options)):
            ksp.setFromOptions()
            if "pc_factor_mat_solver_type" in options:
                ksp.setUp()
    except PETSc.Error as error:
        raise InputError(
            f"solver.petsc: PETSc refuses {dict(options)}: {error_text(error).rstrip('.')}. Correct that option."
        ) from None
    finally:
        ksp.destroy()
        matrix.destroy()


def parallel_factor() -> str | None:
    return next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)


def choose_options(comm: MPI.Comm, unknowns: int, dimension: int, overrides: Options, batch: int = 1) -> dict[str, Any]:
    """Return CG with a Cholesky factor for small systems and with multigrid for large ones, for `batch` loads."""
    parallel_package = parallel_factor()
    repaid = min(LARGEST_DIRECT[dimension] * REPAID_BY_EACH[dimension] * batch, LARGEST_REPAID[dimension])
    in_blocks = batch >= FEWEST_IN_BLOCK and parallel_package == "mumps"
    largest = max(LARGEST_DIRECT[dimension], repaid if in_blocks or dimension == 2 else 0)
    small = unknowns <= largest and (comm.size == 1 or parallel_package is not None)
    wants_factor = (
        overrides.get("ksp_type") == "preonly" or overrides.get("pc_factor_mat_solver_type", "petsc") != "petsc"
    )
    method = overrides.get("pc_type", "cholesky" if small or wants_factor else "gamg")
    options: dict[str, Any] = {"ksp_type": "cg", "pc_type": method, "pc_use_amat": False}
    if method in DIRECT:
        # PETSc's own factor has the fastest solves, and one factor serves many.
        package = overrides.get(
            "pc_factor_mat_solver_type", "petsc" if comm.size == 1 and not in_blocks else parallel_package
        )
        options["pc_factor_mat_solver_type"] = package
        if package == "petsc":
            options["pc_factor_mat_ordering_type"] = "nd"
        elif package == "mumps" and dimension == 2:
            options["mat_mumps_icntl_7"] = 2  # minimum fill: in 2D as good as METIS, and found far sooner
        elif package in LU_ONLY and "pc_type" not in overrides:
            options["pc_type"] = "lu"
    elif method == "gamg":
        options["mg_levels_ksp_max_it"] = 1  # a fifth more iterations than with two, at half the cost
    return {**options, **overrides}


@contextmanager
def in_database(options: Options) -> Iterator[None]:
    """Put options under our own prefix for a while. PETSc reads some as late as the first solve."""
    database = PETSc.Options(OWN_PREFIX)
    for name, value in options.items():
        # PETSc would take "true" for the name of a viewer.
        database[name] = None if value is True and only_prints(name) else value
    try:
        yield
    finally:
        for name in options:
            database.delValue(name)
