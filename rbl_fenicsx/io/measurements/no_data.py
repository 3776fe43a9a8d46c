"""Numbers that programs write where they have no reading."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.notices import log

_NINES = [10.0**digits - short for digits in range(3, 11) for short in (1, 0.1, 0.01, 0.001)]
_INTEGER_LIMITS = [-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1]
_OTHERS = [-99, -99.9, -99.99, -999.25, -8888, -7777, -6999, 6999, -273.15]
_USUAL = np.array([*_NINES, *np.negative(_NINES), *_OTHERS, *_INTEGER_LIMITS])
_HUGE = 1e19  # from here on programs choose freely: 1e20, 1e30, 9.97e36, the largest float


def _equals(values: Array, markers: Sequence[float] | Array) -> Mask:
    """Markers are often stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values, np.append(markers, np.asarray(markers, dtype=np.float32)))


def _markers_among(values: Array) -> tuple[Array, Array]:
    """Return the usual markers that stand apart from the other readings, and those that do not."""
    distinct = np.unique(values[np.isfinite(values)])
    extreme = np.isin(distinct, np.append(distinct[:2], distinct[-2:]))
    usual = _equals(distinct, _USUAL)
    suspect = usual | (extreme & (np.abs(distinct) >= _HUGE))
    suspects, rest = distinct[suspect], distinct[~suspect]
    if not len(rest):
        return (suspects, rest) if len(suspects) == 1 else (rest, rest)
    gap, span = np.maximum(rest[0] - suspects, suspects - rest[-1]), rest[-1] - rest[0]
    # The edge of a field may be held at 999, a step from its neighbours. Nobody holds one at -9999.
    apart = gap > np.where(suspects <= -999, min(span, 3 * np.diff(rest).max(initial=0)), span)
    apart &= usual[suspect] | (np.abs(suspects) > 1e3 * np.abs(rest).max())
    return suspects[apart], suspects[~apart & usual[suspect] & (suspects <= -999)]


def without_markers(values: Array, missing: Sequence[float] | None, path: Path) -> Array:
    """Put NaN for the usual markers and for those in `missing`. With None, every number is a reading."""
    if missing is None:
        return values
    values = np.where(_equals(values, missing), np.nan, values)
    markers, doubtful = _markers_among(values)
    for marker in markers:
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
