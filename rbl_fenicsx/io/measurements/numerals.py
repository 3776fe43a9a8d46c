"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from rbl_fenicsx.errors import InputError

_MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#nv",
    "null",
    "none",
    "nil",
    "missing",
    "-",
    "--",
    "?",
    ".",
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is 1.234 to some and 1234 to others
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def _tidy(cell: object) -> str:
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", text).replace("\u200b", ""))
    text = text.strip().lstrip("=").strip("\"'").strip().lower()
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else re.sub(r"(?<=\d)d(?=[+-]?\d)", "e", text)


def _read(text: str) -> tuple[float, str] | None:
    """Return the value, and the decimal mark that the text shows."""
    for mark in ".,":
        if _PLAIN.fullmatch(text.replace(mark, ".")):
            return float(text.replace(mark, ".")), mark if mark in text else ""
    for mark, other in (".,", ",."):
        if _GROUPED[mark].fullmatch(text):
            return float(text.replace(other, "").replace(mark, ".")), mark
    return None


def is_plain(cell: object) -> bool:
    """Return whether this is text that `float` reads just as `Numerals` would."""
    return isinstance(cell, str) and _PLAIN.fullmatch(cell.strip(" ").lower()) is not None


def is_number(cell: object) -> bool:
    return is_plain(cell) or _read(_tidy(cell)) is not None


def _marks_a_gap(text: str) -> bool:
    return text in _MISSING or (text.startswith("#") and text.endswith("!"))


def is_missing(cell: object) -> bool:
    return _marks_a_gap(_tidy(cell))


class Numerals:
    """Reads the cells of one table, whose plain cases settle its decimal mark.

    Args:
        usual_marks: The marks that are taken as decimal when no cell settles it.
    """

    def __init__(self, cells: Iterable[object], usual_marks: str) -> None:
        texts = (_tidy(cell) for cell in cells if isinstance(cell, str))
        readings = (_read(text) for text in texts if not _DOUBTFUL.fullmatch(text))
        shown = {reading[1] for reading in readings if reading} - {""}
        self._sure_marks = set(usual_marks) if not shown else shown if len(shown) == 1 else {"."}

    def __call__(self, cell: object) -> float:
        """Return the cell's number, or NaN if it is marked as missing."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = _tidy(cell)
        if _marks_a_gap(text):
            return math.nan
        reading = _read(text)
        if reading is None or not math.isfinite(reading[0]):
            raise InputError(f"{str(cell)[:40]!r} is not a number. Correct it, or leave the cell empty.")
        if reading[1] not in self._sure_marks and _DOUBTFUL.fullmatch(text):
            raise InputError(
                f'in "{text}" the "{reading[1]}" could mark decimals or thousands. Save the table with one decimal '
                "mark and no thousands separators."
            )
        return reading[0]
