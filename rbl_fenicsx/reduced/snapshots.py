"""What both reduced models do with their snapshots."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array


class Snapshot(NamedTuple):
    """The primal and dual solution at one conductivity."""

    sigma: Array
    primal: Array
    dual: Array


class SnapshotModel(ABC):
    """A model whose bases are spanned by snapshots. All methods are collective.

    Args:
        capacity: The most snapshots to hold. One more restarts from the newer half.

    Attributes:
        enrichments: How many snapshots were ever added; the newest has this number less one.
        restarts: How often the bases were rebuilt.
    """

    def __init__(self, system: AffineSystem, capacity: int) -> None:
        self.system, self.capacity = system, capacity
        self.enrichments = self.restarts = 0
        self.sigmas = np.zeros((0, len(system.parameters.ids)))

    def __len__(self) -> int:
        return len(self.sigmas)

    def __iter__(self) -> Iterator[Snapshot]:
        return map(self.snapshot, range(len(self)))

    @abstractmethod
    def snapshot(self, index: int) -> Snapshot:
        """Return a snapshot as the bases represent it."""

    @abstractmethod
    def _add(self, snapshot: Snapshot) -> None:
        """Extend the bases and `sigmas`, beginning afresh if `sigmas` is empty."""

    def enrich(self, snapshot: Snapshot) -> None:
        """Add a snapshot to the bases and extend all projected quantities."""
        if len(self) == self.capacity:
            kept = [self.snapshot(j) for j in range(len(self) // 2, len(self))]
            self.sigmas = self.sigmas[:0]
            self.restarts += 1
            while kept:
                self._add(kept.pop(0))
        self._add(snapshot)
        self.enrichments += 1
