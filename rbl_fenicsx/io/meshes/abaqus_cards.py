"""The keywords of an Abaqus or CalculiX deck with their rows, through all the files that it includes."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import used
from rbl_fenicsx.io.text import read_text


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]
    place: str


def _words(line: str) -> list[str]:
    return [word.strip().strip('"') for word in re.findall(r'(?:"[^"]*"|[^,])+|(?<=,)(?=,)', line.rstrip(", \t"))]


def _included(name: str, chain: Sequence[Path]) -> Path:
    """Both programs start a path at the main deck's folder. Decks written by hand may start it at the file's own."""
    name = name.strip().replace("\\", "/")
    path = next((path for folder in (chain[0], chain[-1]) if (path := folder.parent / name).is_file()), None)
    path = path or chain[0].parent / name
    if path.resolve() in [earlier.resolve() for earlier in chain]:
        raise InputError(f"{path.name} includes itself. Remove that *INCLUDE.")
    used(f"with {name}")
    return path


def _lines(chain: Sequence[Path]) -> Iterator[tuple[str, str]]:
    """Yield the lines that count in the last file of `chain`, each with its place. Continued keywords are joined."""
    path, keyword = chain[-1], ("", "")
    lines = [*map(str.strip, read_text(path).split("\n")), "*"]
    for number, line in enumerate(lines, start=1):
        if not line.strip(",") or line.startswith("**"):
            continue
        place = f"line {number} of {path.name}" if chain[1:] else f"line {number}"
        if keyword[0].endswith(",") and "=" in line and not line.startswith("*"):
            keyword = keyword[0] + line, keyword[1]
            continue
        if keyword[0]:
            source = re.match(r"\*\s*(include|node|element)\s*,.*?\binput\s*=\s*\"?([^\",]+)", keyword[0], re.I)
            if not source or source[1].lower() != "include":
                yield keyword
            if source:
                yield from _lines([*chain, _included(source[2], chain)])
        keyword = (line, place) if line.startswith("*") else ("", "")
        if not keyword[0]:
            yield line, place


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    for line, place in _lines([path]):
        words = _words(line)
        if line.startswith("*"):
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(Card("".join(words[0][1:].upper().split()), options, [], place))
        elif cards:
            cards[-1].rows.append(words)
    return cards
