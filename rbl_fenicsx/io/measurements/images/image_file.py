"""A camera's matrix of pixels, as text, a spreadsheet, TIFF or NPY. The first row is the top."""

import csv
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.csv_table import SEPARATORS, check_complete
from rbl_fenicsx.io.measurements.images.matrix_cells import NO_MATRIX, find_block, holds_pixels, to_matrix
from rbl_fenicsx.io.measurements.numerals import is_number
from rbl_fenicsx.io.measurements.table import HEADER_WITHIN, Row, filled_length
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, read_sheets
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.notices import log

MOST_PIXELS = 4096**2
TIFF_SUFFIXES = (".tif", ".tiff")
GIVE_EXTENT = "Place it with extent = [left, right, bottom, top] in data."
_SUBFILE_TYPE, _COMPRESSION, _SAMPLE_FORMAT, _GDAL_NO_DATA = 254, 259, 339, 42113  # TIFF tags


def _check_size(pixels: float) -> None:
    if pixels > MOST_PIXELS:
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels (4096 × 4096). Crop it, or bin it.")


def _check_encoding(path: Path, mode: str, tags: Mapping[int, object]) -> None:
    """Refuse what Pillow would decode to other numbers without a word."""
    with path.open("rb") as file:
        swapped_twice = file.read(2) == b"MM" and tags.get(_COMPRESSION, 1) != 1 and mode in ("F", "I")
    if swapped_twice or (mode == "L" and tags.get(_SAMPLE_FORMAT) == 2):
        kind = "compressed big-endian numbers" if swapped_twice else "signed bytes"
        raise InputError(f"a TIFF of {kind} is not read. Save it as 32-bit floats without compression.")


def _read_tiff(path: Path) -> Array:
    from PIL import Image, ImageSequence, TiffImagePlugin

    # Pillow can unpack doubles, which NumPy's users write, but does not list them.
    for order, layout in ((b"II", "F;64F"), (b"MM", "F;64BF")):
        TiffImagePlugin.OPEN_INFO.setdefault((order, 1, (3,), 1, (64,), ()), ("F", layout))
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["TIFF"]) as image:
            _check_size(image.width * image.height)
            if len(image.getbands()) > 1 or image.mode in ("P", "1"):
                raise InputError("it holds colours, not readings. Export the temperatures as a 32-bit TIFF or as CSV.")
            _check_encoding(path, image.mode, image.getexif())
            pixels = np.asarray(image).copy()
            marker = image.getexif().get(_GDAL_NO_DATA, "nan")
            for page in ImageSequence.Iterator(image):
                if page.tell() and not page.getexif().get(_SUBFILE_TYPE):  # which would mark a preview or a mask
                    raise InputError("it holds several frames. Save the one that you want, or their mean.")
    except Image.DecompressionBombError:
        _check_size(np.inf)
    except Image.UnidentifiedImageError:
        raise InputError(
            "it is damaged, or not a TIFF with one band of integers or floats. Save it so, or as CSV or NPY."
        ) from None
    if pixels.dtype.kind != "f":
        log.warning(f"{path}: its whole numbers are taken as they are. If they are a camera's counts, convert them.")
    marked = pixels == (pixels.dtype.type if pixels.dtype.kind == "f" else float)(marker)
    return np.where(marked, np.nan, pixels.astype(float))


def _read_npy(path: Path) -> Array:
    pixels = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_size(pixels.size)
    if pixels.ndim != 2 or pixels.dtype.kind not in "fiu":
        raise InputError(f"an array of shape {pixels.shape} and type {pixels.dtype} is no image. Save one matrix.")
    return np.array(pixels, dtype=float)


