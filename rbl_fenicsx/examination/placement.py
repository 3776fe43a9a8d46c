"""The readings and the mesh as plain arrays, as far as the diagnostics need more than the affine system."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class PlacedRows:
    """This rank's rows of one experiment's field or sensors.

    Attributes:
        experiment: Its place in a state, from 0.
        rows: Its place in the data.
        variance: Of each row's noise, were δ = 1.
        counted: True on one rank for each row that holds a reading.
        places: The place of each sensor among all `count`; None for a field.
        coverage: For a field, the share of the data's weight in each subdomain.
    """

    experiment: int
    rows: slice
    count: int
    points: Array
    variance: Array
    counted: Mask
    places: Indices | None
    coverage: Array | None

    def everywhere(self, values: Array, ranks: RankSums) -> Array:
        """Return the rows of all sensors on every rank. Collective."""
        whole = np.zeros((self.count, *values.shape[1:]))
        whole[self.places] = values
        return ranks.sum(whole)


class Placement(NamedTuple):
    """Attributes:
    readings: Those of the experiments that belong to no survey.
    total: Adds up the ranks' parts of a value at each node. Collective.
    """

    readings: list[PlacedRows]
    node_count: int
    total: Callable[[Array], Array]
    is_conduction: bool = True
