"""Grounds that pyGIMLi simulates: the error of our image beside that of its own."""

from pathlib import Path

import numpy as np

from ..running import print_table
from . import peer
from .grounds import ELECTRODES, GROUNDS, NOISE, SPACING
from .ours import is_chosen, save_side_by_side, solved, values_at

LENGTH = SPACING * (ELECTRODES - 1)
DEPTH = 0.17 * LENGTH  # the median depth of the widest Wenner array


def _surveyed_squares() -> np.ndarray:
    """Return the corners of small squares that fill a trapezium under the line, whose sides slope at 45°."""
    side = SPACING / 4
    x, depth = (grid.ravel() for grid in np.meshgrid(np.arange(0, LENGTH, side), np.arange(0, DEPTH, side)))
    corners = np.column_stack([x, -depth])[depth <= np.minimum(x, LENGTH - x)]
    return corners[:, None] + side * np.array([[0, 0], [1, 0], [1, -1], [0, -1]])


def error_of(name: str, corners: np.ndarray, resistivity: np.ndarray) -> float:
    points = _surveyed_squares().mean(axis=1)
    truth = GROUNDS[name][0](points[:, 0], -points[:, 1])
    return float(np.sqrt(np.mean(np.log(values_at(points, corners, resistivity) / truth) ** 2)))


def _compared(folder: Path, name: str) -> dict[str, object]:
    path, squares = peer.simulated(folder, name), _surveyed_squares()
    theirs, (site, seconds, _) = peer.inverted(folder, path), solved(path, folder / f"{name}-result")
    points = squares.mean(axis=1)
    truth = GROUNDS[name][0](points[:, 0], -points[:, 1])
    others = {"pyGIMLi": theirs, "truth": {"corners": squares, "resistivity": truth}}
    save_side_by_side(folder / "sections" / f"{name}.png", site, others)
    images = (site.corners, site.result.arrays["resistivity"]), (theirs["corners"], theirs["resistivity"])
    ours, its = (error_of(name, *image) for image in images)
    times = {"seconds": seconds, "its seconds": float(theirs["seconds"]), "gain": float(theirs["seconds"]) / seconds}
    return {"ground": name, "stop": site.result.summary["stop_reason"], "error": ours, "pyGIMLi's": its, **times}


def report(folder: Path) -> None:
    if peer.is_missing():
        print(f"\nThe simulated grounds are left out. They need {peer.NEEDS}")
        return
    rows = [_compared(folder, name) for name in filter(is_chosen, GROUNDS)]
    means = {key: np.mean([row[key] for row in rows]) for key in list(rows[0])[2:]}  # type: ignore[arg-type]
    print_table(
        f"{ELECTRODES} electrodes and {NOISE:.0%} noise: root-mean-square error of ln σ down to {DEPTH:.0f} m, and CPU "
        "seconds of the whole process.",
        [*rows, {"ground": "mean", **means}],
    )
