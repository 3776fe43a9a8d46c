"""Penalties, as the metric in which steps are measured.

Stopping at the discrepancy does the regularising, so a penalty has a shape and no weight.
"""

from typing import Protocol

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.protocol import Model, Operator


class Penalty(Protocol):
    """Attributes:
    on_total_change: Whether it measures the way from the start, and not a single step.
    """

    on_total_change: bool

    def metric(self, change: Array) -> Operator:
        """Return the map from gradients to directions, given log(σ/start)."""


class NoPenalty:
    on_total_change = False

    def metric(self, change: Array) -> Operator:
        return lambda gradient: gradient


class Smoothness:
    """The H¹ norm, over a length of one gap between readings and at least 3 % of the domain."""

    on_total_change = False

    def __init__(self, model: Model) -> None:
        borders = model.neighbours()
        length = max(model.reading_spacing, 0.03 * model.length)
        self._smooth = borders.diffusion(length**2 * borders.areas / borders.distances, 1.0)

    def metric(self, change: Array) -> Operator:
        return self._smooth


class TotalVariation:
    """The total variation of log(σ/start), by lagged diffusivity."""

    on_total_change = True

    def __init__(self, model: Model) -> None:
        self._borders, self._length = model.neighbours(), model.length

    def metric(self, change: Array) -> Operator:
        borders = self._borders
        # A slope below 0.3 across the whole domain counts as flat.
        jumps = np.hypot(borders.jumps(change), 0.3 * borders.distances / self._length)
        # Total variation ignores constants; a little mass keeps the matrix regular.
        return borders.diffusion(borders.areas / jumps, 1 / self._length)


def make_penalty(name: str, model: Model) -> Penalty:
    if name == "none":
        return NoPenalty()
    return Smoothness(model) if name == "smooth" else TotalVariation(model)
