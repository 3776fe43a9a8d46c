"""Forms, subdomains, boundary conditions, observations and PETSc solves.

This layer alone knows about ghosts and ownership. Importing it checks the versions of DOLFINx and PETSc.
"""

from rbl_fenicsx.notices import log

_TESTED, _OLDEST_PETSC = ((0, 9), (0, 10), (0, 11)), (3, 22)
_REMEDY = (
    "On Linux with Python 3.12 or newer, install this package with its solver extra "
    '(pip install ".[solver]" in its folder). Otherwise install a real, double-precision DOLFINx 0.11 '
    "with petsc4py from conda-forge, Spack or Docker."
)

try:
    from mpi4py import MPI

    import dolfinx
    import numpy as np
    from petsc4py import PETSc
except ImportError as missing:
    raise ImportError(f"rbl-fenicsx needs DOLFINx and PETSc ({missing}). {_REMEDY}") from None

if PETSc.ScalarType is not np.float64:
    raise ImportError(f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, not float64. {_REMEDY}")
_version = tuple(map(int, dolfinx.__version__.split(".")[:2]))
if _version < _TESTED[0]:
    raise ImportError(f"DOLFINx {dolfinx.__version__} is too old; the oldest that works is 0.9. {_REMEDY}")
if (_petsc := PETSc.Sys.getVersion()) < _OLDEST_PETSC:
    raise ImportError(f"PETSc {'.'.join(map(str, _petsc))} is too old; the oldest that works is 3.22. {_REMEDY}")
if _version not in _TESTED and MPI.COMM_WORLD.rank == 0:
    log.warning(f"DOLFINx {dolfinx.__version__} is untested; rbl-fenicsx is tested with 0.9 to 0.11.")
