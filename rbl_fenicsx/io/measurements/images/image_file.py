"""A camera's matrix of pixels, as text, a spreadsheet, TIFF or NPY. The first row is the top."""

import csv
import re
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, used
from rbl_fenicsx.io.measurements.csv_table import SEPARATORS, check_complete
from rbl_fenicsx.io.measurements.images.matrix_cells import NO_MATRIX, find_frames, holds_pixels, to_matrix
from rbl_fenicsx.io.measurements.no_data import equals
from rbl_fenicsx.io.measurements.numerals import is_number
from rbl_fenicsx.io.measurements.table import HEADER_WITHIN, Row, filled_length
from rbl_fenicsx.io.measurements.xlsx_table import XLSX_SUFFIXES, markers_above, note_sheet, read_sheets
from rbl_fenicsx.io.text import read_text
from rbl_fenicsx.notices import log

MOST_PIXELS = 4096**2
TIFF_SUFFIXES = (".tif", ".tiff")
GIVE_EXTENT = "Place it with extent = [left, right, bottom, top] in data."
_SUBFILE_TYPE, _OLD_SUBFILE_TYPE, _COMPRESSION, _PHOTOMETRIC, _DESCRIPTION = 254, 255, 259, 262, 270  # TIFF tags
_SAMPLE_FORMAT, _GDAL_NO_DATA = 339, 42113
_PREVIEW_OR_MASK = 0b101  # of the subfile's type; the bit between them marks a page of several

Pixels = Callable[[], Array]


def _check_size(pixels: float) -> None:
    if pixels > MOST_PIXELS:
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels (4096 × 4096). Crop it, or bin it.")


def _check_encoding(big_endian: bool, mode: str, tags: Mapping[int, object]) -> None:
    """Refuse what Pillow would decode to other numbers without a word."""
    doubts = {
        "compressed big-endian numbers": big_endian and tags.get(_COMPRESSION, 1) != 1 and mode in ("F", "I"),
        "signed bytes": mode == "L" and tags.get(_SAMPLE_FORMAT) in (2, (2,)),
        "bytes in which 0 is white": mode == "L" and tags.get(_PHOTOMETRIC) == 0,
    }
    for kind in filter(doubts.get, doubts):
        raise InputError(f"a TIFF of {kind} is not read. Save it as 32-bit floats without compression.")


@contextmanager
def _decoding() -> Iterator[None]:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Image.DecompressionBombError:
        _check_size(np.inf)
    except Image.UnidentifiedImageError:
        raise InputError(
            "it is damaged, or not a TIFF with one band of integers or floats. Save it so, or as CSV or NPY."
        ) from None


class _Tiff:
    """Stays open, since finding a page anew means passing all before it."""

    def __init__(self, path: Path) -> None:
        from PIL import Image, ImageSequence, TiffImagePlugin

        # Pillow can unpack doubles, which NumPy's users write, but does not list them.
        for order, layout in ((b"II", "F;64F"), (b"MM", "F;64BF")):
            TiffImagePlugin.OPEN_INFO.setdefault((order, 1, (3,), 1, (64,), ()), ("F", layout))
        # Given a path, Pillow maps the file to memory, and then scrambles an image that is stored on its side.
        self._path, file = path, path.open("rb")
        weakref.finalize(self, file.close)
        self._big_endian = file.read(2) == b"MM"
        with _decoding():
            self._image = cast(Any, Image.open(file, formats=["TIFF"]))
            stated = re.search(r"^images=(\d+)", str(self._image.tag_v2.get(_DESCRIPTION)), re.M)
            self._marker = self._image.tag_v2.get(_GDAL_NO_DATA, "nan")
            previews = [
                self._image.tag_v2.get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK
                or self._image.tag_v2.get(_OLD_SUBFILE_TYPE) == 2
                for _ in ImageSequence.Iterator(self._image)
            ]
        self.pages = [page for page, preview in enumerate(previews) if not preview] or [0]
        if stated and int(stated[1]) > len(previews):  # as ImageJ saves a very large stack
            raise InputError(f"it holds {stated[1]} frames, but lists only {len(previews)}. Save each in a file.")
        if len(self.pages) < len(previews):
            left(f"{counted(len(previews) - len(self.pages), 'page')} with a preview or a mask")

    def read(self, page: int) -> Array:
        image = self._image
        with _decoding():
            image.seek(page)
            _check_size(image.width * image.height)
            if len(image.getbands()) > 1 or image.mode in ("P", "1"):
                raise InputError("it holds colours, not readings. Export the temperatures as a 32-bit TIFF or as CSV.")
            _check_encoding(self._big_endian, image.mode, image.tag_v2)
            marker = float(image.tag_v2.get(_GDAL_NO_DATA, self._marker))
            pixels = np.array(image)
        if pixels.dtype.kind != "f":
            log.warning(
                f"{self._path}: its whole numbers are taken as they are. If they are a camera's counts, convert them."
            )
        return _without_declared(pixels.astype(float), [marker])


def _without_declared(pixels: Array, markers: Sequence[float]) -> Array:
    if (marked := equals(pixels, markers)).any():
        left(f"{counted(marked.sum(), 'pixel')} with the declared no-data value")
    return np.where(marked, np.nan, pixels)


