"""The input files of Res2DInv: its named arrays, the general array and boreholes."""

import re
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import ndimage

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.electrode_arrays import is_remote
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, used
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.checks.identity import SAME_PLACE
from rbl_fenicsx.surveys.half_space import ground_over, half_space_factors
from rbl_fenicsx.surveys.readers.listing import (
    NUMBER,
    Line,
    Listing,
    Placing,
    are_numbers,
    cells,
    numbers_of,
    require_filled,
    table_of,
)
from rbl_fenicsx.surveys.readers.positions import distinct_places

_FAR = np.nan
# The distances of a, b, m and n from the first electrode, in units of the spacing a, as offset + factor × n.
_ARRAYS = {
    1: ("Wenner", (0, 3, 1, 2), None),
    2: ("pole-pole", (0, _FAR, 1, _FAR), None),
    3: ("dipole-dipole", (1, 0, 1, 2), (0, 0, 1, 1)),
    4: ("Wenner beta", (1, 0, 2, 3), None),
    5: ("Wenner gamma", (0, 2, 1, 3), None),
    6: ("pole-dipole", (0, _FAR, 0, 1), (0, 0, 1, 1)),
    7: ("Schlumberger", (0, 1, 0, 1), (0, 2, 1, 1)),
}
_GENERAL, _BOREHOLES = (11, 15), (12, 13)
_ZEROS = "0.,; \t"  # a file ends with some
_ROLES = {2: [0, 2], 3: [0, 2, 3], 4: [0, 1, 2, 3]}


def _body(lines: list[Line]) -> list[Line]:
    """Return the lines below the title, which may be blank."""
    lines = [line for line in lines if line[1][0] != ";"]
    return lines[1:] if lines and (lines[0][0] == 1 or not are_numbers(cells(lines[0][1]))) else lines


def is_res2dinv(lines: list[Line]) -> bool:
    head = [line for _, line in _body(lines[:400])]
    if len(head) < 5 or not re.fullmatch(rf"{NUMBER}[\s,;]*", head[0]) or not re.fullmatch(r"\d\d?[\s,;]*", head[1]):
        return False
    flags = [line.strip(",; \t") for line in head[2:14]]
    has_flags = any(first in ("0", "1", "2") and second in ("0", "1") for first, second in pairwise(flags))
    return has_flags and not any(line[0] == "#" for line in head) and len(cells(head[0])) == 1


class _Reader:
    def __init__(self, path: Path, lines: list[Line]) -> None:
        self.path, self._lines, self._next = path, lines, 0

    @property
    def ahead(self) -> str:
        return self._lines[self._next][1] if self._next < len(self._lines) else ""

    @property
    def at_words(self) -> bool:
        return bool(self.ahead) and not are_numbers(cells(self.ahead)[:1])

    def line(self, what: str) -> Line:
        if not self.ahead:
            raise InputError(f"it ends after line {self._lines[-1][0]}, before {what}. Copy the file again.")
        self._next += 1
        return self._lines[self._next - 1]

    def whole_number(self, what: str, allowed: range = range(1, 10**9)) -> int:
        while self.at_words:
            self.line(what)
        number, line = self.line(what)
        if not re.fullmatch(r"\d+(\.0*)?[\s,;]*([^\d\s,;.+-].*)?", line) or int(float(cells(line)[0])) not in allowed:
            raise InputError(f"line {number} should be {what}. Correct it, or the count above it.")
        return int(float(cells(line)[0]))

    def rows(self, count: int, what: str) -> list[tuple[int, list[str]]]:
        rows: list[tuple[int, list[str]]] = []
        while len(rows) < count:
            number, line = self.line(f"the last {count - len(rows)} of {count} {what}")
            if len(cells(line)) < 2:
                raise InputError(
                    f"line {number}: only {len(rows)} of the {count} announced {what} precede it. Correct the count."
                )
            rows.append((number, cells(line)))
        return rows


def _snapped(x: Array, spacing: float) -> Array:
    """Join the positions that differ only because a fractional n or a midpoint was rounded."""
    values = np.unique(x[np.isfinite(x)])
    group = np.cumsum(np.append(True, np.diff(values) > SAME_PLACE * spacing)) - 1
    places = group[np.minimum(np.searchsorted(values, x), len(values) - 1)]
    middles = ndimage.median(x[np.isfinite(x)], places[np.isfinite(x)], np.arange(group[-1] + 1))
    return np.where(np.isfinite(x), np.array(middles)[places], np.nan)


