"""Array types, and random numbers that do not depend on how entries are spread over ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def scramble(keys: Indices) -> NDArray[np.uint64]:
    """Hash integers with the SplitMix64 finaliser (Steele, Lea and Flood, 2014)."""
    bits = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (bits ^ (bits >> np.uint64(31))).astype(np.uint64)


def keyed_uniform(keys: Indices, *seeds: int) -> Array:
    """Return a number in [-1, 1) for each key, fixed by the key and the seeds alone."""
    bits = scramble(keys)
    for seed in seeds:
        bits = scramble(bits ^ scramble(np.array([seed % 2**63])))
    return (bits >> np.uint64(11)) * 2.0**-52 - 1.0
