"""The graph of subdomains that share a border, on which the penalties live."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import cast

import numpy as np
from dolfinx import la

from rbl_fenicsx.affine.graph import Sharing, SubdomainGraph, kept_apart
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.compat import entities_to_geometry
from rbl_fenicsx.fem.geometry.domain import Domain, three_rows
from rbl_fenicsx.fem.geometry.sharing import Spread, Whole
from rbl_fenicsx.fem.geometry.subdomains import Subdomains, tag_labels
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver


def _facet_areas(domain: Domain, facets: Indices) -> Array:
    if domain.dimension == 1:
        return np.ones(len(facets))
    corners = domain.nodes[entities_to_geometry(domain.mesh, domain.dimension - 1, facets)]
    if domain.dimension == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    last = 2 if domain.is_simplex else 3  # half the cross product of a quadrilateral's diagonals
    return np.linalg.norm(np.cross(corners[:, last] - corners[:, 0], corners[:, 2] - corners[:, 1]), axis=1) / 2


def _borders(subdomains: Subdomains, numbers: Indices) -> tuple[Indices, Array]:
    ends, areas = zip(
        *(_of_layer(subdomains, own, numbers) for own in subdomains.by_layer(subdomains.of_cell)), strict=True
    )
    return np.hstack(ends), np.concatenate(areas)


def _of_layer(subdomains: Subdomains, of_cell: Indices, numbers: Indices) -> tuple[Indices, Array]:
    """Return pairs of subdomain numbers, and the area of their border that this rank owns.

    A facet learns its two sides from the sums of their numbers and of their squares, so the mesh
    needs no ghost cells.
    """
    domain = subdomains.domain
    topology, dimension = domain.mesh.topology, domain.dimension
    topology.create_connectivity(dimension, dimension - 1)
    topology.create_connectivity(dimension - 1, dimension)
    index_map = topology.index_map(dimension - 1)
    sides = dimension + 1 if domain.is_simplex else 2 * dimension
    facets = topology.connectivity(dimension, dimension - 1).array.reshape(-1, sides)[: domain.cell_count]
    free = subdomains.parameters.free[of_cell]
    labels, own = np.where(free, numbers[of_cell] + 1, 0).astype(np.int64), slice(index_map.size_local)
    sums = []
    for power in (1, 2):
        exchange = la.vector(index_map, dtype=np.int64)
        for side in facets.T:
            np.add.at(exchange.array, side, labels**power)
        exchange.scatter_reverse(la.InsertMode.add)
        sums.append(exchange.array[own])
    total, squares = sums
    # With one side alone the two squares agree, and with two like sides they differ by a factor of 2.
    squared = total**2
    border = np.flatnonzero((squared != squares) & (squared != 2 * squares)).astype(np.int32)
    apart, total = np.rint(np.sqrt(2 * squares[border] - squared[border])).astype(np.int64), total[border] - 2
    width = subdomains.parameters.count
    pairs, which = np.unique((total - apart) // 2 * width + (total + apart) // 2, return_inverse=True)
    return np.array(np.divmod(pairs, width)), np.bincount(which, _facet_areas(domain, border), len(pairs))


def _joined(parts: list[tuple[Indices, Array]], width: int) -> tuple[Indices, Array]:
    """Add up the pieces of each border."""
    first, second = np.concatenate([ends for ends, _ in parts], axis=1)
    pairs, which = np.unique(first * width + second, return_inverse=True)
    return np.array(np.divmod(pairs, width)), np.bincount(which, np.concatenate([a for _, a in parts]), len(pairs))


def _rows(subdomains: Subdomains) -> tuple[Indices, Indices]:
    """Number the subdomains rank by rank. Return each rank's first row and the total, and the local rows."""
    comm, parameters = subdomains.domain.comm, subdomains.parameters
    starts = np.cumsum([0, *comm.allgather(int(parameters.owned.sum()))])
    rows = parameters.assemble(parameters.owned * (starts[comm.rank] + np.cumsum(parameters.owned) - 1.0))
    return starts, rows.astype(np.int64)


