"""Colour scales, and the ticks of their bars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, suggestion

MOST_TICKS = 7


@dataclass(frozen=True)
class Scale:
    label: str
    low: float
    high: float
    colours: str = "viridis"
    logarithmic: bool = False

    @classmethod
    def spanning(cls, label: str, *arrays: Array, colours: str = "viridis", positive: bool = False) -> "Scale":
        values = np.concatenate([array[np.isfinite(array)] for array in arrays])
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        if not high - low > 1e-9 * abs(high):
            low, high = low - 0.05 * abs(low), high + (0.05 * abs(high) or 1.0)
        return cls(label, low, high, colours, positive and high > 20 * low)

    @property
    def title(self) -> str:
        return self.label + ", log scale" * self.logarithmic

    @property
    def ticks(self) -> Array:
        """Three or more round values."""
        decades = 10.0 ** np.arange(-30, 31)
        choices = [np.outer(decades, steps).ravel() for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3))]
        choices = [*choices, *(decades[::stride] for stride in (1, 2, 5))] * bool(self.high > 3 * self.low > 0)
        even = [ticker.MaxNLocator(bins, steps=[1, 2, 5]).tick_values(self.low, self.high) for bins in (5, 8, 11)]
        for values in choices * self.logarithmic + even:
            inside = values[np.abs(2 * values - self.low - self.high) <= (1 + 1e-9) * (self.high - self.low)]
            if 3 <= len(inside) <= MOST_TICKS:
                return inside
        return np.linspace(self.low, self.high, 3)

    @property
    def tick_format(self) -> str:
        largest = max(abs(self.low), abs(self.high))
        return f"%.{max(6, 3 + int(np.log10(largest / (self.high - self.low))))}g"

    @property
    def look(self) -> dict[str, Any]:
        """Matplotlib's arguments for it."""
        norm = (colors.LogNorm if self.logarithmic else colors.Normalize)(self.low, self.high)
        return {"cmap": colormaps[self.colours].with_extremes(bad="lightgrey"), "norm": norm}

    def add_bar(self, canvas: Any, image: Any, **place: Any) -> None:
        bar = canvas.colorbar(image, label=self.title, ticks=self.ticks, format=self.tick_format, **place)
        bar.minorticks_off()


@dataclass(frozen=True)
class Colours:
    """What the user chooses for the image: the values at the ends of its scale, and Matplotlib's name of a map."""

    limits: Sequence[float] | None = None
    cmap: str | None = None

    def __post_init__(self) -> None:
        if self.cmap is not None and self.cmap not in colormaps:
            hint = suggestion(self.cmap, list(colormaps))
            raise InputError(f'there is no colour map "{self.cmap}".{hint} Give one of Matplotlib\'s, such as viridis.')
        if (ends := self.limits) is not None and not (len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf):
            raise InputError(f"the limits {list(ends)} are no range. Give a lower and a higher value.")

    def on(self, scale: Scale) -> Scale:
        low, high = (scale.low, scale.high) if self.limits is None else self.limits
        is_logarithmic = low > 0 and (scale.logarithmic or high > 20 * low)
        own = replace(scale, colours=self.cmap or scale.colours)
        return own if self.limits is None else replace(own, low=low, high=high, logarithmic=is_logarithmic)

    def of_the_inverse(self) -> "Colours":
        """Return the same colours for σ, where they were chosen for the resistivity."""
        limits = self.limits and self.limits[0] > 0 and (1 / self.limits[1], 1 / self.limits[0])
        cmap = self.cmap and (self.cmap.removesuffix("_r") if self.cmap.endswith("_r") else f"{self.cmap}_r")
        return Colours(limits or None, cmap)


AS_FOUND = Colours()
