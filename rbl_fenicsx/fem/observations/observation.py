"""One experiment's data as an observation operator, a norm and a noise level."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.selection import Place, select_cells
from rbl_fenicsx.fem.measured import Noise, Origin


@dataclass(frozen=True, eq=False)
class Observation:
    """This rank's rows of C, of the norm's matrix W, and of the data.

    Attributes:
        keys: A name for each row that does not depend on the ranks.
        spread: Each row's standard deviation, up to a common factor.
        count: The number of readings on all ranks.
        delta: The noise level; None if none was given.
        per_deviation: The expected norm of the noise, were that common factor 1.
        variance: Each row's variance at that factor. Where rows share readings it includes their
            covariances, so that it is right for sums with smooth weights.
        cells: The observed cells of a field; None for sensors.
        points: The positions of sensors; None for a field.
        estimated: Whether `delta` comes from the data themselves.
        listed: On rank 0, the points of a field's readings in the order of `origin`, if it has any.
        components: For a vector or mixed u, the one that each row reads.
        mixing: For a film, the matrix from a frame's readings to `data`.
    """

    matrix: sparse.csr_matrix
    weight: sparse.csr_matrix
    data: Array
    keys: Indices
    spread: Array
    count: int
    delta: float | None
    per_deviation: float
    variance: Array
    cells: Mask | None = None
    points: Array | None = None
    origin: Origin = field(default_factory=Origin)
    estimated: bool = False
    listed: ArrayLike | None = None
    components: Any = None
    mixing: sparse.csr_matrix | None = None

    def spread_is_even(self, ranks: RankSums) -> bool:
        """Return whether the common factor is one reading's deviation, in the data's unit. Collective."""
        return self.per_deviation > 0 and not ranks.any((self.spread[self.spread > 0] != 1).any())

    def sharing(self, ranks: RankSums, counted: Mask) -> float:
        """Return the nodes for each reading of a field that was interpolated to them, and else 0. Collective."""
        if ranks.sum(float(self.weight.diagonal() @ self.variance)) <= 1.05 * self.per_deviation**2:
            return 0.0
        return ranks.sum(float(self.variance @ counted)) / ranks.sum(float(counted.sum()))

    def without(self, keys: Indices, space: Space) -> "Observation":
        """Leave out the rows with these keys. A field keeps them, with no weight. Collective."""
        kept, ranks = ~np.isin(self.keys, keys), space.domain.ranks
        if self.points is None:
            lost = ranks.sum(float(np.sum(~kept & space.owned & (self.spread > 0))))
            weight = (sparse.diags(kept * 1.0) @ self.weight @ sparse.diags(kept * 1.0)).tocsr()
            rest = replace(self, weight=weight, spread=self.spread * kept, variance=self.variance * kept)
        else:
            lost = ranks.sum(float(np.sum(~kept)))
            rows = {
                name: getattr(self, name)[kept] for name in ("matrix", "data", "keys", "spread", "variance", "points")
            }
            components = None if self.components is None else self.components[kept]
            rest = replace(self, weight=self.weight[kept][:, kept], components=components, **rows)
        count = max(self.count - int(lost), 1)
        share = (count / self.count) ** 0.5
        return replace(
            rest, count=count, delta=self.delta and share * self.delta, per_deviation=share * self.per_deviation
        )


def noise_level(noise: Noise | str | None, data_norm: float, per_deviation: float) -> float | None:
    if not isinstance(noise, Noise):
        return None
    delta = noise.delta or (noise.relative or 0) * data_norm or (noise.std or 0) * per_deviation
    if not delta > 0:
        raise InputError("the noise level comes to zero, since the data are zero. Give it as delta.")
    return delta


def working_levels(observations: Sequence[Observation], ranks: RankSums) -> Array:
    """Return each experiment's δ, with a stand-in where none is known. Collective.

    Only the ratios of the stand-ins count: they give all those readings one deviation, that of
    the other experiments if there are any.
    """
    known = [seen.delta / seen.per_deviation for seen in observations if seen.delta and seen.spread_is_even(ranks)]
    spans = [ranks.largest(data) - ranks.smallest(data) for data in (o.data[np.isfinite(o.data)] for o in observations)]
    deviation = float(np.median(known)) if known else 1e-3 * max(spans, default=0.0) or 1.0
    return np.array([seen.delta or deviation * seen.per_deviation or 1.0 for seen in observations])


def region_cells(space: Space, place: Place | None) -> Mask:
    with at("region"):
        return select_cells(space.domain, "all" if place is None else place)
