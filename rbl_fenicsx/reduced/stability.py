"""A stability constant, carried from a reference conductivity to any other."""

from dataclasses import dataclass

from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.arrays import Array


@dataclass(frozen=True, eq=False)
class Stability:
    """A constant that holds at the conductivity `reference`."""

    constant: float
    reference: Array
    has_transfer: bool
    ranks: RankSums

    def coercivity(self, sigma: Array) -> float:
        """Return m with a(v, v; σ) ≥ m a(v, v; reference) for all v."""
        ratio = self.ranks.smallest(sigma / self.reference)
        return min(ratio, 1.0) if self.has_transfer else ratio
