"""The matrix among rows of cells: below its title, and without the numbers or names of its rows and columns."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rbl_fenicsx.arrays import Array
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


def find_block(rows: Sequence[Row]) -> list[int]:
    """Return the indices of the matrix's rows."""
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
    between = np.arange(first, last + 1)
    blank = between[lengths[between] == 0]
    for index in between[(lengths[between] > 0) & ~numeric[between]]:
        raise InputError(
            f"line {index + 1} interrupts the matrix ({str(next(filter(None, rows[index]), ''))[:40]!r}). Keep one "
            "frame in a file, with numbers only."
        )
    gaps = np.diff(between[lengths[between] > 0])
    if len(blank) and np.ptp(gaps[1:] if len(gaps) > 2 else gaps) > 0:
        raise InputError(
            f"line {blank[0] + 1} is empty, as between frames. Keep one frame in a file, and write nan for missing "
            "pixels."
        )
    return between[lengths[between] > 0].tolist()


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


def _columns(rows: Sequence[Row], lines: Sequence[int]) -> slice:
    """Return the columns between the rows' names, or empty ones, on the left and empty ones on the right."""
    end = max(map(filled_length, rows))
    start = next(
        (i for i in range(end) if not all(_is_blank(c) or _is_name(c) for row in rows for c in row[i : i + 1])), 0
    )
    frames = [line for line, row in zip(lines, rows, strict=True) if re.match(r"\s*frame", str(row[0]), re.I)]
    if frames[1:]:
        raise InputError(f"line {frames[1]} begins another frame. Keep one frame in a file.")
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
    columns = _columns(rows, lines)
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
