"""A survey as rows of a, b, m, n: current enters at a and leaves at b, and the voltage is U_m − U_n."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.ports import dipoles
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import DEVIATION, Heading, check_same_unit, find, listing, named_column
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.table import Form, Table
from rbl_fenicsx.notices import log

ELECTRODES = {role: (role, other) for role, other in zip("abmn", ("c1", "c2", "p1", "p2"), strict=True)}
_CURRENT = ("current", "i", "iab", "curr", "rate")
_VOLTAGE = ("voltage", "u", "v", "umn", "vmn", "vp", "du", "dv", "potential")
_RESISTANCE = ("resistance", "r", "res", "resist", "transferresistance")
APPARENT = ("rhoa", "ra", "rs", "rhos", "apparentresistivity")
_NO_HEADER = 'no header with columns "a", "b", "m" and "n" was found. Add a first line such as a,b,m,n,current,voltage.'
NO_FACTOR = "it has apparent resistivities without their geometric factors. Add a column k, or give resistances."


class SurveyReadings(NamedTuple):
    """A row for each reading.

    Attributes:
        currents: The current into each electrode.
        pairs: The reading is this row times the electrodes' potentials.
        voltages: NaN where missing. None if the file lists only the layout.
        std: In the voltages' unit.
        lines: The line of the file.
        positions: A row for each electrode, with those of x, y and z that the file has.
    """

    currents: Array
    pairs: Array
    voltages: Array | None
    std: Array | None = None
    lines: Indices | None = None
    positions: Array | None = None


def names_electrodes(keys: Sequence[str]) -> bool:
    return all(set(names) & set(keys) for names in ELECTRODES.values())


def _never_unnamed(width: int) -> list[str]:
    raise InputError(_NO_HEADER)


SURVEY_FORM = Form(names_electrodes, _never_unnamed, 4, _NO_HEADER)


def patterns(electrodes: Array, lines: Indices, count: int, used: Mask | bool = True) -> tuple[Array, Array]:
    """Return unit currents and pairs for rows of a, b, m, n, in which 0 is no electrode."""
    unknown = ~np.isin(electrodes, np.arange(count + 1))
    if unknown.any():
        row, column = np.argwhere(unknown)[0]
        raise InputError(
            f"line {lines[row]}: {'abmn'[column]} is {electrodes[row, column]:g}, and there is no such electrode. "
            f"Number them from 1 to {count}, in the order of electrodes."
        )
    numbers = electrodes.astype(int)
    repeated = (numbers[:, ::2] == numbers[:, 1::2]) & np.reshape(used, (-1, 1))
    if repeated.any():
        row, pair = np.argwhere(repeated)[0]
        raise InputError(
            f"line {lines[row]}: {('a and b', 'm and n')[pair]} are both {numbers[row, 2 * pair]}. Give two different "
            "electrodes."
        )
    return dipoles(numbers[:, :2], count), dipoles(numbers[:, 2:], count)


def with_currents(unit_currents: Array, current: Array, voltages: Array | None) -> tuple[Array, Array | None]:
    """A reading without a current is a missing one."""
    flows = np.isfinite(current) & (current != 0)
    scaled = unit_currents * np.where(flows, current, 1.0)[:, None]
    return scaled, None if voltages is None else np.where(flows, voltages, np.nan)


def is_ratio(heading: Heading) -> bool:
    return heading.key in _VOLTAGE and heading.unit.lower() == "i"


def _tidied(heading: Heading) -> Heading:
    if is_ratio(heading):
        return heading._replace(key="resistance", unit="")
    suffixed = re.fullmatch(r"(.+?)[ _]+([mμuk]?(?:A|V|[Oo]hms?|Ω)|%)", heading.text)
    if suffixed and (key := Heading.of(suffixed[1]).key) in (*_CURRENT, *_VOLTAGE, *_RESISTANCE, *DEVIATION, "err"):
        return heading._replace(key=key, unit=suffixed[2])
    return heading


def _columns(headings: Sequence[Heading], currents: str | None, voltages: str | None) -> dict[str, int]:
    current = named_column(headings, currents) if currents else find(headings, *_CURRENT)
    voltage = named_column(headings, voltages) if voltages else find(headings, *_VOLTAGE)
    resistance, apparent = find(headings, *_RESISTANCE), find(headings, *APPARENT)
    if voltage is not None and current is not None:
        found = {"current": current, "reading": voltage}
    elif resistance is not None and not voltages:
        found = {"reading": resistance}
    elif voltage is not None:
        raise InputError(f"it has voltages but no currents. {listing(headings)} Add a column current.")
    elif apparent is not None:
        factor = find(headings, "k", "geometricfactor")
        if factor is None:
            raise InputError(NO_FACTOR)
        found = {"reading": apparent, "factor": factor}
    else:
        return {} if current is None else {"current": current}
    deviation = find(headings, *DEVIATION)
    return found if deviation is None else {**found, "std": deviation}


def _warn_of_units(table: Table, headings: Sequence[Heading]) -> None:
    """Only the ratio of voltage to current counts, so mV go with mA."""
    units = [re.fullmatch("([mμunkM]?)(?:A|V|[Oo]hms?|Ω)", heading.unit) for heading in headings]
    prefixes = [unit[1].replace("u", "μ") if unit else "" for unit in units]
    if prefixes[0] != (prefixes[1] if prefixes[1:] else ""):
        log.warning(
            f"{table.path}: the units of {' and '.join(heading.text for heading in headings)} are not converted, so "
            "σ will not be in siemens. Give amperes and volts, or ohms."
        )


def read_survey_table(
    table: Table, count: int, currents: str | None, voltages: str | None, missing: Sequence[float] | None
) -> SurveyReadings:
    headings = [_tidied(heading) for heading in table.headings]
    columns = _columns(headings, currents, voltages)
    places = [place for names in ELECTRODES.values() if (place := find(headings, *names)) is not None]
    numbers, lines = table.numbers(places, list(columns.values()))
    electrodes, given = np.nan_to_num(numbers[:, :4]), dict(zip(columns, numbers[:, 4:].T, strict=True))
    if not electrodes[:, ::2].all():
        row, pair = np.argwhere(electrodes[:, ::2] == 0)[0]
        raise InputError(
            f"line {lines[row]}: {'am'[pair]} is 0 or empty, which only b and n may be. Number the electrodes from 1."
        )
    unit_currents, pairs = patterns(electrodes, lines, count)
    readings, std = given.get("reading"), given.get("std")
    if readings is not None:
        _warn_of_units(table, [headings[columns[name]] for name in ("current", "reading") if name in columns])
        readings = without_markers(readings, missing, table.path)
        if std is not None and headings[columns["std"]].unit == "%":
            std = std / 100 * np.abs(readings)
        elif std is not None:
            check_same_unit([headings[columns["reading"]], headings[columns["std"]]])
        elif any(heading.key in ("err", "error") for heading in headings):
            log.warning(f'{table.path}: the errors are not used. Name them "std" if absolute, "std (%)" if relative.')
        if "factor" in given:
            factor = np.where(given["factor"] == 0, np.nan, given["factor"])
            readings, std = readings / factor, None if std is None else std / np.abs(factor)
    current = given.get("current", np.ones(len(lines)))
    if readings is not None and missing is not None:
        current = np.where(np.isin(current, missing), np.nan, current)
    scaled, readings = with_currents(unit_currents, current, readings)
    return SurveyReadings(scaled, pairs, readings, None if std is None or np.isnan(std).all() else std, lines)


def electrode_columns(currents: Array, pairs: Array) -> tuple[dict[str, Array], Array]:
    """Return the columns a, b, m and n, and the current."""
    rows, sizes, columns = np.arange(len(pairs)), [], []
    for pattern in (currents, pairs):
        first = np.where(pattern.max(axis=1) > 0, pattern.argmax(axis=1), pattern.argmin(axis=1))
        size, entries = pattern[rows, first], np.count_nonzero(pattern, axis=1)
        fits = (entries == 1) | ((entries == 2) & (np.abs(pattern.sum(axis=1)) <= 1e-12 * size))
        fits &= (size == 1) | (pattern is currents)
        if not fits.all():
            raise InputError(
                f"reading {np.argmin(fits) + 1} is not one current between two electrodes and one voltage between "
                "two, so a table a,b,m,n cannot hold it. Keep such patterns as matrices, in an NPZ file."
            )
        columns += [first + 1, np.where(entries == 2, pattern.argmin(axis=1) + 1, 0)]
        sizes.append(size)
    return dict(zip("abmn", columns, strict=True)), sizes[0]


def survey_csv(readings: SurveyReadings) -> bytes:
    """Return the table a,b,m,n,current,voltage, with std if there is one."""
    named, current = electrode_columns(readings.currents, readings.pairs)
    named["current"] = current
    named |= {name: got for name, got in (("voltage", readings.voltages), ("std", readings.std)) if got is not None}
    cells = zip(*(column.tolist() for column in named.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [list(named), *cells]).encode()
