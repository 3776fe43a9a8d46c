"""A large field in an XDMF file, of which each rank reads a share."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.exchange import Redistribution
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.observations.nearby import MANY
from rbl_fenicsx.io.account import held_back
from rbl_fenicsx.io.measurements.data_file import read_share
from rbl_fenicsx.io.meshes.xdmf import SUFFIXES, XdmfFile
from rbl_fenicsx.io.meshes.xdmf_fields import plain_node_count
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.parallel import even_share, from_root, together


def read_shares(
    domain: Domain,
    path: Path,
    names: Sequence[str],
    column: str | None,
    time: float | None,
    missing: list[float] | None,
) -> tuple[Array, Array] | None:
    """Return this rank's points and values; or None for a small file, or one that must be seen whole. Collective."""
    comm = domain.comm

    def node_count() -> int:
        with reading(path, "an XDMF file"):
            return plain_node_count(XdmfFile(path))

    if comm.size == 1 or path.suffix.lower() not in SUFFIXES or (count := from_root(comm, node_count)) <= MANY:
        return None
    share = partial(even_share, comm)
    with together(comm), held_back() as tell:
        found = read_share(path, domain.axes, names, column, domain.axisymmetric, missing, time, share)
    if domain.ranks.any(found is None) or found is None:
        return None
    if comm.rank == 0:
        tell()
    nodes, cells, values = found
    if cells is None:
        return nodes, values
    wanted, which = np.unique(cells, return_inverse=True)
    fetched = Redistribution(comm, np.arange(*share(count).indices(count)), wanted)(nodes)
    return fetched[which.reshape(cells.shape)].mean(axis=1), values
