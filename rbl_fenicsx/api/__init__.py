"""The functions that join the layers for users: load, reconstruct, and the result."""

import rbl_fenicsx.fem  # noqa: F401  Starts MPI, and checks the DOLFINx install before anything loads it.
