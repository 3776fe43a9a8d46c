"""The derivative of a survey's readings. Its dual solutions are its primal ones, so it is b^k between pairs of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.derivative import Derivative, Product
from rbl_fenicsx.affine.ports import Ports, upper_triangle
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices

# Numbers a rank. Beyond the first a derivative is kept in single precision, and beyond the second made for each use.
MOST_DOUBLE, MOST_SINGLE = 40_000_000, 250_000_000
IN_CACHE = 150_000  # numbers in the products of one batch of subdomains
FEWEST_IN_BATCH = 8
TILE = 32  # solutions that are paired with others in one product
WIDTH = 256  # columns of a piece, from which products run at full speed


class Batch(NamedTuple):
    """Subdomains with equally many nodes, those nodes, and the B^k with a row for each node and operator."""

    subdomains: Indices
    dofs: Indices
    matrix: sparse.csr_matrix


class Tile(NamedTuple):
    """A block of the products between solutions, the `places` in it that readings need, and their `numbers`."""

    rows: slice
    columns: slice
    places: Indices
    numbers: slice


def _tiles(i: Indices, j: Indices) -> Iterator[Tile]:
    """Cover pairs that are sorted by i. Those of a field survey lie in a band, and leave most of a block out."""
    for run in np.split(np.arange(len(i)), np.flatnonzero(np.diff(i // TILE)) + 1):
        rows, columns = (slice(own[run].min(), own[run].max() + 1) for own in (i, j))
        places = (i[run] - rows.start) * (columns.stop - columns.start) + j[run] - columns.start
        yield Tile(rows, columns, places, slice(run[0], run[-1] + 1))


@dataclass(frozen=True, eq=False)
class Pieces:
    """A matrix whose columns come a few at a time, each piece as their numbers and their transpose."""

    pieces: Callable[[], Iterable[tuple[Indices | slice, Array]]]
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


def _diagonal_of(blocks: list[sparse.csr_matrix]) -> sparse.csr_matrix:
    """Return the block-diagonal matrix of blocks of one size. SciPy's own way takes several times as long."""
    size = blocks[0].shape[0]
    shifted = [
        sparse.csr_matrix((block.data, block.indices + number * size, block.indptr), (size, size * len(blocks)))
        for number, block in enumerate(blocks)
    ]
    return sparse.vstack(shifted, "csr")


