"""Random fields of ln σ in the unit square or cube. None of them follows a grid."""

from collections.abc import Callable

import numpy as np

Field = Callable[[np.ndarray], np.ndarray]  # from points as [axis, point]


def _turn(random: np.random.Generator, dimension: int) -> np.ndarray:
    return np.linalg.qr(random.normal(size=(dimension, dimension)))[0]


def bodies(random: np.random.Generator, dimension: int, radii: tuple[float, float] = (0.08, 0.2)) -> Field:
    """Up to three ellipsoids or bricks, from 1.6 to 30 times the background or as much below it."""
    drawn = [
        (
            random.uniform(0.25, 0.75, (dimension, 1)),
            _turn(random, dimension) / random.uniform(*radii, (dimension, 1)),
            random.choice([2, 6]),
            random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.5), np.log(3.4))),
        )
        for _ in range(random.integers(1, 4))
    ]

    def field(x: np.ndarray) -> np.ndarray:
        values = np.zeros(x.shape[1])
        for centre, axes, power, contrast in drawn:
            values[np.linalg.norm(axes @ (x - centre), power, axis=0) < 1] = contrast
        return values

    return field


def strata(random: np.random.Generator, dimension: int) -> Field:
    """Three to five layers, tilted and folded."""
    (across, along), count = _turn(random, dimension)[:2], random.integers(3, 6)
    borders, values, fold = (
        np.sort(random.uniform(-0.4, 0.4, count - 1)),
        random.normal(size=count),
        random.uniform(0, 0.3),
    )
    return lambda x: values[np.digitize(across @ (x - 0.5) + fold * (along @ (x - 0.5)) ** 2, borders)]


def hills(random: np.random.Generator, dimension: int) -> Field:
    """A sum of bell curves of either sign."""
    centres, widths = random.uniform(0, 1, (12, dimension, 1)), random.uniform(0.12, 0.3, (12, 1))
    heights = random.normal(size=12) * random.uniform(0.3, 0.8)
    return lambda x: heights @ np.exp(-((x - centres) ** 2).sum(axis=1) / (2 * widths**2))


SHAPES = (bodies, hills, strata, bodies)
