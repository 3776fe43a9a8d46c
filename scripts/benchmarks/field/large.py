"""A long line and a large area: time and memory, or how soon they are refused."""

import time
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ..running import print_table
from .grounds import NOISE
from .ours import is_chosen, solved

# Electrodes a line, lines, and the readings wanted.
SIZES = {"long line": (200, 1, 10_000), "large area": (25, 20, 5_000)}
THICKNESS, UPPER, LOWER = 3.0, 200.0, 40.0


def _two_layers(distances: np.ndarray) -> np.ndarray:
    """Return the potential of a unit current, as a sum over its images in the interface."""
    orders = np.arange(1, 60)
    images = ((LOWER - UPPER) / (LOWER + UPPER)) ** orders / np.hypot(distances[..., None], 2 * orders * THICKNESS)
    return UPPER / (2 * np.pi) * (1 / np.maximum(distances, 1e-9) + 2 * images.sum(axis=-1))


def _write(path: Path, count: int, lines: int, wanted: int) -> int:
    """Dipole-dipole readings along each line, with ever longer dipoles."""
    points = np.array([[x, 2 * y, 0] for y in range(lines) for x in range(count)], dtype=float)
    rows = [
        line * count + first + length * np.array([0, 1, 1 + gap, 2 + gap])
        for length in range(1, count)
        for gap in range(1, 7)
        for line in range(lines)
        for first in range(count - length * (2 + gap))
    ][:wanted]
    (a, b, m, n), potentials = np.transpose(rows), _two_layers(cdist(points, points))
    resistances = potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]
    readings = np.column_stack([np.add(rows, 1), resistances * np.random.default_rng(0).normal(1, NOISE, len(rows))])
    with path.open("w") as text:
        np.savetxt(text, points + np.array([0, 0, 1]), "%g", header=f"{len(points)}\n# x y z", comments="")
        np.savetxt(text, readings, "%.7g", header=f"{len(rows)}\n# a b m n r", comments="")
    return len(rows)


def report(folder: Path) -> None:
    rows: list[dict[str, object]] = []
    for name in filter(is_chosen, SIZES):
        path, began = folder / f"{name}.ohm", time.perf_counter()
        row = {"survey": name, "electrodes": SIZES[name][0] * SIZES[name][1], "readings": _write(path, *SIZES[name])}
        try:
            site, seconds, megabytes = solved(path, folder / f"{name}-result")
            rows.append(row | {"stop": site.result.summary["stop_reason"], "seconds": seconds, "MB": megabytes})
        except SystemExit as refusal:
            rows.append(row | {"stop": str(refusal).strip(), "seconds": time.perf_counter() - began, "MB": ""})
    print_table("Large surveys over two layers, as whole processes.", rows)
