"""Solves with a Laplacian of the subdomains' graph, for many right-hand sides at once."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.fem.compat import EntryMatrix
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.solvers.petsc_options import OWN_PREFIX, in_database

# Subdomains, by dimension. Up to here a factor on every rank costs less than multigrid does on one.
LARGEST_WHOLE = {1: 60_000, 2: 60_000, 3: 4_000}
_FACTOR = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_MULTIGRID = {"pc_type": "gamg", "mg_levels_ksp_max_it": 1}
KEPT_FOR = 3  # matrices that one choice of coarse grids serves, as the edges that it follows move


def largest_whole(domain: Domain) -> float:
    """With many ranks, multigrid shares the work that a factor would repeat on each."""
    limit = LARGEST_WHOLE[domain.dimension]
    return min(limit, max(limit * 4 / domain.comm.size, LARGEST_WHOLE[3]))


class GraphSolver:
    """Implements `methods.protocol.GraphSolver`, by a factor of a whole graph or a V-cycle on a spread one."""

    def __init__(self, comm: MPI.Comm, graph: SubdomainGraph) -> None:
        self._graph, self._is_exact = graph, graph.sharing.is_whole
        self._comm = MPI.COMM_SELF if self._is_exact else comm
        first, second = graph.rows[graph.ends]
        rows, columns = np.concatenate([first, second, graph.rows]), np.concatenate([second, first, graph.rows])
        self._entries = EntryMatrix(self._comm, graph.count, rows, columns)
        self._inverse: PETSc.PC | None = None
        self._matrices = 0

    def destroy(self) -> None:
        for item in (self._inverse, self._entries.matrix):
            if item is not None:
                item.destroy()

    def set_values(self, conductances: Array, diagonal: Array, movable: Mask) -> None:
        graph, matrix = self._graph, self._entries.matrix
        totals = sum(np.bincount(side, conductances, len(graph.sizes)) for side in graph.ends).astype(float)  # type: ignore[union-attr]
        totals[: graph.count] += diagonal + 1e-12 * totals[: graph.count]  # round-off must not undo a small diagonal
        # PETSc's test for a zero pivot is absolute.
        self._unit = graph.sharing.ranks.largest(totals) * 1e-6
        totals = np.maximum(totals, 1e-12 * self._unit)  # a fixed subdomain has no borders, and may be tiny
        couplings = -conductances * (graph.sharing.held(movable.astype(float))[graph.ends] > 0).all(axis=0)
        self._entries.set_values(np.concatenate([couplings, couplings, totals]) / self._unit)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        with in_database(_FACTOR if self._is_exact else _MULTIGRID):
            if self._inverse is None or not (self._is_exact or self._matrices % KEPT_FOR):
                if self._inverse is not None:
                    self._inverse.destroy()
                self._inverse = PETSc.PC().create(self._comm)
                self._inverse.setOptionsPrefix(OWN_PREFIX)
                self._inverse.setFromOptions()
            self._inverse.setOperators(matrix)
            self._inverse.setUp()
        self._matrices += 1

    def solve(self, right: Array) -> Array:
        assert self._inverse is not None
        columns = np.ascontiguousarray(right.T).reshape(int(np.prod(right.shape[1:])), len(right))
        solution = np.empty_like(columns)
        given, found = self._entries.matrix.createVecs()
        for column, image in zip(columns, solution, strict=True):
            given.array[:] = column
            self._inverse.apply(given, found)
            image[:] = found.array_r
        given.destroy()
        found.destroy()
        # A new matrix is first solved with many columns, and that check spares a sum in each later solve.
        if (right.ndim > 1 or self._is_exact) and self._graph.sharing.ranks.any(not np.isfinite(solution.sum())):
            raise LinearSolveError("the penalty's matrix could not be inverted")
        solution /= self._unit
        return solution.T.reshape(right.shape)
