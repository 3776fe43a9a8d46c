"""What the columns of a survey's table mean."""

import re
from collections.abc import Sequence

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import DEVIATION, Heading, find, listing, named_column
from rbl_fenicsx.io.measurements.repeats import BLOCK
from rbl_fenicsx.io.measurements.table import Form, NoTableError
from rbl_fenicsx.surveys.readers.listing import Request

_ROLES = dict(zip(("a", "b", "m", "n", "c1", "c2", "p1", "p2"), "abmnabmn", strict=True))
_ROLE = "|".join(_ROLES)
_PLACES = [axis + role for axis in "xyz" for role in "abmn"]  # in the order of Syscal's Spa.1 to Spa.12
CURRENT = ("current", "i", "iab", "in", "curr", "rate")
VOLTAGE = ("voltage", "u", "v", "umn", "vmn", "vp", "du", "dv", "potential", "drawdown")
RESISTANCE = ("resistance", "r", "res", "resist", "transferresistance")
APPARENT = ("rhoa", "ra", "rs", "rhos", "apparentresistivity", "appres", "appr")
READINGS = ("voltage", "resistance", "apparent")
_QUANTITIES: dict[str, tuple[str, ...]] = dict(zip(READINGS, (VOLTAGE, RESISTANCE, APPARENT), strict=True))
_QUANTITIES |= {"current": CURRENT, "factor": ("k", "geometricfactor"), "std": DEVIATION}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "k": 1e3, "M": 1e6}
LENGTHS = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
OWN_TABLE = (
    "a table headed a,b,m,n,resistance if it numbers the electrodes, or xa,xb,xm,xn,resistance if it has their "
    "positions"
)


def _key(key: str) -> str:
    if found := re.fullmatch(rf"({_ROLE})([xyz])|([xyz])({_ROLE})", key):
        return (found[2] or found[3]) + _ROLES[found[1] or found[4]]
    if found := re.fullmatch(r"spa([1-9]|1[0-2])", key):
        return _PLACES[int(found[1]) - 1]
    return _ROLES.get(key, key)


def names_electrodes(keys: Sequence[str]) -> bool:
    known = set(map(_key, keys))
    return known >= set("abmn") or known >= set(_PLACES[:4])


def _never_unnamed(width: int) -> list[str]:
    raise NoTableError(f"its {width} columns have no names.")


SURVEY_FORM = Form(names_electrodes, _never_unnamed, 4, "no header that names the electrodes a, b, m and n was found.")


def _tidied(heading: Heading) -> Heading:
    key, unit = _key(heading.key), heading.unit.lower()
    if key in VOLTAGE and unit == "i":
        return heading._replace(key="resistance", unit="")
    if key in tuple("abmn") and unit in ("x", "y", "z"):
        return heading._replace(key=unit + key, unit="")
    if key in tuple("abmn") and unit and unit in LENGTHS:
        return heading._replace(key="x" + key)
    if key in ("rho", "resistivity") and re.fullmatch(r"(ohm|ω)\W*m", unit):
        return heading._replace(key="rhoa")
    suffixed = re.fullmatch(r"(.+?)[ _]+([mμuk]?(?:A|V|[Oo]hms?|Ω)|%)", heading.text)
    if suffixed and (bare := Heading.of(suffixed[1]).key) in (*CURRENT, *VOLTAGE, *RESISTANCE, *DEVIATION, "err"):
        return heading._replace(key=bare, unit=suffixed[2])
    return heading._replace(key=key)


def tidied(headings: Sequence[Heading]) -> list[Heading]:
    """Give the columns the keys that this module knows."""
    tidy = [_tidied(heading) for heading in headings]
    if not any(heading.key == "spa1" for heading in headings):
        return tidy
    # Syscal's Prosys leaves out the units. Its Time is the length of a pulse, and M the chargeability.
    own = {"vp": ("vp", "mV"), "in": ("in", "mA"), "rho": ("rhoa", ""), "time": ("pulse", ""), "m": ("ip", "")}
    return [Heading(h.text, own[h.key][0], h.unit or own[h.key][1]) if h.key in own else h for h in tidy]


def has_places(headings: Sequence[Heading]) -> bool:
    """Return whether positions name the electrodes."""
    return {heading.key for heading in headings} >= set(_PLACES[:4])


def electrode_keys(headings: Sequence[Heading]) -> dict[str, int]:
    """Return the columns that say which electrodes a reading uses."""
    keys = _PLACES if has_places(headings) else "abmn"
    return {key: column for key in keys if (column := find(headings, key)) is not None}


def size_of_unit(heading: Heading) -> float:
    """Return the unit of a current, voltage or resistance in amperes, volts or ohms."""
    found = re.fullmatch("([mμunkM]?)(?:A|V|[Oo]hms?|Ω)", heading.unit)
    return _PREFIXES[found[1]] if found else 1.0


def reading_columns(headings: Sequence[Heading], request: Request) -> dict[str, int]:
    """Return the columns of the quantities that there are. The readings' own comes first."""
    named = {"current": named_column(headings, request.currents)} if request.currents else {}
    if request.voltages:
        column = named_column(headings, request.voltages)
        key = headings[column].key
        named["resistance" if key in RESISTANCE else "apparent" if key in APPARENT else "voltage"] = column
    ignored = [named_column(headings, name) for name in request.choice.ignore or () if name.lower() != BLOCK]
    spare = [Heading.of("") if i in (*ignored, *named.values()) else heading for i, heading in enumerate(headings)]
    found = dict(named)
    for name, keys in _QUANTITIES.items():
        if name in named or not (matches := [i for i, heading in enumerate(spare) if heading.key in keys]):
            continue
        if matches[1:] and not (request.voltages and name in READINGS):
            first, second = (f'"{headings[i].text}"' for i in matches[:2])
            option = {"current": "currents", **dict.fromkeys(READINGS, "voltages")}.get(name)
            remedy = f"Choose with {option} = {first}" if option else f"Give ignore = [{second}]"
            raise InputError(f"the columns {first} and {second} could mean the same. {remedy} in data, or rename one.")
        found[name] = matches[0]
    choices = [name for name in READINGS if name in (named if request.voltages else found)]
    if request.current is not None and ("current" in found or "voltage" not in choices):
        raise InputError("current is for voltages that come without their currents. Remove it from data.")
    if "voltage" in choices and "current" not in found and request.current is None:
        choices.remove("voltage")
        if not choices:
            raise InputError(
                f'it has voltages but no currents. {listing(headings)} Name their column with currents = "..." in '
                "data, or give the one current there, as in current = 0.001."
            )
    return {name: found[name] for name in choices[:1]} | found
