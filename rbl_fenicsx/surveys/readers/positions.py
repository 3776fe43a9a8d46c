"""Where electrodes stand: which way is up, their geometric factors, and their numbers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.electrode_arrays import is_remote
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import listed as numerals
from rbl_fenicsx.surveys.checks.identity import SAME_PLACE, same_electrodes

HIGHEST_GROUND = 9000.0  # m; a y beyond it is a northing
STRING = 100_000  # the label of R3t's electrode "2 7" is 2 × STRING + 7


class ElectrodeList(NamedTuple):
    """A survey's electrodes, in the order of their numbers.

    Attributes:
        positions: x, y and z as they were given, with 0 for what was not.
        labels: What a file of readings may call them in place of 1, 2, 3.
        buried: Marks those that the table says are below the surface.
        surface: Further points of the ground's surface.
        nominal: The positions by which a file of readings names them. NaN for those that it does not use.
        from_zero: The readings call the first electrode 0.
        has_poles: A reading uses an electrode at infinity.
    """

    size: int
    positions: Array | None = None
    labels: Array | None = None
    buried: Mask | None = None
    surface: Array | None = None
    nominal: Array | None = None
    from_zero: bool = False
    has_poles: bool = False


def y_is_height(points: Array) -> bool:
    """Tell a line or boreholes that were saved in the plane z = 0, as pyGIMLi does, from a map."""
    x, y, z = points.T
    if z.any() or not np.ptp(y) or np.abs(y).max() > HIGHEST_GROUND:
        return False
    places, counts = np.unique(x, return_counts=True)
    if len(places) < len(x):
        return bool(len(places) > 1 and y.max() <= 0 and counts.max() > np.sum(counts > 1))
    slopes = np.diff(y[np.argsort(x)]) / np.diff(places)
    return bool(np.abs(slopes).max() < 2 and np.ptp(y) < 0.5 * np.ptp(x) and np.ptp(slopes) > 0.02)


def upright(points: Array) -> Array:
    return points[:, [0, 2, 1]] if y_is_height(points) else points


def distinct_places(places: Array) -> Array:
    """Return the points among `places`, line by line and along each line."""
    points = places.reshape(-1, 3)
    points = np.unique(np.round(points[np.isfinite(points).all(axis=1)], 6) + 0.0, axis=0)
    x, y, z = points.T
    return points[np.lexsort((z, x, y) if len(set(y)) < len(set(x)) / 2 else (z, y, x))]


def _nearest(points: Array, wanted: Array) -> Indices:
    """Return the row of `points` at which each of `wanted` lies, or −1."""
    tree = KDTree(points)
    distances, rows = tree.query(wanted)
    return np.where(distances < SAME_PLACE * tree.query(np.unique(points, axis=0), k=2)[0][:, 1].min(), rows, -1)


def rows_in_table(listed: Array, named: Array) -> Indices:
    """Return the table's row for each place that the readings name.

    An instrument knows distances along its cable, and the table where the electrodes truly stand.
    """
    true = upright(listed)
    far, own = is_remote(named), np.flatnonzero(~is_remote(true))
    remote, line = np.setdiff1d(np.arange(len(true)), own), named[~far]
    along = line[:, 0] - line[0, 0]
    is_line = not np.ptp(line[:, 1]) and bool((np.diff(along) > 0).all())
    tries = [_nearest(true[own, :width], line[:, :width]) for width in (3, 2, 1)[: 2 + is_line]]
    if is_line and len(line) == len(own):
        tries.append(np.arange(len(line)))
    elif is_line and len(line) > 1:  # some take-outs were not used
        steps = along / np.diff(along).min()
        if np.abs(steps - np.round(steps)).max() < SAME_PLACE and round(steps[-1]) == len(own) - 1:
            tries.append(np.round(steps).astype(int))
    found = _nearest(true, named)
    if far.sum() == len(remote) and (found[far] < 0).any():
        found[far] = remote
    for rows in tries if (found[far] >= 0).all() else ():
        if rows.min() >= 0 and len(set(rows)) == len(rows):
            found[~far] = own[rows]
            return found
    stray = [*named[far & (found < 0)], line[np.argmin(tries[1])]][0]
    raise InputError(
        f"it names {len(named)} places, and the {len(listed)} electrodes have none at ({numerals(stray.tolist())}). "
        "List them at the same x and y or, for a line, one for each place in the order of rising x, then remote ones."
    )


def numbers_at(nominal: Array, places: Array, lines: Indices, path: Path) -> Indices:
    """Return the number of the electrode at each of `places`, and 0 for those far away."""
    near = np.isfinite(places).all(axis=-1)
    own, which = np.unique(np.round(places[near], 6), axis=0, return_inverse=True)
    numbers = np.zeros(near.shape, dtype=int)
    numbers[near] = same_electrodes(nominal, own, path)[which.ravel()] + 1
    if len(stray := np.argwhere(near & (numbers == 0))):
        row, role = stray[0]
        raise InputError(
            f"line {lines[row]}: {'abmn'[role]} stands at ({numerals(places[row, role].tolist())}), where the survey "
            "has no electrode. Correct its position, or solve this file by itself."
        )
    return numbers


def numbers_of_labels(electrodes: ElectrodeList, given: Array) -> Array:
    """Return the electrodes' numbers, for what a file of readings calls them."""
    named, labels = np.unique(given[given != 0]), electrodes.labels
    if labels is None and len(named) and named.min() > STRING:
        strings, numbers = np.divmod(named, STRING)
        if len(set(numbers)) == len(numbers):  # they count on from string to string
            return given % STRING
        labels = np.concatenate([s * STRING + 1 + np.arange(numbers[strings == s].max()) for s in np.unique(strings)])
        if len(labels) != electrodes.size:
            raise InputError(
                f"its strings have {len(labels)} electrodes, and the survey has {electrodes.size}. Give the table of "
                'electrodes a column label, with entries such as "2 7" for electrode 7 of string 2.'
            )
    if labels is None or not len(named):
        return given
    known = np.isin(given, labels)
    if known.sum() < np.isin(given, 1 + np.arange(electrodes.size)).sum() and not known[given != 0].mean() > 0.9:
        return given
    order = np.argsort(labels)
    places = order[np.minimum(np.searchsorted(labels, given, sorter=order), len(labels) - 1)]
    return np.where(given == 0, 0, np.where(known, places + 1, -given))
