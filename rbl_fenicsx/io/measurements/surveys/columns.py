"""What the columns of a survey's table mean."""

import re
from collections.abc import Sequence

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import DEVIATION, Heading, find, listing, named_column
from rbl_fenicsx.io.measurements.table import Form, NoTableError

_ROLES = dict(zip(("a", "b", "m", "n", "c1", "c2", "p1", "p2"), "abmnabmn", strict=True))
_ROLE = "|".join(_ROLES)
_PLACES = [axis + role for axis in "xyz" for role in "abmn"]  # in the order of Syscal's Spa.1 to Spa.12
CURRENT = ("current", "i", "iab", "in", "curr", "rate")
VOLTAGE = ("voltage", "u", "v", "umn", "vmn", "vp", "du", "dv", "potential", "drawdown")
RESISTANCE = ("resistance", "r", "res", "resist", "transferresistance")
APPARENT = ("rhoa", "ra", "rs", "rhos", "apparentresistivity", "appres", "appr")
_FACTOR = ("k", "geometricfactor")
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


def reading_columns(headings: Sequence[Heading], currents: str | None, voltages: str | None) -> dict[str, int]:
    """Return the columns of the quantities that there are. The readings' own comes first."""
    named = {"current": named_column(headings, currents)} if currents else {}
    if voltages:
        column = named_column(headings, voltages)
        key = headings[column].key
        named["resistance" if key in RESISTANCE else "apparent" if key in APPARENT else "voltage"] = column
    usual = {"voltage": VOLTAGE, "resistance": RESISTANCE, "apparent": APPARENT, "current": CURRENT}
    found = dict(named)
    for name, keys in (usual | {"factor": _FACTOR, "std": DEVIATION}).items():
        if name not in named and (other := find(headings, *keys)) is not None and other not in named.values():
            found[name] = other
    choices = [name for name in ("voltage", "resistance", "apparent") if name in (named if voltages else found)]
    if choices == ["voltage"] and "current" not in found:
        raise InputError(f"it has voltages but no currents. {listing(headings)} Add a column current.")
    if "current" not in found and "voltage" in choices:
        choices.remove("voltage")
    first = {name: found[name] for name in choices[:1]}
    return first | found
