"""The partition of the cells into subdomains, each with one conductivity."""

import numbers
from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from rbl_fenicsx.affine.parameters import ParameterSpace
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import Place, select_cells
from rbl_fenicsx.parallel import gather_rows

Partition = str | Sequence[int]


def _grid_labels(domain: Domain, counts: Sequence[int]) -> Indices:
    whole = all(isinstance(count, numbers.Integral) and count > 0 for count in counts)
    if len(counts) != domain.dimension or not whole or prod(map(int, counts)) > 2**50:
        raise InputError(
            f"subdomains = {list(counts)} does not suit a {domain.dimension}D mesh. Give {domain.dimension} "
            'positive whole numbers, "tags" or "cells".'
        )
    # The offset decides a centroid on a border in the same way in any units.
    boxes = np.floor((domain.centroids - domain.low) / domain.extent * counts + 1e-7).astype(np.int64)
    return np.ravel_multi_index(tuple(boxes.T), tuple(counts), mode="clip", order="F")


def _tag_labels(domain: Domain) -> Indices:
    groups = [group for group in domain.groups if group.dimension == domain.dimension]
    if not groups:
        raise InputError('subdomains = "tags", but the mesh has no cell groups. Use a grid such as [8, 8], or "cells".')
    members = [group.entities[group.entities < domain.cell_count] for group in groups]
    labels = np.full(domain.cell_count, len(groups))
    # A cell in several groups goes to the smallest, so that a group of everything hides no part.
    for i in np.argsort(-domain.ranks.sum(np.array([len(cells) for cells in members], float)), kind="stable"):
        labels[members[i]] = i
    return labels


class Subdomains:
    """Subdomains from a grid over the bounding box, from the cell groups, or one for each cell.

    Empty boxes are dropped, and a subdomain that is partly `fixed` is split along that border.
    Creating it is collective.

    Attributes:
        of_cell: For each owned cell, the index of its subdomain in local parameter vectors.
    """

    def __init__(self, domain: Domain, partition: Partition, fixed: Sequence[Place] = ()) -> None:
        self.domain = domain
        pinned = np.zeros(domain.cell_count, dtype=np.int64)
        for number, place in enumerate(fixed, start=1):
            with at(f"fixed[{number}]"):
                pinned[select_cells(domain, place)] = number
        if isinstance(partition, str) and partition == "cells":
            self.of_cell: Indices = np.arange(domain.cell_count)
            nobody = np.zeros(0, dtype=np.int64)
            count, ids, owned = (
                domain.global_cell_count,
                domain.cell_keys.copy(),
                np.ones(domain.cell_count, bool),
            )
            sharing = (nobody, nobody, 0)
        elif isinstance(partition, str) and partition != "tags":
            raise InputError(
                f'subdomains = "{partition}" is not offered. Give a grid such as [8, 8], "tags" or "cells".'
            )
        else:
            labels = _tag_labels(domain) if isinstance(partition, str) else _grid_labels(domain, partition)
            mine, self.of_cell = np.unique(labels * (len(fixed) + 1) + pinned, return_inverse=True)
            by_rank = domain.comm.allgather(mine)
            everyone, first, holders = np.unique(np.concatenate(by_rank), return_index=True, return_counts=True)
            count, ids = len(everyone), np.searchsorted(everyone, mine)
            owned = first[ids] >= sum(map(len, by_rank[: domain.comm.rank]))
            shared = np.flatnonzero(holders[ids] > 1)
            sharing = (shared, np.cumsum(holders > 1)[ids[shared]] - 1, int((holders > 1).sum()))
        free = np.bincount(self.of_cell, pinned, len(ids)) == 0
        if not domain.ranks.any(free.any()):
            raise InputError("fixed covers the whole mesh, so nothing is left to recover. Take a part out of it.")
        local_size = np.bincount(self.of_cell, domain.cell_sizes, len(ids)).astype(float)
        self.parameters = ParameterSpace(domain.ranks, count, ids, local_size, free, owned, *sharing)

    def mean(self, by_cell: Array) -> Array:
        """Average over each subdomain, exactly where the values are all the same. Collective."""
        parameters = self.parameters

        def average(values: Array) -> Array:
            parts = np.bincount(self.of_cell, self.domain.cell_sizes * values, len(parameters.ids))
            return parameters.assemble(parts.astype(float)) / parameters.size

        rough = average(by_cell)
        return rough + average(by_cell - rough[self.of_cell])

    @cached_property
    def centroids(self) -> Array:
        return np.column_stack([self.mean(axis) for axis in self.domain.centroids.T])

    def gather(self, rows: Array) -> Array:
        """Return the rows of all subdomains on rank 0, in the order of their numbers. Collective."""
        comm, owned = self.domain.comm, self.parameters.owned
        return gather_rows(comm, rows[owned])[np.argsort(gather_rows(comm, self.parameters.ids[owned]))]
