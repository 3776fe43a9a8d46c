"""Simulated grounds, as resistivity at distance x and depth. Needs only NumPy, so that pyGIMLi's Python can run it."""

from collections.abc import Callable

import numpy as np

ELECTRODES, SPACING, NOISE = 48, 2.0, 0.03


def two_layers(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.where(depth < 4.5, 200.0, 30.0)


def three_layers(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.select([depth < 2.5, depth < 7.5], [100.0, 20.0], 300.0)


def fault(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return np.where(depth < np.where(x < 43 + 0.5 * depth, 3.5, 9.5), 40.0, 400.0)


def blocks(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    left, right = (abs(x - 29) < 6) & (abs(depth - 5) < 2.5), (abs(x - 62.5) < 5) & (abs(depth - 6.5) < 3)
    return np.select([left, right], [15.0, 800.0], 100.0)


def plume(x: np.ndarray, depth: np.ndarray) -> np.ndarray:
    return 150 * np.exp(-2 * np.exp(-(((x - 45) / 16) ** 2) - ((depth - 6 - 0.12 * (x - 45)) / 3.5) ** 2))


# With pyGIMLi's name of the array that is measured over each.
GROUNDS: dict[str, tuple[Callable[[np.ndarray, np.ndarray], np.ndarray], str]] = {
    "two layers": (two_layers, "wa"),
    "three layers": (three_layers, "slm"),
    "fault": (fault, "dd"),
    "blocks": (blocks, "dd"),
    "plume": (plume, "slm"),
}