def _along_line(array: int, numbers: Array, at_middle: bool, spacing: float) -> Array:
    """Return the x of a, b, m and n for rows of x, a and n."""
    _, offsets, factors = _ARRAYS[array]
    x, a = numbers[:, :1], numbers[:, 1:2]
    n = numbers[:, 2:3] if factors else np.zeros_like(x)
    steps = a * (offsets + np.abs(n) * (factors or 0))
    span = np.nanmax(steps, axis=1, keepdims=True)
    steps = np.where(n < 0, span - steps, steps)  # the reverse pole-dipole
    if not at_middle:
        return _snapped(x + steps, spacing)
    # Programs differ on whether the far end of the dipole counts for a pole-dipole's middle. The wrong choice
    # scatters the electrodes.
    middles = [span / 2, (steps[:, :1] + steps[:, 2:3]) / 2][: 1 + (array == 6)]
    choices = [_snapped(x - middle + steps, spacing) for middle in middles]
    return min(choices, key=lambda x: (len(np.unique(x)), round(np.nanmean(np.abs(np.sin(np.pi * x / spacing))), 2)))


def _general_rows(path: Path, rows: list[tuple[int, list[str]]], names: list[str]) -> tuple[Array, Array]:
    """Return the places of a, b, m and n, and the columns `names` that follow them."""
    whole = []
    for number, row in rows:
        roles = _ROLES.get(int(float(row[0])) if are_numbers(row[:1]) else 0)
        if roles is None or len(row) < 1 + 2 * len(roles) + len(names):
            raise InputError(
                f"line {number} should have 2, 3 or 4, then x and z of so many electrodes, then {', '.join(names)}. "
                "Correct it."
            )
        places = ["nan"] * 8
        for order, role in enumerate(roles):
            places[2 * role : 2 * role + 2] = row[1 + 2 * order : 3 + 2 * order]
        whole.append((number, [*places, *row[1 + 2 * len(roles) :]]))
    further = min(len(row) for _, row in whole) - 8 - len(names) if "ip" in names else 0  # the gates of IP
    names = [*(axis + role for role in "abmn" for axis in "xz"), *names[:2], *["ip"] * further, *names[2:]]
    numbers = numbers_of(path, names, whole)
    return np.insert(numbers[:, :8].reshape(-1, 4, 2), 1, 0.0, axis=2), numbers[:, 8:]


def _horizontal(path: Path, along: Array, z: Array) -> Array:
    """Return the x of points whose distances were taped along the ground."""
    squares = np.diff(along) ** 2 - np.diff(z) ** 2
    if (squares <= 0).any():
        log.warning(
            f"{path}: it gives distances along the ground, but after {along[np.argmax(squares <= 0)]:g} the height "
            "changes by more than that. The distances are taken to be horizontal."
        )
        return along
    return along[0] + np.append(0, np.cumsum(squares**0.5))


def _on_the_line(places: Array) -> Array:
    points = distinct_places(places)
    return points[~is_remote(points)]


def _along(at: Array, along: Array, x: Array) -> Array:
    return np.interp(at, along, x) + at - np.clip(at, along[0], along[-1])


def _topography(reader: _Reader, is_taped: bool) -> Placing | None:
    """Return what puts places on the surface that follows the readings, if one does."""
    if not (kind := reader.whole_number("0, 1 or 2 for the topography", range(3))):
        return None
    rows = reader.rows(reader.whole_number("the number of points of the topography"), "points of the topography")
    points = numbers_of(reader.path, "xz", rows)
    require_filled(points, (number for number, _ in rows), "a coordinate")
    first = reader.whole_number("the point at the first electrode", range(len(rows) + 1)) if reader.ahead else 1
    x, z = points.T
    if (np.diff(x) <= 0).any():
        raise InputError(f"line {rows[np.argmax(np.diff(x) <= 0) + 1][0]}: x does not rise. Sort the topography.")
    first, along = max(first - 1, 0), x
    if kind == 2:
        x = _horizontal(reader.path, along, z)
        along = along if is_taped else x
    elif is_taped:
        along = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(z))))
        along += x[first] - along[first]
    used(f"{len(rows)} points of topography")

    def placed(places: Array) -> Array:
        line, at = _on_the_line(places)[:, 0], places[..., 0]
        if abs(shift := along[first] - line.min()) > SAME_PLACE * np.ptp(line) / len(line):
            # Readings that begin later may only lack their first electrodes.
            has_own_origin = shift > 0 or line.max() > along[-1] + 0.5 * np.diff(along).max(initial=0)
            log.warning(
                f"{reader.path}: its topography has the first electrode at point {first + 1}, x = {along[first]:g}, "
                f"and its readings begin at x = {line.min():g}. They were "
                f"{'moved to begin at that point' if has_own_origin else 'left there'}; if that is wrong, correct it."
            )
            at = at + shift * has_own_origin
        return np.stack([_along(at, along, x), 0 * at, np.interp(at, along, z)], axis=-1)

    return placed


