"""The partition of the cells into subdomains, each with one conductivity."""

import numbers
from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.affine.parameters import ParameterSpace
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.exchange import Halo, Numbering, in_order, numbered
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import Place, select_cells
from rbl_fenicsx.parallel import gather_rows

Partition = str | Sequence[int]
FEW_CUT = 2_000  # subdomains that the partition cuts, up to which one sum over all ranks is the faster way


def _grid_labels(domain: Domain, counts: Sequence[int]) -> Indices:
    whole = all(isinstance(count, numbers.Integral) and count > 0 for count in counts)
    if whole and list(counts) == [1] * domain.dimension:
        return np.zeros(domain.cell_count, np.int64)
    axes = np.flatnonzero(domain.spread_axes | (len(counts) == domain.axes))
    if len(counts) != len(axes) or not whole or prod(map(int, counts)) > 2**50:
        raise InputError(
            f"subdomains = {list(counts)} does not suit a {domain.axes}D mesh. Give {domain.axes} "
            'positive whole numbers, "auto", "tags" or "cells".'
        )
    labels, extents = np.zeros(domain.cell_count, np.int64), np.where(domain.spread_axes, domain.extent, np.inf)
    for axis, count in zip(axes[::-1], counts[::-1], strict=True):
        # The offset decides a centroid on a border in the same way in any units.
        boxes = (domain.centroids[:, axis] - domain.low[axis]) / extents[axis] * count + 1e-7
        labels = labels * int(count) + boxes.astype(np.int64).clip(0, count - 1)
    return labels


def tag_labels(domain: Domain) -> Indices:
    """Return each cell's group. Collective."""
    groups = [group for group in domain.groups if group.dimension == domain.dimension]
    members = [group.entities[group.entities < domain.cell_count] for group in groups]
    labels = np.full(domain.cell_count, len(groups))
    # A cell in several groups goes to the smallest, so that a group of everything hides no part.
    for i in np.argsort(-domain.ranks.sum(np.array([len(cells) for cells in members], float)), kind="stable"):
        labels[members[i]] = i
    return labels


def _numbered(labels: Indices) -> tuple[Indices, Indices]:
    """Return the distinct labels and each one's place among them, without sorting if they are small."""
    if labels.max(initial=0) > 16 * len(labels):
        return np.unique(labels, return_inverse=True)
    present = np.bincount(labels) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[labels]


def _labels(domain: Domain, partition: Partition) -> Indices:
    if not isinstance(partition, str):
        return _grid_labels(domain, partition)
    if partition != "tags":
        raise InputError(
            f'subdomains = "{partition}" is not offered. Give "auto", a grid such as [8, 8], "tags" or "cells".'
        )
    if not any(group.dimension == domain.dimension for group in domain.groups):
        raise InputError('subdomains = "tags", but the mesh has no cell groups. Use "auto", or a grid such as [8, 8].')
    return tag_labels(domain)


def _assembler(domain: Domain, numbering: Numbering) -> Callable[[Array], Array]:
    """Return what adds up the ranks' parts of each subdomain."""
    _, ids, owners, count, slots = numbering
    cut, copies = np.flatnonzero(slots >= 0), np.flatnonzero(owners != domain.comm.rank)

    def by_one_sum(parts: Array) -> Array:
        exchange, total = np.zeros((count, *parts.shape[1:])), parts.copy()
        exchange[slots[cut]] = parts[cut]
        total[cut] = domain.ranks.sum(exchange)[slots[cut]]
        return total

    if count <= FEW_CUT:
        return by_one_sum if count else np.asarray
    copies = copies[np.argsort(owners[copies], kind="stable")]
    halo = Halo(domain.comm, owners[copies], ids[copies], ids.searchsorted, len(ids))

    def by_neighbours(parts: Array) -> Array:
        total = parts + halo.returned(parts[copies])
        total[copies] = halo.copies(total)
        return total

    return by_neighbours