def _npy_frames(path: Path) -> list[Pixels]:
    stack = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_size(np.prod(stack.shape[-2:]))
    # A last axis of three or four holds colours.
    if (
        not (stack.ndim == 2 or (stack.ndim == 3 and stack.shape[2] > 4))
        or stack.dtype.kind not in "fiu"
        or not stack.size
    ):
        raise InputError(
            f"an array of shape {stack.shape} and type {stack.dtype} is no image. Save one matrix, or a stack of "
            "them along the first axis."
        )
    return [partial(np.array, frame, dtype=float) for frame in stack.reshape(-1, *stack.shape[-2:])]


def _cells(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(lines: Sequence[str]) -> str:
    """Return the separator that cuts the longer lines into the most numbers."""
    sample = [line[:2000] for line in sorted(lines[:: len(lines) // HEADER_WITHIN + 1], key=len)[-5:]]
    counts = {mark: sum(max(sum(map(is_number, _cells(line, mark))) - 1, 0) for line in sample) for mark in SEPARATORS}
    counts[" "] -= len(sample) * any(counts[mark] for mark in counts if mark != " ")  # for a label such as Frame 1
    return max(counts, key=counts.__getitem__)


def _text_frames(path: Path, fast: bool) -> list[Pixels]:
    _check_size(path.stat().st_size / 64)  # 32 characters of UTF-16 a pixel, which no number needs
    text = read_text(path)
    lines = text.rstrip("\n").split("\n")
    separator = _separator(lines)
    long = [line for line in lines if len(line) > len(lines[len(lines) // 2]) / 2]
    _check_size((len(long) - HEADER_WITHIN // 10) * (len(_cells(lines[len(lines) // 2], separator)) - 2))
    rows = [[] if line.lstrip().startswith(("# ", "%", "//")) else _cells(line, separator) for line in lines]
    blocks = find_frames(rows)
    markers = markers_above([[line] for line in lines[: blocks[0][0]]])

    def read(block: list[int]) -> Array:
        if not text.endswith("\n") and block[-1] == len(lines) - 1:
            check_complete(lines, [rows[index] for index in block[-200:]])
        body = "".join("".join(rows[index][1:]) for index in block)
        has_marks = "." in body or "," in body
        if separator == "," and not has_marks and _are_split_decimals([rows[index] for index in block[1:]]):
            raise InputError("its commas seem to mark both columns and decimals. Save it with semicolons.")
        quick = fast and "_" not in body and ("," not in body or ("." not in body and separator != ","))
        return _without_declared(to_matrix(rows, block, "." if separator == "," else ".,", quick), markers)

    return [partial(read, block) for block in blocks]


def _are_split_decimals(rows: Sequence[Row]) -> bool:
    """Cut in two, numbers leave every other column with leading zeros or with no likeness to its neighbours."""
    with suppress(ValueError):
        numbers = np.array([row[1 : filled_length(rows[0])] for row in rows[:50]], dtype=float)
        if numbers.shape[1] > 3:
            near, far = (np.median(np.abs(numbers[:, step:] - numbers[:, :-step])) for step in (1, 2))
            rough = sorted(np.abs(np.diff(numbers[:, start::2], axis=0)).mean() for start in (0, 1))
            return bool(near > 3 * far + 1 or rough[1] > 5 * rough[0] + 0.5)
    return False


def _sheet_frames(path: Path, sheet: str | None) -> list[Pixels]:
    every = read_sheets(path, sheet, _check_size)
    sheets = {name: rows for name, rows in every.items() if sum(map(holds_pixels, rows)) > 1}
    if len(sheets) != 1:
        raise InputError(
            f'the sheets {", ".join(sheets)} all hold numbers. Choose one with sheet = "..." in data.'
            if sheets
            else NO_MATRIX
        )
    ((title, listed_rows),) = sheets.items()
    note_sheet(title, every)
    width = max(map(len, listed_rows))
    rows = [[*row, *[None] * (width - len(row))] for row in listed_rows]
    blocks = find_frames(rows)
    markers = markers_above(rows[: blocks[0][0]])

    def read(block: list[int]) -> Array:
        return _without_declared(to_matrix(rows, block, ".", quick=False), markers)

    return [partial(read, block) for block in blocks]


def pixel_frames(path: Path, sheet: str | None = None, fast: bool = True) -> list[Pixels]:
    """Return what reads each frame of a file."""
    suffix = path.suffix.lower()
    if suffix in TIFF_SUFFIXES:
        tiff = _Tiff(path)
        frames: list[Pixels] = [partial(tiff.read, page) for page in tiff.pages]
    elif suffix == ".npy":
        frames = _npy_frames(path)
    else:
        frames = _sheet_frames(path, sheet) if suffix in XLSX_SUFFIXES else _text_frames(path, fast)

    def checked(index: int) -> Array:
        pixels = frames[index]()
        _check_size(pixels.size)
        if min(pixels.shape) < 2:
            raise InputError(NO_MATRIX)
        if len(frames) > 1:
            used(f"frame {index + 1} of {len(frames)}")
        return pixels

    return [partial(checked, index) for index in range(len(frames))]


def read_pixels(path: Path, sheet: str | None = None, fast: bool = True, time: float | str | None = None) -> Array:
    """Return the only frame, or the one whose number is `time`."""
    frames = pixel_frames(path, sheet, fast)
    if time is None and len(frames) > 1:
        raise InputError(
            f"it holds several frames, {len(frames)} in all. Choose one by its number, as with time = 1 in data, or "
            'take them as a series with time = "all".'
        )
    if time is not None and time not in range(1, len(frames) + 1):
        raise InputError(f"it has {counted(len(frames), 'frame')}. Give time as a frame's number, counted from 1.")
    return frames[int(time or 1) - 1]()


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
