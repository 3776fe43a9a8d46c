"""The derivative of a survey's readings. Its dual solutions are its primal ones, so it is b^k between pairs of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.derivative import Product
from rbl_fenicsx.affine.ports import Ports, upper_triangle
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices

# Numbers a rank. Beyond the first a derivative is kept in single precision, and beyond the second made for each use.
MOST_DOUBLE, MOST_SINGLE = 40_000_000, 250_000_000
IN_CACHE = 150_000  # numbers in the products of one batch of subdomains
FEWEST_IN_BATCH = 8


class Batch(NamedTuple):
    """Subdomains with equally many nodes, those nodes, and the B^k with a row for each node and operator."""

    subdomains: Indices
    dofs: Indices
    matrix: sparse.csr_matrix


@dataclass(frozen=True, eq=False)
class Pieces:
    """A matrix whose columns come a few at a time, each piece as their numbers and their transpose."""

    pieces: Callable[[], Iterable[tuple[Indices, Any]]]
    shape: tuple[int, int]
    is_transposed: bool = False

    @property
    def T(self) -> "Pieces":
        return replace(self, shape=self.shape[::-1], is_transposed=not self.is_transposed)

    def __matmul__(self, columns: Array) -> Array:
        image = np.zeros((self.shape[0], *columns.shape[1:]))
        for numbers, piece in self.pieces():
            if self.is_transposed:
                image[numbers] = piece @ columns
            else:
                image += piece.T @ columns[numbers]
        return image


def _joined(pieces: Iterable[tuple[Indices, Array]], least: int) -> Iterator[tuple[Indices, Array]]:
    """Join pieces until each has `least` columns, which products need to run at full speed."""
    waiting: list[tuple[Indices, Array]] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(len(numbers) for numbers, _ in waiting) >= least:
            yield np.concatenate([piece[0] for piece in waiting]), np.concatenate([piece[1] for piece in waiting])
            waiting = []
    yield from waiting


class SurveyDerivative:
    """Makes it from the survey's `part` of any state, by one dense product for each subdomain."""

    def __init__(self, system: AffineSystem, ports: Ports) -> None:
        self._system, self._ports = system, ports
        stiffness, loads, operators = system.stiffness, ports.loads.shape[0], len(ports.weights)
        self._firsts = ports.experiments[::loads]
        matrix = sparse.csr_matrix((len(stiffness.dofs) * operators,) * 2)
        for first, own in zip(self._firsts, np.diag(ports.weights), strict=True):
            matrix += sparse.kron(stiffness.of(first).matrix, sparse.csr_matrix(np.diag(own)), "csr")
        sizes = np.diff(stiffness.starts)
        self._batches = []
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            step = max(IN_CACHE // (loads * max(loads, size * operators)), FEWEST_IN_BATCH if size < loads else 1)
            rows = (stiffness.starts[alike, None] + np.arange(size)).ravel()
            entries = (rows[:, None] * operators + np.arange(operators)).ravel()
            own = matrix[entries][:, entries]
            for first in range(0, len(alike), step):
                nodes = slice(first * size, (first + step) * size)
                part = slice(nodes.start * operators, nodes.stop * operators)
                self._batches.append(Batch(alike[first : first + step], stiffness.dofs[rows[nodes]], own[part, part]))
        i, j = np.triu_indices(loads)
        needed = slice(None) if isinstance(ports.matrix, np.ndarray) else np.unique(ports.matrix.indices)
        self._matrix, self._pairs = -ports.matrix[:, needed], (i * loads + j)[needed]

    def _products(self, by_node: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of subdomains, and their b^k between the pairs of solutions that the readings need."""
        for subdomains, dofs, matrix in self._batches:
            own = by_node.take(dofs, axis=0).reshape(matrix.shape[0], -1)
            left, right = (part.reshape(len(subdomains), -1, part.shape[1]) for part in (own, matrix @ own))
            yield subdomains, (left.transpose(0, 2, 1) @ right).reshape(len(subdomains), -1).take(self._pairs, axis=1)

    def in_conductivity(self, solutions: Array) -> Array | Product | Pieces:
        """Return this rank's part, with a column for each of its subdomains. Collective."""
        by_node, count = np.ascontiguousarray(solutions.transpose(2, 0, 1)), len(self._system.parameters.ids)
        rows, is_dense = self._ports.row_count, isinstance(self._matrix, np.ndarray)
        numbers = self._system.ranks.max(float(count * (len(self._pairs) if is_dense else rows)))

        def pieces() -> Iterator[tuple[Indices, Array]]:
            return ((subdomains, (self._matrix @ pairs.T).T) for subdomains, pairs in self._products(by_node))

        if numbers <= MOST_DOUBLE:
            stored = np.empty((count, len(self._pairs) if is_dense else rows))
            for subdomains, piece in self._products(by_node) if is_dense else pieces():
                stored[subdomains] = piece
            return Product(self._matrix, stored.T) if is_dense else stored.T
        if self._system.ranks.max(float(count * rows)) > MOST_SINGLE:
            return Pieces(lambda: _joined(pieces(), 256), (rows, count))
        kept = [(subdomains, piece.astype(np.float32)) for subdomains, piece in _joined(pieces(), 256)]
        return Pieces(lambda: kept, (rows, count))

    def in_factors(self, solutions: Array) -> Array:
        """Return a column for each of the system's unknown numbers. Collective."""
        unknowns, ports = self._system.unknowns, self._ports
        changes = np.zeros((len(unknowns), *(solutions.shape[1],) * 2))
        for change, term in zip(changes, unknowns, strict=True):
            for first, weight, own in zip(self._firsts, ports.weights, solutions, strict=True):
                matrix = term.matrix.block(first)
                touched = np.unique(matrix.indices)
                change -= weight * own[:, touched] @ (matrix[touched][:, touched] @ own[:, touched].T)
        columns = [ports.matrix @ upper_triangle(change) for change in self._system.ranks.sum(changes)]
        return np.reshape(columns, (len(unknowns), ports.row_count)).T
