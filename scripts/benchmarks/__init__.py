"""The parts of scripts/benchmark.py."""

import h5py  # noqa: F401  The peer needs it, and after dolfinx.fem.petsc it fails to load.
