"""The matrix among rows of cells: below its title, and without the numbers or names of its rows and columns."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.io.measurements.axes import points_form
from rbl_fenicsx.io.measurements.numerals import Numerals, is_missing, is_number
from rbl_fenicsx.io.measurements.table import Row, filled_length, is_summary

NO_MATRIX = "no matrix of numbers was found. Save a row of pixels on each line, or remove extent."


def _is_word(cell: object) -> bool:
    return not is_missing(cell) and not is_number(cell)


def _is_name(cell: object) -> bool:
    """Of a row, such as "Row 3" or "Y3", as against a reading that is no number, such as ">150" or "inf"."""
    return _is_word(cell) and bool(re.match(r"\s*(?!inf)[^\W\d]", str(cell), re.I))


def _is_blank(cell: object) -> bool:
    return not filled_length([cell])


def holds_pixels(row: Row) -> bool:
    """Tell pixels, even missing ones, from a title, a setting such as "Emissivity;0,95", or the names of columns."""
    length = filled_length(row)
    some = row[1 : length : length // 16 + 1]
    if not length or is_summary(row) or (_is_word(row[0]) and (length < 3 or length < 0.75 * len(row))):
        return False
    return 2 * sum(map(_is_word, some)) < max(len(some), 1)


def _labelled_starts(rows: Sequence[Row]) -> tuple[list[int], bool]:
    """Return the rows at which a label in any language begins a frame, and whether the first column names frames."""
    heads = [index for index, row in enumerate(rows) if row == rows[0]]
    top = [str(cell).strip() for cell in rows[0] if is_number(cell)]
    has_corner = not is_number(rows[0][0]) and all(is_number(row[0]) for row in rows[1:3])
    is_header = has_corner or (all(map(str.isdecimal, top)) and _counts(np.array(top, dtype=float)))
    if len(heads) > 1 and heads[1] > 2 and heads == list(range(0, len(rows), heads[1])) and is_header:
        return heads[1:], False  # the numbers or places of the columns
    labels = ["" if _is_blank(row[0]) else str(row[0]).strip() for row in rows]
    filled = [index for index, label in enumerate(labels) if label]
    changes = [index for index in range(1, len(labels)) if labels[index] != labels[index - 1]]
    again = [index for index in filled[1:] if labels[index] == labels[filled[0]]]
    words = all(_is_word(labels[index]) for index in filled)
    if words and 1 < len(filled) <= len(rows) / 2:  # Bild 1, , , Bild 2, ,
        return filled[1:], True
    if len(filled) < len(rows) - 1 or not changes:
        return [], False
    if not words and not all(labels[index].isdecimal() for index in filled):
        return [], False
    if len(changes) < len(rows) / 2:  # 1, 1, 1, 2, 2, 2
        counts = words or (
            _counts(np.array([labels[index] or "nan" for index in (0, *changes)], dtype=float))
            and not all(str(row[1]).strip().isdecimal() for row in rows if len(row) > 1)
        )
        return (changes, True) if counts else ([], False)
    counts = bool(again) and (words or _counts(np.array(labels[filled[0] : again[0]], dtype=float)))
    return again * counts, False  # 1, 2, 3, 1, 2, 3


def _parted(rows: Sequence[Row], matrix: Indices) -> list[list[int]]:
    """Cut the rows `matrix` where titles or empty lines stand between them."""
    usual_step = np.diff(matrix).min()
    blocks = [[int(matrix[0])]]
    for above, index in itertools.pairwise(matrix.tolist()):
        titled = any(map(filled_length, rows[above + 1 : index]))
        # An empty line may follow the numbers of the columns.
        if titled or (index - above > usual_step and len(blocks[-1]) > 1):
            blocks.append([])
        blocks[-1].append(index)
    return blocks


def find_frames(rows: list[list[Any]]) -> list[list[int]]:
    """Return the indices of each frame's rows, and blank the cells that name the frames."""
    lengths, sizes = np.array([filled_length(row) for row in rows]), np.array([len(row) for row in rows])
    numeric = np.array([holds_pixels(row) for row in rows])
    usual = np.bincount(sizes[numeric], weights=lengths[numeric], minlength=1).argmax()
    inside = np.flatnonzero(numeric & (sizes >= min(0.75 * usual, usual - 1)))
    if len(inside) < 2 or usual < 2:
        raise InputError(NO_MATRIX)
    first, last = inside[0], inside[-1]
    if first and points_form(2).is_header(rows[first - 1]) and not any(map(is_number, rows[first - 1])):
        raise InputError(f"line {first} heads a table with its own coordinates. Remove extent.")
    if last + 1 < len(rows) and numeric[last + 1] and not _is_word(rows[last + 1][0]):
        last += 1  # a row that was cut short
    is_title = (sizes <= 2) & (usual > 4)  # a frame's number or time
    blocks = []
    for block in _parted(
        rows, np.array([i for i in range(first, last + 1) if i == last or (numeric[i] and not is_title[i])])
    ):
        starts, named = _labelled_starts([rows[index] for index in block])
        blocks += [part.tolist() for part in np.split(np.array(block), starts)]
        for index in block if named else ():
            rows[index][0] = ""
    for above, block in itertools.pairwise(blocks):
        if len(block) != len(above):
            raise InputError(
                f"line {above[-1] + 2} interrupts the matrix, or begins another frame, but {len(above)} rows stand "
                f"above it and {len(block)} below. Give each frame all its rows, with nan for missing pixels."
            )
    return blocks