def _taped(path: Path, places: Array) -> Array:
    along, _, z = _on_the_line(places).T
    return np.stack([_along(places[..., 0], along, _horizontal(path, along, z)), places[..., 1], places[..., 2]], -1)


def _skip_remote(reader: _Reader) -> None:
    if reader.ahead.lower().startswith("remote"):
        while reader.at_words or len(cells(reader.ahead)) > 1:
            reader.line("the number of readings")
        log.warning(
            f"{reader.path}: the remote electrodes are taken to be infinitely far away, not where it lists them."
        )


def read_res2dinv(path: Path, lines: list[Line]) -> Listing:
    reader = _Reader(path, _body(lines))
    spacing = abs(float(cells(reader.line("the spacing")[1])[0])) or 1.0
    array = reader.whole_number("the array's number")
    if array not in (*_ARRAYS, *_GENERAL, *_BOREHOLES):
        raise InputError(
            f"Res2DInv's array {array} is not read. Export it as a general array or, if electrodes stand off the line, "
            "as a table headed xa,ya,xb,yb,xm,ym,xn,yn,rhoa."
        )
    in_ohms = array == 13
    if array in _GENERAL:
        reader.whole_number("the sub-array's number", range(100))
        in_ohms = reader.at_words and bool(
            reader.whole_number("0 for apparent resistivity or 1 for resistance", range(2))
        )
    _skip_remote(reader)
    has_kind = "geometric factor" in reader.ahead.lower()
    is_sloping = has_kind and reader.whole_number("0 or 1 for the type of geometric factor", range(2))
    count = reader.whole_number("the number of readings")
    x_kind = reader.whole_number("0, 1 or 2 for the meaning of x", range(3))
    names = ["r" if in_ohms else "rhoa"]
    if reader.whole_number("0 or 1 for induced polarisation", range(2)):
        names.append("ip")
        for _ in range(3):
            reader.line("the readings")
    if has_errors := reader.ahead.lower().startswith("error"):
        reader.whole_number("0, for errors in the readings' unit", range(1))
        names += ["std", "iperr"][: len(names)]
    while array in _BOREHOLES and not reader.line('"Measured Data"')[1].lower().startswith("measured"):
        pass
    rows = reader.rows(count, "readings")
    numbered = [number for number, _ in rows]
    if array in _ARRAYS:
        leading = ["x", "a", "n"][: 2 + bool(_ARRAYS[array][2])]
        numbers = numbers_of(path, leading + names, rows)
        require_filled(numbers[:, : len(leading)], numbered, "a position")
        x, values = _along_line(array, numbers, x_kind == 1, spacing), numbers[:, len(leading) :]
        places = np.stack([x, 0 * x, 0 * x], axis=2)
    else:
        places, values = _general_rows(path, rows, names)
    is_taped, ground = array in _ARRAYS or x_kind == 2, None
    if array in _BOREHOLES:
        places, is_taped, ground = places * [1, 1, -1], False, 0.0  # z is a depth
    elif (ground := ground_over(distinct_places(places))) is not None:
        is_taped = False
    placing: Placing = partial(_taped, path) if is_taped else np.asarray
    if not reader.ahead:
        log.warning(
            f"{path}: it ends in line {numbered[-1]} without its closing zeros. If it is cut off, copy it again."
        )
    elif len(cells(reader.ahead)) > 1 and not reader.at_words:
        if (line := reader.line(""))[1].strip(_ZEROS):
            raise InputError(f"line {line[0]}: more than the {count} announced readings follow. Correct the count.")
    else:
        placing = _topography(reader, is_taped) or placing
    if is_taped and np.ptp(distinct_places(placing(places))[:, 2]):
        used("distances along the ground made horizontal")
    stated = placing(places) * [1, 1, is_sloping] if has_kind and ground is None else places * [1, 1, not is_taped]
    while reader.ahead:
        if (line := reader.line(""))[1].strip(_ZEROS):
            log.warning(f"{path}: what follows from line {line[0]} on, such as fixed regions or water, is not used.")
            break
    if "ip" in names:
        left("the induced polarisation")
    columns = {axis + role: places[:, j, i] for i, axis in enumerate("xyz") for j, role in enumerate("abmn")}
    columns |= {names[0]: values[:, 0], "k": half_space_factors(stated, ground)}
    if has_errors:
        columns["std"] = values[:, -2 if "ip" in names else -1]
    kind = _ARRAYS[array][0] if array in _ARRAYS else "general array" if array in _GENERAL else "boreholes"
    return Listing(f"Res2DInv, {kind}", table_of(path, columns, numbered), placing=placing)
