"""One basis for all times, and for all experiments that share an operator. All methods are collective."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from rbl_fenicsx.affine.transient import TransientSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.basis import Basis
from rbl_fenicsx.reduced.projection import padded

ROOM = 64  # rows beyond those that a basis has, for which it is made


class TimeBasis:
    """The first `lifts` rows are the drives' lifts, of length 1. The others are orthonormal, and 0 where u is given.

    Attributes:
        lifted, loads: For each experiment, its drives' lifts in the rows and loads on them, as [row, drive].
    """

    def __init__(self, system: TransientSystem, experiments: Sequence[int]) -> None:
        self._system, self.experiments = system, list(experiments)
        first, drives = system.experiments[experiments[0]], [system.experiments[e].drives for e in experiments]
        self._matrices = [system.mass, first.transfer, *first.matrices.values()]
        self._loads = np.array([drive.load for own in drives for drive in own])
        lifts = np.array([drive.lift for own in drives for drive in own])
        sizes = system.ranks.sum(lifts**2 @ system.owned) ** 0.5
        self.lifts, self._leading = int(np.sum(sizes > 0)), lifts[sizes > 0] / sizes[sizes > 0, None]
        self._lifted, self._starts = np.diag(sizes)[sizes > 0], np.cumsum([len(own) for own in drives])[:-1]
        self._terms, self._basis = np.zeros((len(self._matrices), 0, 0)), self._with_room(lifts[:0], 0)
        self._project()

    def _with_room(self, rows: Array, more: int) -> Basis:
        metric = partial(np.multiply, self._system.owned.astype(float))
        basis = Basis(rows.shape[1], len(rows) + more + ROOM, metric, self._system.ranks, leading=self._leading)
        basis.take(rows)
        return basis

    @property
    def rows(self) -> Array:
        return self._basis.vectors

    @cached_property
    def columns(self) -> Array:
        return np.ascontiguousarray(self.rows.T)

    def _project(self) -> None:
        vars(self).pop("columns", None)
        rows, total, old = self.rows, self._system.ranks.sum, self._terms.shape[1]
        new = np.ascontiguousarray(rows[old:].T)
        added = total(
            np.array([rows @ (m @ new) if m.nnz else np.zeros((len(rows), new.shape[1])) for m in self._matrices])
        )
        self._terms = padded(self._terms, len(rows), len(rows))
        self._terms[:, :, old:], self._terms[:, old:] = added, added.swapaxes(1, 2)
        self.mass, self.transfer, *others = self._terms
        self.matrices = dict(zip(self._system.experiments[self.experiments[0]].matrices, others, strict=True))
        self.loads = np.split(total(rows @ self._loads.T), self._starts, axis=1)
        self.lifted = np.split(np.pad(self._lifted, ((0, len(rows) - self.lifts), (0, 0))), self._starts, axis=1)

    def extend(self, vectors: Array) -> None:
        if len(vectors) > self._basis.room:
            self._basis = self._with_room(self.rows[self.lifts :], len(vectors))
        self._basis.extend(vectors)
        self._project()

    def keep(self, combinations: Array) -> None:
        """Keep only some orthonormal combinations of the rows after the lifts, given as columns."""
        self._basis = self._with_room(combinations.T @ self.rows[self.lifts :], 0)
        self._terms = self._terms[:, :0, :0]
        self._project()
