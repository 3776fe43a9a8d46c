"""Which electrode a file means, where two files or two parts of one may count or place them differently."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.notices import log

SAME_PLACE = 0.02  # of the closest two electrodes' distance; more than tables round off
NEAR = 0.25  # of the way to the next electrode; one that was put between two stands at a third or a half


def counts_from_zero(abmn: Array) -> bool:
    """Tell electrode 0 from one at infinity: only the former's readings come again, one electrode further on."""
    rows = set(map(tuple, np.nan_to_num(abmn, nan=-1).tolist()))
    moved_on = [tuple(number + (number >= 0) for number in row) in rows for row in rows if 0 in row]
    return sum(moved_on) > len(moved_on) / 2


def _gaps(points: Array) -> Array:
    return KDTree(np.unique(points, axis=0)).query(points, k=2)[0][:, 1]


def same_electrodes(known: Array, places: Array, path: Path | None = None) -> Indices:
    """Return the row of `known` that each of `places` means, or −1. Given their file, warn if they have moved."""
    rows = np.flatnonzero(np.isfinite(known).all(axis=1))
    # On the surface x and y tell an electrode, even if one of the files lacks the heights.
    width = 3 - all(len(np.unique(some[:, :2], axis=0)) == len(some) for some in (known[rows], places))
    distances, nearest = KDTree(known[rows, :width]).query(places[:, :width])
    gaps = np.minimum(_gaps(known[rows, :width])[nearest], _gaps(places[:, :width]))
    found = np.where(distances < NEAR * gaps, rows[nearest], -1)
    moved = np.linalg.norm(known[found] - places, axis=1)[found >= 0]
    if path and (moved > SAME_PLACE * gaps[found >= 0]).any():
        log.warning(
            f"{path}: its electrodes stand up to {moved.max():.3g} from where the survey's first file has them, and "
            "are taken to stand there. If they have truly moved, solve it by itself."
        )
    return found


def all_places(files: list[Array]) -> Array:
    """Return the first file's places, and those of the others that are new."""
    places = files[0]
    for more in files[1:]:
        places = np.vstack([places, more[same_electrodes(places, more) < 0]])
    return places
