"""Forms, subdomains, boundary conditions, observations and PETSc solves.

This layer alone knows about ghosts and ownership. Importing it checks the DOLFINx install.
"""

_REMEDY = (
    "On Linux with Python 3.12 or newer, install this package with its solver extra "
    '(pip install ".[solver]" in its folder). Otherwise install a real, double-precision DOLFINx 0.11 '
    "with petsc4py from conda-forge, Spack or Docker."
)

try:
    from mpi4py import MPI  # noqa: F401

    import dolfinx
    import numpy as np
    from petsc4py import PETSc
except ImportError as missing:
    raise ImportError(f"rbl-fenicsx needs DOLFINx and PETSc ({missing}). {_REMEDY}") from None

if PETSc.ScalarType is not np.float64:
    raise ImportError(f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, not float64. {_REMEDY}")
if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
    raise ImportError(f"DOLFINx {dolfinx.__version__} is too old. {_REMEDY}")
