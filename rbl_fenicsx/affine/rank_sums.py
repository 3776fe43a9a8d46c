"""The one way in which the numerical layers combine values across ranks."""

from typing import TypeVar

from rbl_fenicsx.arrays import Array

Value = TypeVar("Value", float, Array)
Shared = TypeVar("Shared")


class RankSums:
    """Sums and maxima over ranks. This base class is the case of one rank."""

    def sum(self, local: Value) -> Value:
        return local

    def max(self, local: Value) -> Value:
        return local

    def first(self, local: Shared) -> Shared:
        """Return the first rank's value."""
        return local

    def joined(self, rows: Array) -> Array:
        """Return all ranks' rows, one after another."""
        return rows

    def largest(self, entries: Array) -> float:
        """Return the largest entry on any rank."""
        return self.max(float(entries.max(initial=-float("inf"))))

    def smallest(self, entries: Array) -> float:
        """Return the smallest entry on any rank."""
        return -self.largest(-entries)

    def any(self, local: object) -> bool:
        """Return whether `local` is true on any rank."""
        return self.max(float(bool(local))) > 0