class Subdomains:
    """Subdomains from a grid over the bounding box, from the cell groups, or one for each cell.

    Empty boxes are dropped, and a subdomain that is partly `fixed` is split along that border.
    Creating it is collective.

    Attributes:
        of_cell: For each owned cell, the index of its subdomain in local parameter vectors.
        layers: The number of parameters. Each has its own subdomains, and arrays by cell repeat the cells for each.
    """

    def __init__(self, domain: Domain, partition: Partition, fixed: Sequence[Place] = (), layers: int = 1) -> None:
        self.domain, self.layers = domain, layers
        pinned = np.zeros(domain.cell_count, dtype=np.int64)
        for number, place in enumerate(fixed, start=1):
            with at(f"fixed[{number}]"):
                pinned[select_cells(domain, place)] = number
        if not domain.ranks.any(not pinned.all()):
            raise InputError("fixed covers the whole mesh, so nothing is left to recover. Take a part out of it.")
        if isinstance(partition, str) and partition == "cells":
            self.of_cell: Indices = np.arange(layers * domain.cell_count)
            owned = np.ones(len(self.of_cell), bool)
            facts = (self.cell_keys, self.tiled(domain.cell_sizes), self.tiled(pinned == 0), owned)
            self.parameters = ParameterSpace(domain.ranks, layers * domain.global_cell_count, *facts)
        else:
            self._label(self.tiled(_labels(domain, partition) * (len(fixed) + 1) + pinned), self.tiled(pinned == 0))

    def tiled(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        return by_cell if self.layers == 1 else np.concatenate([by_cell] * self.layers)

    def by_layer(self, tiled: NDArray[Any]) -> NDArray[Any]:
        return tiled.reshape(self.layers, self.domain.cell_count)

    def _with_layer(self, numbers: Indices) -> Indices:
        return numbers.astype(np.int64) * self.layers + np.arange(self.layers).repeat(self.domain.cell_count)

    @property
    def cell_keys(self) -> Indices:
        return self._with_layer(self.tiled(self.domain.cell_keys))

    @cached_property
    def layer(self) -> Indices:
        """That of each local subdomain."""
        layer = np.zeros(len(self.parameters.ids), np.int64)
        layer[self.of_cell] = self._with_layer(0 * self.of_cell)
        return layer

    def _label(self, labels: Indices, free_cells: Mask) -> None:
        domain = self.domain
        mine, self.of_cell = _numbered(self._with_layer(labels))
        numbering = numbered(domain.comm, mine)
        ids = numbering.places
        free = np.bincount(self.of_cell, free_cells, len(ids)) > 0
        local_size = np.bincount(self.of_cell, self.tiled(domain.cell_sizes), len(ids)).astype(float)
        facts = (ids, local_size, free, numbering.owners == domain.comm.rank, _assembler(domain, numbering))
        self.parameters = ParameterSpace(domain.ranks, numbering.total, *facts)

    def relabelled(self, labels: Indices) -> "Subdomains":
        """Return the subdomains of the cells with equal labels, in their order. Each lies in one of these."""
        other = Subdomains.__new__(Subdomains)
        other.domain, other.layers = self.domain, self.layers
        other._label(labels, self.parameters.free[self.of_cell])
        return other

    def split_by(self, kinds: Indices) -> "Subdomains":
        """Keep cells of different kinds, which count from 0, apart. Collective."""
        width = int(self.domain.ranks.largest(kinds.astype(float))) + 1
        return self.relabelled(self.parameters.ids[self.of_cell].astype(np.int64) * width + kinds)

    def parents_in(self, coarse: "Subdomains") -> Indices:
        """Return for each local subdomain the local one of `coarse` in which it lies."""
        parents = np.empty(len(self.parameters.ids), dtype=np.int64)
        parents[self.of_cell] = coarse.of_cell
        return parents

    def total(self, by_cell: Array) -> Array:
        """Add up over each subdomain. Collective."""
        return self.parameters.assemble(np.bincount(self.of_cell, by_cell, len(self.parameters.ids)).astype(float))

    @cached_property
    def cell_counts(self) -> Array:
        return self.total(np.ones(len(self.of_cell)))

    def mean(self, by_cell: Array) -> Array:
        """Average over each subdomain, exactly where the values are all the same. Collective."""

        def average(values: Array) -> Array:
            return self.total(self.tiled(self.domain.cell_sizes) * values) / self.parameters.size

        rough = average(by_cell)
        return rough + average(by_cell - rough[self.of_cell])

    @cached_property
    def centroids(self) -> Array:
        return np.column_stack([self.mean(axis) for axis in self.tiled(self.domain.centroids).T])

    def share(self, rows: Array) -> Array:
        """Return this rank's even share of the rows of all subdomains, in the order of their numbers. Collective."""
        ids, owned = self.parameters.ids, self.parameters.owned
        return in_order(self.domain.comm, ids[owned], self.parameters.count, rows[owned])

    def gather(self, rows: Array) -> Array:
        """Return the rows of all subdomains on rank 0, in the order of their numbers. Collective."""
        return gather_rows(self.domain.comm, self.share(rows))
