"""The parts of scripts/benchmark.py and scripts/reproduce_paper.py."""

from mpi4py import MPI  # noqa: F401  It must start before DOLFINx loads.

import h5py  # noqa: F401  The peer needs it, and after dolfinx.fem.petsc it fails to load.