def _cells(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(lines: Sequence[str]) -> str:
    """Return the separator that cuts the longer lines into the most numbers."""
    sample = [line[:2000] for line in sorted(lines[:: len(lines) // HEADER_WITHIN + 1], key=len)[-5:]]
    counts = {mark: sum(max(sum(map(is_number, _cells(line, mark))) - 1, 0) for line in sample) for mark in SEPARATORS}
    return max(counts, key=counts.__getitem__)


def _read_text(path: Path, fast: bool) -> Array:
    _check_size(path.stat().st_size / 64)  # 32 characters of UTF-16 a pixel, which no number needs
    text = read_text(path)
    lines = text.rstrip("\n").split("\n")
    separator = _separator(lines)
    long = [line for line in lines if len(line) > len(lines[len(lines) // 2]) / 2]
    _check_size((len(long) - HEADER_WITHIN // 10) * (len(_cells(lines[len(lines) // 2], separator)) - 2))
    rows = [[] if line.lstrip().startswith(("# ", "%", "//")) else _cells(line, separator) for line in lines]
    block = find_block(rows)
    if not text.endswith("\n") and block[-1] == len(lines) - 1:
        check_complete(lines, [rows[index] for index in block[-200:]])
    body = "".join("".join(rows[index][1:]) for index in block)
    if separator == "," and "." not in body and "," not in body and _are_split_decimals([rows[i] for i in block[1:]]):
        raise InputError("its commas seem to mark both columns and decimals. Save it with semicolons.")
    quick = fast and "_" not in body and ("," not in body or ("." not in body and separator != ","))
    return to_matrix(rows, block, "." if separator == "," else ".,", quick)


def _are_split_decimals(rows: Sequence[Row]) -> bool:
    """Cut in two, numbers leave every other column with leading zeros or with no likeness to its neighbours."""
    with suppress(ValueError):
        numbers = np.array([row[1 : filled_length(rows[0])] for row in rows[:50]], dtype=float)
        if numbers.shape[1] > 3:
            near, far = (np.median(np.abs(numbers[:, step:] - numbers[:, :-step])) for step in (1, 2))
            rough = sorted(np.abs(np.diff(numbers[:, start::2], axis=0)).mean() for start in (0, 1))
            return bool(near > 3 * far + 1 or rough[1] > 5 * rough[0] + 0.5)
    return False


def _read_sheet(path: Path, sheet: str | None) -> Array:
    sheets = {
        name: rows for name, rows in read_sheets(path, sheet, _check_size).items() if sum(map(holds_pixels, rows)) > 1
    }
    if len(sheets) != 1:
        raise InputError(
            f'the sheets {", ".join(sheets)} all hold numbers. Choose one with sheet = "..." in data.'
            if sheets
            else NO_MATRIX
        )
    (rows,) = sheets.values()
    width = max(map(len, rows))
    rows = [[*row, *[None] * (width - len(row))] for row in rows]
    block = find_block(rows)
    return to_matrix(rows, block, ".", quick=False)


def read_pixels(path: Path, sheet: str | None = None, fast: bool = True) -> Array:
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        pixels = _read_tiff(path)
    elif suffix == ".npy":
        pixels = _read_npy(path)
    else:
        pixels = _read_sheet(path, sheet) if suffix in XLSX_SUFFIXES else _read_text(path, fast)
    _check_size(pixels.size)
    if min(pixels.shape) < 2:
        raise InputError(NO_MATRIX)
    return pixels


def pixel_centres(shape: tuple[int, ...], extent: Sequence[float], path: Path) -> Array:
    """Return a row for each pixel, in the order in which the matrix is read."""
    (height, width), (left, right, bottom, top) = shape, extent
    across, down = (right - left) / width, (bottom - top) / height
    aspect, stretch = abs((right - left) / (top - bottom)), abs(across / down)
    one_off = [(width + 1) / height, (width - 1) / height, width / (height + 1), width / (height - 1)]
    if not np.isclose(stretch, 1) and np.isclose(one_off, aspect, atol=0).any():
        log.warning(
            f"{path}: it was read as {width} × {height} pixels, and extent would suit one row or column more or fewer. "
            "Check its sides, and write nan for missing pixels."
        )
    elif not 1 / 3 < stretch < 3:
        log.warning(
            f"{path}: extent makes its {width} × {height} pixels {abs(across):.3g} wide and {abs(down):.3g} high. "
            "Check that it reads left, right, bottom, top, and that the file is an image."
        )
    x, y = left + across * (np.arange(width) + 0.5), top + down * (np.arange(height) + 0.5)
    return np.column_stack([np.tile(x, height), np.repeat(y, width)])