def _materials(subdomains: Subdomains) -> Array:
    """Return the cell group of each subdomain, or −1 if it reaches into several."""
    labels = subdomains.tiled(tag_labels(subdomains.domain)).astype(float)
    mean = np.round(subdomains.total(labels) / subdomains.cell_counts)
    return np.where(subdomains.total(labels != mean[subdomains.of_cell]) > 0, -1.0, mean)


def subdomain_graph(subdomains: Subdomains, whole: bool) -> SubdomainGraph:
    """Collective."""
    domain, parameters = subdomains.domain, subdomains.parameters
    comm, sharing = domain.comm, cast(Sharing, Whole(parameters))
    if whole:
        count, rows = parameters.count, np.arange(parameters.count)
        ends, areas = _joined(comm.allgather(_borders(subdomains, parameters.ids)), count)
    else:
        starts, local_rows = _rows(subdomains)
        ends, areas = _borders(subdomains, local_rows)
        if comm.size > 1:
            owners = np.searchsorted(starts, ends, side="right") - 1
            to_each = [(owners == rank).any(axis=0) for rank in range(comm.size)]
            ends, areas = _joined(comm.alltoall([(ends[:, some], areas[some]) for some in to_each]), parameters.count)
        sharing = spread = Spread(comm, parameters, starts, local_rows, ends.ravel())
        count, rows, ends = int(parameters.owned.sum()), spread.rows, spread.places(ends)
    length = domain.length
    local = [_materials(subdomains), parameters.ids, parameters.free, parameters.size / domain.size]
    if domain.lattice is None:
        local += list((subdomains.centroids - domain.low).T / length)
    else:  # a flat block counts as a square, so that σ changes more freely across the layers than along them
        local += [subdomains.mean(axis) / length for axis in subdomains.tiled(domain.lattice).T]
    materials, ids, free, sizes, *axes = (sharing.held(sharing.owned(values.astype(float))) for values in local)
    areas = areas * length / domain.size
    borders = (ends, areas, (materials[ends[0]] != materials[ends[1]]) & (materials[ends] >= 0).all(axis=0))
    layers = sharing.held(sharing.owned(subdomains.layer.astype(float))).astype(int), subdomains.layers
    return SubdomainGraph(
        count,
        ids.astype(int),
        rows,
        sizes,
        np.column_stack(axes),
        free > 0,
        *borders,
        sharing,
        domain.dimension,
        *layers,
    )


class Neighbours:
    """Implements `methods.protocol.Neighbours`."""

    def __init__(self, subdomains: Subdomains, cleanup: ExitStack) -> None:
        domain, parameters = subdomains.domain, subdomains.parameters
        self._parameters = parameters
        starts, local_rows = _rows(subdomains)
        (first, second), self.areas = _borders(subdomains, local_rows)
        self._sharing = Spread(domain.comm, parameters, starts, local_rows, np.concatenate([first, second]))
        self._places = self._sharing.places(np.array([first, second]))
        own_numbers = local_rows[parameters.owned]
        between = np.linalg.norm([self.jumps(axis) for axis in three_rows(subdomains.centroids)], axis=0)
        self.distances = kept_apart(between, self._ends(parameters.size) ** (1 / domain.dimension))
        rows = np.concatenate([first, second, first, second, own_numbers])
        columns = np.concatenate([first, second, second, first, own_numbers])
        self._solver = SparseSolver(domain.comm, len(own_numbers), rows, columns, domain.dimension, {}, reuse=False)
        cleanup.callback(self._solver.destroy)

    def _ends(self, values: Array) -> Array:
        return self._sharing.held(self._sharing.owned(values))[self._places]

    def jumps(self, values: Array) -> Array:
        first, second = self._ends(values)
        return first - second

    def diffusion(self, conductances: Array, mass: float) -> Callable[[Array], Array]:
        owned = self._parameters.owned
        size = self._parameters.size[owned]
        self._solver.set_values(np.concatenate([conductances, conductances, -conductances, -conductances, mass * size]))
        return lambda gradient: self._sharing.local(self._solver.solve(size * gradient[owned], 1e-9))
