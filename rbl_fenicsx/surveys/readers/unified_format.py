"""The unified data format of pyGIMLi and BERT: a count and rows each of electrodes, readings and the surface.

Tokens and units are those of resistivity.net's description, and of pyGIMLi's core/src/bert/bertDataContainer.cpp.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left
from rbl_fenicsx.io.measurements.headings import Heading
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.readers.columns import APPARENT, LENGTHS, names_electrodes, tidied
from rbl_fenicsx.surveys.readers.listing import Line, Listing, numbers_of, require_filled, table_of

_COUNT = re.compile(r"(\d{1,9})\s*(#.*)?")
_SAME = {"v": "u", "rho": "r", "imp": "r", "z": "r", "resistance": "r", "err": "std", "error": "std"}
_SAME |= dict.fromkeys(APPARENT, "rhoa")
_UNITS: dict[str, dict[str, float]] = {
    "i": {"": 1, "a": 1, "ma": 1e-3, "ua": 1e-6, "μa": 1e-6},
    "u": {"": 1, "v": 1, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6},
    "r": {"": 1, "ohm": 1},
    "rhoa": {"": 1, "ohm": 1, "ohmm": 1, "ohmmeter": 1},
    "std": {"": 1, "1": 1, "%": 1, "ohm": 1},
    "k": {"": 1, "m": 1},
}
_TOKENS = {*"xyzabmn", *_SAME, *_UNITS, "valid", "ip", "iperr", "sp"}


def is_unified(lines: list[Line]) -> bool:
    plain = [line for _, line in lines[:400] if line[0] != "#"]
    if not plain or not _COUNT.fullmatch(plain[0]):
        return False
    return len(plain) < len(lines[:400]) or any(len(line.split()) in (2, 3) for line in plain[1:2])


def _block(
    path: Path,
    lines: Iterator[Line],
    count: Line,
    what: str,
    are_tokens: Callable[[list[str]], bool],
    usual: dict[int, str],
) -> tuple[list[Heading], Array, Indices]:
    """Read the comment that names the columns, and so many rows. `usual` has the columns if there is no comment."""
    start, match = count[0], _COUNT.fullmatch(count[1])
    if not match or not int(match[1]):
        place = f"line {start} should be the number of {what}" if start else f"it ends before the number of {what}"
        raise InputError(f"{place}. Check the counts, or copy the file again.")
    tokens, rows = list[str](), []
    for number, line in lines:
        if row := line.partition("#")[0].split():
            rows.append((number, row))
        elif not rows and are_tokens([Heading.of(word).key for word in line.lstrip("#").split()]):
            tokens = line.lstrip("#").split()
        if len(rows) == int(match[1]):
            break
    widths = [len(row) for _, row in rows]
    if len(rows) < int(match[1]) or (widths[0] > 1 and 1 in widths):
        found = widths.index(1) if 1 in widths[1:] else len(rows)
        raise InputError(
            f"line {start} announces {match[1]} {what}, and {found} follow. Correct the count, or copy the file again."
        )
    width = max(set(widths), key=lambda own: (widths.count(own), own))
    if len(tokens) > width and Heading.of(tokens[width]).key not in _TOKENS:  # a remark follows them
        tokens = tokens[:width]
    if not (tokens := tokens or usual.get(width, "").split()):
        raise InputError(
            f'line {rows[0][0]}: the columns have no names. Put a line such as "# {usual[max(usual)]}" above.'
        )
    return [*map(Heading.of, tokens)], numbers_of(path, tokens, rows), np.array([number for number, _ in rows])


def _next_count(lines: Iterator[Line], at_end: str = "") -> Line:
    return next(((number, line) for number, line in lines if line[0] != "#"), (0, at_end))


def _points(path: Path, lines: Iterator[Line], count: Line, what: str) -> Array:
    usual = {1: "x", 2: "x z", 3: "x y z"}
    headings, numbers, rows = _block(path, lines, count, what, lambda keys: keys[:1] in (["x"], ["y"], ["z"]), usual)
    points = np.zeros((len(numbers), 3))
    for heading, column in zip(headings, numbers.T, strict=True):
        if heading.key not in tuple("xyz"):
            log.warning(f'{path}: the column "{heading.text}" of the {what} is not used. Give positions as x, y and z.')
        elif heading.unit.lower() not in LENGTHS:
            raise InputError(f'the unit of "{heading.text}" is not known. Give the positions in m.')
        else:
            points[:, "xyz".index(heading.key)] = LENGTHS[heading.unit.lower()] * column
    require_filled(points, rows, "a coordinate")
    return points


def read_positions(path: Path, all_lines: list[Line]) -> Array:
    lines = iter(all_lines)
    return _points(path, lines, _next_count(lines), "electrodes")


def _in_si_units(heading: Heading, column: Array) -> tuple[Heading, Array]:
    key = _SAME.get(heading.key, heading.key)
    if key not in _UNITS:
        return heading, column
    if (size := _UNITS[key].get(heading.unit.lower())) is None:
        raise InputError(f'the unit of "{heading.text}" is not known. Convert it to SI units.')
    if key == "std":
        return Heading(heading.text, key, heading.unit or "1"), column
    return Heading(heading.text, key, ""), np.where(column == 0, np.nan, size * column)


def read_unified(path: Path, all_lines: list[Line]) -> Listing:
    lines = iter(all_lines)
    positions = _points(path, lines, _next_count(lines), "electrodes")
    count = _next_count(lines)
    if count[0] and not _COUNT.fullmatch(count[1]):
        raise InputError(
            f"line {count[0]}: more than the {len(positions)} announced electrodes follow. Correct the count."
        )
    usual = {4: "a b m n", 5: "a b m n rhoa", 6: "a b m n rhoa err"}
    headings, numbers, rows = _block(path, lines, count, "readings", names_electrodes, usual)
    count, surface = _next_count(lines, "0"), None
    if not (match := _COUNT.fullmatch(count[1])):
        raise InputError(f"line {count[0]}: more than the {len(rows)} announced readings follow. Correct the count.")
    if int(match[1]):
        surface = _points(path, lines, count, "points of the surface")
        left(f"{len(surface)} further points of the surface")
    if (rest := _next_count(lines, "0"))[1].strip("0"):
        raise InputError(f"line {rest[0]}: more follows the end of the readings. Keep one set of readings in a file.")
    columns = [_in_si_units(*pair) for pair in zip(tidied(headings), numbers.T, strict=True)]
    # pyGIMLi writes zeros for what it does not have.
    filled = {
        heading: values for heading, values in columns if heading.key not in _UNITS or np.nan_to_num(values).any()
    }
    if len({heading.text for heading in headings}) < len(headings):
        raise InputError(f"two columns above line {rows[0]} have the same name. Rename one.")
    return Listing("unified format", table_of(path, filled, rows), positions, surface)
