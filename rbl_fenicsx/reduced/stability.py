"""A stability constant, carried from a reference conductivity to any other."""

from dataclasses import dataclass

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.reduction import Reduction


@dataclass(frozen=True, eq=False)
class Stability:
    """A constant that holds at the conductivity `reference`."""

    constant: float
    reference: Array
    has_transfer: bool
    reduce: Reduction

    def coercivity(self, sigma: Array) -> float:
        """Return m with a(v, v; σ) ≥ m a(v, v; reference) for all v."""
        ratio = self.reduce.smallest(sigma / self.reference)
        return min(ratio, 1.0) if self.has_transfer else ratio
