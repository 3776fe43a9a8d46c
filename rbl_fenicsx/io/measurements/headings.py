"""What the headings of a table's columns mean."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rbl_fenicsx.errors import InputError, suggestion

_UNIT = re.compile(r"(.+?)(?:\s*[(\[{](.*)[)\]}]|\s*/\s*(.+)|\s+in\s+(.+)|[\s_,]+([mcμunk]?m|°?[CKF]|deg ?C|m?V))")
_AXIS = re.compile(r"(?:coord(?:inate)?s?|pos(?:ition)?|points?)?([xyz])(?:coord(?:inate)?|pos(?:ition)?)?")
_CASE = re.compile(r"(.+?) ?@ ?(.*=.*)")
_PARAVIEW = {"points0": "x", "points1": "y", "points2": "z"}
READING = ("temperature", "temp", "t", "value", "reading", "potential", "voltage", "data")
_HEAD = ("head", "hydraulichead", "drawdown", "waterlevel", "temperatur", "temperatura", "température")
_SPEED = re.compile(r"([mckμu]?m|ft|in) ?(/ ?(s|min|h|d|day)|[ *·]?s\^?[-−]1)")
DEVIATION = ("std", "stdev", "stddev", "sd", "standarddeviation", "deviation", "uncertainty", "ustd", "tstd")
NO_READING = (
    "id",
    "index",
    "no",
    "nr",
    "number",
    "sensor",
    "sensorid",
    "node",
    "nodenumber",
    "nodeid",
    "nodelabel",
    "pointid",
    "well",
    "wellid",
    "arclength",
    "pointsmagnitude",
    "vtkghosttype",
    "vtkoriginalpointids",
    "vtkvalidpointmask",
    "time",
    "size",
    "",
    *DEVIATION,
)


class Heading(NamedTuple):
    """A column's text, its name without unit, case or punctuation, its unit, and what follows COMSOL's @."""

    text: str
    key: str
    unit: str
    case: str = ""

    @classmethod
    def of(cls, text: object) -> "Heading":
        name = unicodedata.normalize("NFKC", "" if text is None else str(text))
        name = " ".join(name.replace("\u200b", "").split()).lstrip("#%\"' ").rstrip("#\"' ")
        quantity, case = found.groups() if (found := _CASE.fullmatch(name)) else (name, "")
        match = _UNIT.fullmatch(quantity)
        unit = next((part for part in match.groups()[1:] if part), "") if match else ""
        key = re.sub(r"[\W_]+", "", (match[1] if match else quantity).casefold())
        axis = _AXIS.fullmatch(key)
        return cls(name, axis[1] if axis else _PARAVIEW.get(key, key), unit.strip(), case)


def rejoined(cells: Sequence[object]) -> list[object]:
    """Mend headings that were cut at their own commas, such as d(T,x) and T @ q=1, h=5."""
    mended: list[object] = []
    for cell in cells:
        last, text = str(mended[-1]) if mended else "", str(cell)
        if last.count("(") > last.count(")"):
            mended[-1] = f"{last},{text}"
        elif _CASE.fullmatch(last) and re.fullmatch(r"\s*[\w.]+ ?=[^@]*", text):
            mended[-1] = f"{last}, {text.strip()}"
        else:
            mended.append(cell)
    return list(cells) if any(str(cell).count("(") > str(cell).count(")") for cell in mended) else mended


def listing(headings: Sequence[Heading]) -> str:
    return "The columns are " + ", ".join(f'"{heading.text}"' for heading in headings if heading.text) + "."


def find(headings: Sequence[Heading], *keys: str) -> int | None:
    """Return the one column with any of `keys`, or None."""
    found = [i for i, heading in enumerate(headings) if heading.key in keys]
    found = [i for i in found if not headings[i].case] or found
    if len({headings[i].case for i in found}) > 1:
        cases = ", ".join(f'"{headings[i].text}"' for i in found[:12]) + ", …" * (len(found) > 12)
        raise InputError(
            f'it holds a sweep: {cases}. Choose one, as with column = "{headings[found[0]].text}" in data.'
        )
    if len(found) > 1:
        first, second = (f'"{headings[i].text}" (column {i + 1})' for i in found[:2])
        raise InputError(
            f'{first} and {second} could mean the same. Rename one, or name the readings with column = "...".'
        )
    return found[0] if found else None


def _settings(heading: Heading) -> set[str]:
    return set(heading.case.replace(" ", "").casefold().split(",")) - {""}


def named_column(headings: Sequence[Heading], name: str) -> int:
    wanted, every = Heading.of(name), headings
    headings = [heading if _settings(wanted) <= _settings(heading) else Heading.of("") for heading in every]
    # Letter case decides only where it must, as between t and T.
    exact = [i for i, heading in enumerate(headings) if heading.text == wanted.text]
    exact = exact or [
        i for i, heading in enumerate(headings) if heading.key == wanted.key and heading.text.startswith(wanted.text)
    ]
    found = exact[0] if len(exact) == 1 else find(headings, wanted.key)
    if found is None:
        hint = suggestion(name, [heading.text for heading in every])
        raise InputError(f'there is no column "{name}".{hint} {listing(every)}')
    return found


def rivals(headings: Sequence[Heading], found: int, candidates: Sequence[int]) -> list[int]:
    """Return the other candidates that could be the readings as well, by their names."""
    name = headings[found].key
    version = re.compile(rf"{re.escape(name)}(\d|raw|corr(ected)?|cal(ibrated)?|filt(ered)?|smooth(ed)?)")
    alike = (*READING, *_HEAD) if name in ("u", *READING) else ()
    others = (i for i in candidates if i != found and headings[i].text != "t")
    return [i for i in others if headings[i].key in alike or version.fullmatch(headings[i].key)]


def value_column(headings: Sequence[Heading], names: Sequence[str], candidates: Sequence[int]) -> int:
    """Return the first column in `names`, or one named like a reading, or the only one of the numeric `candidates`."""
    rest = [i for i in candidates if headings[i].key]
    if len(rest) > 1:  # a flow's u is no potential
        headings = [h._replace(key="") if _SPEED.fullmatch(h.unit) and h.key == "u" else h for h in headings]
    for keys in (*([name] for name in names), READING):
        if (found := find(headings, *keys)) is not None:
            return found
    if len(rest) != 1:
        raise InputError(
            f"it is not clear which column has the values. {listing(headings)} "
            f'Name it "{names[-1]}", or give column = "...".'
        )
    return rest[0]


def check_same_unit(headings: Sequence[Heading]) -> None:
    """Units are not converted, so columns that belong together must agree. A kelvin is a degree."""
    units = {
        re.sub(r"^(°|deg ?)?[CK]$", "K", heading.unit, flags=re.I).casefold() for heading in headings if heading.unit
    }
    if len(units) > 1:
        raise InputError(
            f"{' and '.join(heading.text for heading in headings)} have different units. Convert them to one."
        )
