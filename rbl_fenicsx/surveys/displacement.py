"""Point electrodes that stand a little off their stated places. Nothing is collective.

A shift of a tenth of the spacing changes a dipole's readings by a tenth. No ground explains that, but a rough enough
image comes close. So the shifts are fitted too, by their effect on uniform ground, where the readings call for them.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.surveys.noise import CLEARLY_BETTER
from rbl_fenicsx.surveys.readings import Table
from rbl_fenicsx.surveys.uniform_ground import trusted

FARTHEST = 0.45  # of the distance to the nearest electrode, so that no two change places
LARGE = 0.25  # of that distance, as a root mean square; a tape or a pace does better
ALIKE = 0.1  # a correlation of neighbours' shifts that independent ones seldom have
LEFT = 0.2  # of the shifts' effect, which stays as an error of the model, since the ground is not uniform
WIDEST_FACTOR = 10.0  # a reading that shifts would change by more is no measure of them


class Displacement:
    """Shifts have a row for each electrode, in the mesh's units."""

    def __init__(self, table: Table, positions: Array, in_space: bool) -> None:
        self._table, self._positions, self._in_space = table, positions, in_space
        self._nearest = KDTree(np.unique(positions, axis=0)).query(positions, 2)[0][:, 1:]
        # Each term of a reading joins an electrode that carries current with one that is read.
        currents = sparse.coo_matrix(table.currents)
        terms = sparse.csr_matrix(table.pairs)[currents.row].tocoo()
        apart = currents.col[terms.row] != terms.col
        self._rows, self._ends = (
            currents.row[terms.row][apart],
            np.array([currents.col[terms.row], terms.col])[:, apart],
        )
        self._sizes = (currents.data[terms.row] * terms.data)[apart]

    def _readings(self, shifts: Array | float) -> tuple[Array, Array]:
        """Return the readings on uniform ground, and each term's gradient in the place of its first electrode."""
        arms = np.subtract(*(self._positions + shifts)[self._ends])
        r = np.linalg.norm(arms, axis=1)
        values, slopes = (
            (1 / (2 * np.pi * r), -1 / (2 * np.pi * r**3))
            if self._in_space
            else (-np.log(r) / np.pi, -1 / (np.pi * r**2))
        )
        return np.bincount(self._rows, self._sizes * values, len(self._table.rows)), (self._sizes * slopes)[
            :, None
        ] * arms

    @cached_property
    def _stated(self) -> tuple[Array, Array]:
        readings = self._readings(0.0)[0]
        return np.where(readings == 0, 1.0, readings), trusted(self._table, self._positions, self._in_space, readings)

    def _ratios(self, readings: Array) -> Array:
        return np.clip(readings / self._stated[0], 1 / WIDEST_FACTOR, WIDEST_FACTOR)

    def factors(self, shifts: Array) -> Array:
        """Return what the shifts multiply each reading by."""
        return self._ratios(self._readings(shifts)[0]) ** self._stated[1]

    def slopes(self, shifts: Array, chosen: Indices) -> sparse.csr_matrix:
        """Return the derivative of the chosen readings' ln `factors` in the flattened shifts."""
        (readings, gradients), (stated, trust), dimension = self._readings(shifts), self._stated, shifts.shape[1]
        gradients *= (trust / (stated * self._ratios(readings)))[self._rows, None]
        columns = dimension * self._ends[:, :, None] + np.arange(dimension)
        places = np.broadcast_to(self._rows[:, None], columns.shape).ravel(), columns.ravel()
        return sparse.csr_matrix((np.array([gradients, -gradients]).ravel(), places), (len(readings), shifts.size))[
            chosen
        ]

    def likeliest(
        self, shifts: Array, slopes: sparse.csr_matrix, residual: Array, unexplained: Callable[[Array], Array]
    ) -> Array:
        """Return the shifts after one Newton step; zero unless the readings are clearly likelier with some.

        The shifts are taken to be independent, with the spread that makes the readings likeliest.

        Args:
            slopes, residual: The derivative of the prediction in the shifts, and the data less a plain ground's.
            unexplained: Takes columns like the residual to what an image would leave of them.
        """
        units = np.broadcast_to(np.minimum(self._nearest, np.median(self._nearest)), shifts.shape).ravel()
        slopes, target = slopes @ sparse.diags(units), residual + slopes @ shifts.ravel()
        left = unexplained(np.column_stack([target, slopes.toarray()]))
        strengths, modes = np.linalg.eigh(slopes.T @ left[:, 1:])
        strengths, pulls, squares = np.maximum(strengths, 0), slopes.T @ left[:, 0] @ modes, target @ left[:, 0]
        if not (squares > 0 and strengths[-1] > 0):
            return 0 * shifts
        spreads = np.geomspace(1e-2, 1e10, 121)[:, None] / strengths[-1]  # their variance over that of the noise
        kept = spreads / (1 + spreads * strengths)
        explained = np.minimum(kept @ pulls**2 / squares, 1 - 1e-12)
        gains = -len(target) * np.log1p(-explained) - np.log1p(spreads * strengths).sum(axis=1)
        if gains.max() < 2 * CLEARLY_BETTER:
            return 0 * shifts
        found = (units * (modes @ (kept[gains.argmax()] * pulls))).reshape(shifts.shape)
        beside = found[KDTree(self._positions).query(self._positions, 3)[1][:, 1:]].mean(axis=1)
        squares = np.sum(found**2)
        if squares > np.sum((LARGE * self._nearest) ** 2) and np.sum(beside * found) > ALIKE * squares:
            return 0 * shifts  # they stretch the whole layout, to mimic layers that the image has yet to find
        reach = np.linalg.norm(found, axis=1, keepdims=True) / (FARTHEST * self._nearest)
        return found / np.maximum(reach, 1.0)
