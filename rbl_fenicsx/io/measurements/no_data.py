"""Numbers that programs write where they have no reading."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.io.account import counted, left
from rbl_fenicsx.notices import log

_NINES = [10.0**digits - short for digits in range(3, 11) for short in (1, 0.1, 0.01, 0.001)]
_INTEGER_LIMITS = [-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1]
_OTHERS = [-99, -99.9, -99.99, -999.25, -8888, -7777, -6999, 6999, -273.15]
_USUAL = np.array([*_NINES, *np.negative(_NINES), *_OTHERS, *_INTEGER_LIMITS])
_HUGE = 1e19  # from here on programs choose freely: 1e20, 1e30, 9.97e36, the largest float
_DECLARATION = re.compile(
    r"(?<![a-z])(?:no[ _-]?data|missing|fill|null|nan|invalid|dummy|blank|fehl)"
    r"(?:[ _-]?(?:data|values?|val|wert|marker|code|flag|readings?))*(?: is| are| as| marked| by| with)*"
    r"""[\s:=,;"'|]+([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[\s,;"'|.]*(?:$|[(#]|(?<=[,;] )\D)""",
    re.I,
)


def declared_markers(lines: Iterable[str]) -> tuple[float, ...]:
    """Return the numbers that lines above the data, such as "NODATA_value -1", declare to mean no reading."""
    return tuple(float(found[1].replace(",", ".")) for line in lines if (found := _DECLARATION.search(line[:500])))


def equals(values: Array, markers: Sequence[float] | Array) -> Mask:
    """Markers are often stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, np.append(markers, np.asarray(markers, dtype=np.float32)))


def _markers_among(values: Array) -> tuple[Array, Array]:
    """Return the usual markers that stand apart from the other readings, and those that do not."""
    distinct = np.unique(values[np.isfinite(values)])
    extreme = np.isin(distinct, np.append(distinct[:2], distinct[-2:]))
    usual = equals(distinct, _USUAL)
    suspect = usual | (extreme & (np.abs(distinct) >= _HUGE))
    suspects, rest = distinct[suspect], distinct[~suspect]
    if not len(rest):
        return (suspects, rest) if len(suspects) == 1 else (rest, rest)
    gap, span = np.maximum(rest[0] - suspects, suspects - rest[-1]), rest[-1] - rest[0]
    # The edge of a field may be held at 999, a step from its neighbours. Nobody holds one at -9999.
    apart = gap > np.where(suspects <= -999, min(span, 3 * np.diff(rest).max(initial=0)), span)
    apart &= usual[suspect] | (np.abs(suspects) > 1e3 * np.abs(rest).max())
    return suspects[apart], suspects[~apart & usual[suspect] & (suspects <= -999)]


def may_have_markers(values: Array, missing: Sequence[float]) -> bool:
    return bool((equals(values, [*_USUAL, *missing]) | (np.abs(values) >= _HUGE)).any())


def without_markers(values: Array, missing: Sequence[float] | None, path: Path) -> Array:
    """Put NaN for the usual markers and for those in `missing`. With None, every number is a reading."""
    if missing is None:
        return values
    if (given := equals(values, missing)).any():
        left(f"{counted(given.sum(), 'reading')} that missing lists")
    values = np.where(given, np.nan, values)
    markers, doubtful = _markers_among(values)
    for marker in markers:
        left(f"{counted(np.sum(values == marker), 'reading')} with the no-data value {marker:.10g}")
        log.warning(
            f"{path}: {marker:.10g} was taken to mean no reading, in {np.sum(values == marker)} of {values.size} "
            "places. If it is a true reading, give missing = false in data."
        )
    for marker in doubtful:
        log.warning(
            f"{path}: {marker:.10g} was kept, since other readings are near it. If it means no reading, give "
            f"missing = [{marker:.10g}] in data."
        )
    return np.where(np.isin(values, markers), np.nan, values)
