"""The graph of subdomains that share a border, on which the penalties live."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from dolfinx import la, mesh
from petsc4py import PETSc
from scipy import sparse

from rbl_fenicsx.affine.graph import SubdomainGraph, kept_apart
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.forms.space import summed
from rbl_fenicsx.fem.geometry.domain import Domain, three_rows
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.fem.solvers.sparse_solver import SparseSolver
from rbl_fenicsx.parallel import rows_before


def _facet_areas(domain: Domain, facets: Indices) -> Array:
    corners = domain.nodes[mesh.entities_to_geometry(domain.mesh, domain.dimension - 1, facets)]
    if domain.dimension == 2:
        return np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    last = 2 if domain.is_simplex else 3  # half the cross product of a quadrilateral's diagonals
    return np.linalg.norm(np.cross(corners[:, last] - corners[:, 0], corners[:, 2] - corners[:, 1]), axis=1) / 2


def _borders(subdomains: Subdomains, numbers: Indices) -> tuple[Indices, Array]:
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
    free = subdomains.parameters.free[subdomains.of_cell]
    labels, exchange = numbers[subdomains.of_cell].astype(np.int64), la.vector(index_map, dtype=np.int64)
    parts = (np.ones(facets.size, np.int64), facets.ravel(), np.arange(0, facets.size + 1, sides))
    of_cells = sparse.csc_matrix(parts, (len(exchange.array), len(facets)))
    sums = (summed(exchange, of_cells @ (free * labels**power))[: index_map.size_local] for power in range(3))
    count, total, squares = sums
    gaps = 2 * squares - total**2
    border = np.flatnonzero((count == 2) & (gaps != 0)).astype(np.int32)
    total, apart = total[border], np.rint(np.sqrt(gaps[border])).astype(np.int64)
    width = subdomains.parameters.count
    pairs, which = np.unique((total - apart) // 2 * width + (total + apart) // 2, return_inverse=True)
    return np.array(np.divmod(pairs, width)), np.bincount(which, _facet_areas(domain, border), len(pairs))


def whole_graph(subdomains: Subdomains) -> SubdomainGraph:
    """Collective."""
    domain, parameters = subdomains.domain, subdomains.parameters
    length = domain.size ** (1 / domain.dimension)
    parts = domain.comm.allgather(_borders(subdomains, parameters.ids))
    first, second = np.concatenate([ends for ends, _ in parts], axis=1)
    pairs, which = np.unique(first * parameters.count + second, return_inverse=True)
    ends = np.array(np.divmod(pairs, parameters.count))
    areas = np.bincount(which, np.concatenate([areas for _, areas in parts]), len(pairs)) * length / domain.size
    sizes = parameters.everywhere(parameters.size) / domain.size
    centroids = (
        np.column_stack([parameters.everywhere(axis) for axis in (subdomains.centroids - domain.low).T]) / length
    )
    free = parameters.everywhere(parameters.free.astype(float)) > 0
    return SubdomainGraph(sizes, centroids, free, ends, areas)


class Neighbours:
    """Implements `methods.protocol.Neighbours`, on a PETSc vector with an entry a subdomain."""

    def __init__(self, subdomains: Subdomains, cleanup: ExitStack) -> None:
        domain, parameters = subdomains.domain, subdomains.parameters
        self._parameters, self._cleanup = parameters, cleanup
        owned_count = int(parameters.owned.sum())
        own_numbers = rows_before(domain.comm, owned_count) + np.arange(owned_count)
        numbers = np.zeros(len(parameters.ids))
        numbers[parameters.owned] = own_numbers
        local_numbers = parameters.assemble(numbers).astype(np.int64)
        (first, second), self.areas = _borders(subdomains, local_numbers)
        self._vector = PETSc.Vec().createMPI((owned_count, parameters.count), comm=domain.comm)
        cleanup.callback(self._vector.destroy)
        self._at_ends = self._fetcher(np.concatenate([first, second]))
        self._at_subdomains = self._fetcher(local_numbers)
        between = np.linalg.norm([self.jumps(axis) for axis in three_rows(subdomains.centroids)], axis=0)
        self.distances = kept_apart(between, self._ends(parameters.size) ** (1 / domain.dimension))
        rows = np.concatenate([first, second, first, second, own_numbers])
        columns = np.concatenate([first, second, second, first, own_numbers])
        self._solver = SparseSolver(domain.comm, owned_count, rows, columns, domain.dimension, {}, reuse=False)
        cleanup.callback(self._solver.destroy)

    def _fetcher(self, numbers: Indices) -> Callable[[Array], Array]:
        """Return the map from all ranks' owned entries to the entries `numbers`."""
        wanted = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        target = PETSc.Vec().createSeq(len(numbers), comm=PETSc.COMM_SELF)
        scatter = PETSc.Scatter().create(self._vector, wanted, target, None)
        for item in (wanted, target, scatter):
            self._cleanup.callback(item.destroy)

        def fetch(owned: Array) -> Array:
            self._vector.array[:] = owned
            scatter.scatter(self._vector, target)
            return target.array_r.copy()

        return fetch

    def _ends(self, values: Array) -> Array:
        return self._at_ends(values[self._parameters.owned]).reshape(2, len(self.areas))

    def jumps(self, values: Array) -> Array:
        first, second = self._ends(values)
        return first - second

    def diffusion(self, conductances: Array, mass: float) -> Callable[[Array], Array]:
        owned = self._parameters.owned
        size = self._parameters.size[owned]
        self._solver.set_values(np.concatenate([conductances, conductances, -conductances, -conductances, mass * size]))
        return lambda gradient: self._at_subdomains(self._solver.solve(size * gradient[owned], 1e-9))
