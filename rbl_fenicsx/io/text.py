"""Reading users' files, with errors that name them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rbl_fenicsx.errors import InputError, suggestion
from rbl_fenicsx.io.account import accounted
from rbl_fenicsx.io.limits import check_file_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    try:
        if not path.is_file():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = " It is a folder." if path.is_dir() else suggestion(path.name, beside)
            raise InputError(f"{path}: there is no such file.{hint} Check the path.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty. Save it again.")
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the path and its permissions.") from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Account for the file, and report whatever goes wrong as its fault: libraries raise all sorts on damaged ones."""
    require_file(path)
    try:
        with accounted(path):
            yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except ImportError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: it is cut off, damaged or not {kind} ({detail}). Save or copy it again.") from None


def read_text(path: Path) -> str:
    """Decode a text file in any usual encoding, with newlines made uniform."""
    require_file(path)
    check_file_size(path)
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if encoding is None and max(even, odd) > max(len(raw[:400]) // 4, 20 * min(even, odd)):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: its {encoding} text is cut off or damaged. Save it again.") from None
        # Digits and separators are the same in all legacy code pages.
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\x00")
    # A tenth of arbitrary bytes are control characters.
    if "\x00" in text or len(re.findall("[\x01-\x08\x0e-\x1f]", text[:4000])) > max(len(text[:4000]) / 50, 2):
        raise InputError(f"{path}: it is not a text file. Save it as UTF-8 text.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
