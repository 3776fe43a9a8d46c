"""Mesh files of every format, read to one raw mesh."""

import rbl_fenicsx.fem  # noqa: F401  starts MPI, which the readers need before they load DOLFINx