class SurveyDerivative:
    """Makes it from the survey's `part` of any state, by one dense product for each subdomain."""

    def __init__(self, system: AffineSystem, ports: Ports) -> None:
        self._system = system
        stiffness, loads, operators = system.stiffness, ports.loads.shape[0], len(ports.weights)
        self._firsts = ports.experiments[::loads]
        sizes = np.diff(stiffness.starts)
        order, starts = np.argsort(sizes, kind="stable"), np.cumsum([0, *np.sort(sizes)])
        rows = np.arange(starts[-1]) + np.repeat(stiffness.starts[order] - starts[:-1], sizes[order])
        parts = [weight * stiffness.of(first).matrix for first, weight in zip(self._firsts, ports.weights, strict=True)]
        entries = (rows[:, None] + len(rows) * np.arange(operators)).ravel()
        matrix = _diagonal_of(parts)[entries]
        matrix.indices = np.argsort(entries).astype(matrix.indices.dtype)[matrix.indices]
        self._batches, first = [], 0
        while first < len(order):
            size = int(sizes[order[first]])
            step = max(IN_CACHE // (loads * max(TILE, size * operators)), FEWEST_IN_BATCH if size < loads else 1)
            last = first + int(np.count_nonzero(sizes[order[first : first + step]] == size))
            own = slice(starts[first] * operators, starts[last] * operators)
            dofs = stiffness.dofs[rows[starts[first] : starts[last]]]
            self._batches.append(Batch(order[first:last], dofs, matrix[own, own]))
            first = last
        self.take(ports)

    def take(self, ports: Ports) -> None:
        """Go on with other readings or weights of the same survey."""
        self._ports, (i, j) = ports, np.triu_indices(ports.loads.shape[0])
        needed = slice(None) if isinstance(ports.matrix, np.ndarray) else np.unique(ports.matrix.indices)
        self._matrix, self._tiles = -ports.matrix[:, needed], list(_tiles(i[needed], j[needed]))

    def _products(self, by_node: Array, to_readings: Any) -> Iterator[tuple[Indices, Array]]:
        """Yield batches of subdomains, and their b^k between the pairs of solutions that the readings need."""
        for subdomains, dofs, matrix in self._batches:
            own = by_node.take(dofs, axis=0).reshape(matrix.shape[0], -1)
            left, right = (part.reshape(len(subdomains), -1, part.shape[1]) for part in (own, matrix @ own))
            # Only a sparse product needs each pair's entries side by side.
            pairs = np.empty(
                (self._matrix.shape[1], len(subdomains)), order="C" if sparse.issparse(to_readings) else "F"
            )
            for rows, columns, places, numbers in self._tiles:
                products = left[:, :, rows].transpose(0, 2, 1) @ right[:, :, columns]
                pairs[numbers] = products.reshape(len(subdomains), -1).take(places, axis=1).T
            yield subdomains, (pairs if to_readings is None else to_readings @ pairs).T

    def in_conductivity(self, solutions: Array, slopes: Array | None) -> Array | Product | Pieces:
        """Return this rank's part: a column for each of its subdomains, each row times its slope. Collective."""
        readings = self._matrix if slopes is None else sparse.diags(slopes) @ self._matrix
        by_node = np.empty((solutions.shape[2], *solutions.shape[:2]))
        for first in range(0, len(by_node), WIDTH):  # a transpose in one go misses the cache
            by_node[first : first + WIDTH] = solutions[:, :, first : first + WIDTH].transpose(2, 0, 1)
        (rows, width), count = self._matrix.shape, len(self._system.parameters.ids)
        most = self._system.ranks.max(float(count))
        if most * rows > MOST_SINGLE:
            return Pieces(lambda: self._products(by_node, readings), (rows, count))
        is_product = isinstance(self._matrix, np.ndarray) and most * width <= MOST_DOUBLE
        is_double = most * rows <= MOST_DOUBLE
        stored = np.empty((count, width if is_product else rows), float if is_double else np.float32)
        for subdomains, piece in self._products(by_node, None if is_product else readings):
            stored[subdomains] = piece
        if is_double:
            return Product(readings, stored.T) if is_product else stored.T
        runs = [slice(first, first + WIDTH) for first in range(0, count, WIDTH)]
        return Pieces(lambda: ((run, stored[run].astype(float)) for run in runs), (rows, count))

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


def is_same(one: Any, other: Any) -> bool:
    if sparse.issparse(one) and sparse.issparse(other):
        return one.shape == other.shape and not (one != other).nnz
    return isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and np.array_equal(one, other)


class SurveyRows:
    """The rows that a system's surveys have in a surrogate. All methods are collective."""

    def __init__(self, system: AffineSystem) -> None:
        self.system = system
        self._derivatives: list[SurveyDerivative] = []

    def switch_to(self, system: AffineSystem) -> bool:
        """Return whether the same things are read. Every rank holds the matrices whole."""
        old, self.system = self.system, system
        pairs = zip(old.ports, system.ports, strict=True)
        is_alike = all(one.matrix is other.matrix or is_same(one.matrix, other.matrix) for one, other in pairs)
        if system.parameters is not old.parameters:
            self._derivatives = []
        for derivative, ports in zip(self._derivatives, () if is_alike else system.ports, strict=False):
            derivative.take(ports)
        return is_alike

    def own_rows(self, residual: Array) -> list[Array]:
        return [self.system.ranks.sum(ports.own_rows(residual)) for ports in self.system.ports]

    def transformed(self, residuals: list[Array]) -> list[Array]:
        return [ports.transformed(own) for ports, own in zip(self.system.ports, residuals, strict=True)]

    def derivative(self, state: Array, residuals: list[Array], blocks: list[Any], columns: list[Array]) -> Derivative:
        """Return the derivative whose first rows are those `blocks` and `columns`."""
        system = self.system
        self._derivatives = self._derivatives or [SurveyDerivative(system, ports) for ports in system.ports]
        for ports, survey, residual in zip(system.ports, self._derivatives, residuals, strict=True):
            slopes = ports.logarithms.slopes(residual) if ports.logarithms else None
            blocks.append(survey.in_conductivity(ports.part(state), slopes))
            columns.append(survey.in_factors(ports.part(state)) * (1 if slopes is None else slopes[:, None]))
        return Derivative(system.parameters, blocks, np.concatenate(columns))