def _counts(line: Array) -> bool:
    """Return whether these are the numbers of rows or columns, from 0 or 1 and in either direction."""
    steps = set(np.diff(line).tolist())
    return steps in ({1}, {-1}) and line.min() in (0, 1)


def _is_axis(line: Array) -> bool:
    """Return whether these rise or fall evenly. A few may be missing."""
    known = np.flatnonzero(np.isfinite(line))
    steps = np.diff(line[known]) / np.diff(known)
    return bool(
        len(steps) and len(known) > 0.8 * len(line) and np.abs(steps - steps.mean()).max() < 0.2 * abs(steps.mean())
    )


def _without_numbering(pixels: Array) -> Array:
    """Drop the first row and column if they number or place the others."""
    if np.isnan(pixels[0, 0]) and _is_axis(pixels[0, 1:]) and _is_axis(pixels[1:, 0]):
        return pixels[1:, 1:]
    column = int(any(_counts(pixels[row:, 0]) and not _counts(pixels[row:, 1]) for row in (0, 1)))
    return pixels[int(_counts(pixels[0, column:]) and not _counts(pixels[1, column:])) :, column:]


def _columns(rows: Sequence[Row]) -> slice:
    """Return the columns between the rows' names, or empty ones, on the left and empty ones on the right."""
    end = max(map(filled_length, rows))
    start = next(
        (i for i in range(end) if not all(_is_blank(c) or _is_name(c) for row in rows for c in row[i : i + 1])), 0
    )
    for edge, has_more in ((start, start > 0), (end - 1, len(rows[1]) > end)):
        if has_more and 2 * sum(not filled_length(row[edge : edge + 1]) for row in rows) > len(rows):
            raise InputError("empty cells at its sides leave open how wide the image is. Write nan for missing pixels.")
    return slice(start, end)


def _numbers(cells: Row, line: int, start: int, numerals: Numerals, quick: bool) -> list[float]:
    def number(column: int, cell: object) -> float:
        with at(f"line {line}, column {start + column + 1}"):
            return numerals(cell)

    if quick:
        with suppress(ValueError):
            return [float(str(cell).replace(",", ".") or "nan") for cell in cells]
    return [number(column, cell) for column, cell in enumerate(cells)]


def to_matrix(rows: Sequence[Row], block: Sequence[int], usual_marks: str, quick: bool) -> Array:
    """Return the pixels in the rows `block`.

    Args:
        quick: The cells are text with one decimal mark, and no other mark.
    """
    rows, lines = [rows[index] for index in block], [index + 1 for index in block]
    columns = _columns(rows)
    cells = [row[columns] for row in rows]
    numerals = Numerals((cell for row in (cells[:3] if quick else cells) for cell in row), usual_marks)
    corner = cells[0][0] if cells[0] else None
    if _is_word(corner):  # such as "Row" or "y\x"
        cells[0] = [None, *cells[0][1:]]
    pixels = np.empty((len(rows), columns.stop - columns.start))
    for place, (row, line) in enumerate(zip(cells, lines, strict=True)):
        numbers = _numbers(row, line, columns.start, numerals, quick)
        if (
            place == 0
            and filled_length(row) == pixels.shape[1] - 1
            and _counts(np.array(numbers[: filled_length(row)]))
        ):
            numbers = [np.nan, *numbers[: filled_length(row)]]  # there is no cell above the rows' numbers
        if len(numbers) < pixels.shape[1]:
            raise InputError(
                f"line {line} has {len(numbers)} cells, and others have {pixels.shape[1]}. Copy the file again, or "
                "write nan for missing pixels. If commas mark both columns and decimals, save it with semicolons."
            )
        pixels[place] = numbers
    inner = _without_numbering(pixels)
    if _is_word(corner) and len(inner) == len(pixels):
        raise InputError(f"line {lines[0]}: {str(corner)[:40]!r} is not a number. Correct it, or write nan.")
    return inner
