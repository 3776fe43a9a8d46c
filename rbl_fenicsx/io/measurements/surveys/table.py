"""A survey as rows of a, b, m, n: current enters at a and leaves at b, and the voltage is U_m − U_n."""

from collections.abc import Sequence

import numpy as np

from rbl_fenicsx.affine.ports import dipoles
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, used
from rbl_fenicsx.io.measurements.headings import Heading, check_same_unit, find
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.surveys.columns import (
    LENGTHS,
    electrode_keys,
    has_places,
    reading_columns,
    size_of_unit,
)
from rbl_fenicsx.io.measurements.surveys.listing import SurveyReadings, require_filled
from rbl_fenicsx.io.measurements.surveys.positions import (
    STRING,
    ElectrodeList,
    ground_over,
    half_space_factors,
    numbers_at,
    numbers_of_labels,
    upright,
)
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.notices import log

_READINGS = ("voltage", "resistance", "apparent")
_FAR = (99_999, 999_999, 9_999_999, 99_999_999)  # instruments' positions of a remote electrode, and any beyond
AGREEING = 0.03  # two columns of one reading may differ by this through rounding


def _as_places(headings: Sequence[Heading], keys: dict[str, int], numbers: Array, lines: Indices) -> Array:
    places = np.zeros((len(numbers), 4, 3))
    for (key, column), values in zip(keys.items(), numbers.T, strict=True):
        if (unit := headings[column].unit.lower()) not in LENGTHS:
            raise InputError(f'the unit of "{headings[column].text}" is not known. Give the positions in m.')
        far = np.isin(np.abs(values), _FAR) | (np.abs(values) > _FAR[-1])
        places[:, "abmn".index(key[1]), "xyz".index(key[0])] = np.where(far, np.inf, LENGTHS[unit] * values)
    remote = np.isinf(places).any(axis=2) | (np.isnan(places[:, :, 0]) & [False, True, False, True])
    require_filled(np.where(remote[:, :, None], 0.0, places), lines, "a position")
    return np.where(remote[:, :, None], np.nan, places)


def named_places(table: Table) -> Array:
    """Return the x, y and z of a, b, m and n in each row of a table with positions. NaN is far away."""
    keys = electrode_keys(table.headings)
    return _as_places(table.headings, keys, *table.numbers(list(keys.values()), []))


def _patterns(electrodes: Array, lines: Indices, count: int, in_use: Mask) -> tuple[Array, Array]:
    """Return unit currents and pairs for rows of a, b, m, n, in which 0 is no electrode."""
    unknown = ~np.isin(electrodes, np.arange(count + 1))
    if unknown.any():
        row, column = np.argwhere(unknown)[0]
        string, number = divmod(abs(electrodes[row, column]), STRING)
        remedy = f"Number them from 1 to {count}, in the order of electrodes."
        raise InputError(
            f"line {lines[row]}: {'abmn'[column]} is {f'{string:g} ' * bool(string)}{number:g}, and there is no such "
            f"electrode. {remedy} If these are positions, name the columns xa, xb, xm and xn."
        )
    numbers = electrodes.astype(int)
    repeated = (numbers[:, ::2] == numbers[:, 1::2]) & in_use[:, None]
    if repeated.any():
        row, pair = np.argwhere(repeated)[0]
        raise InputError(
            f"line {lines[row]}: {('a and b', 'm and n')[pair]} are both {numbers[row, 2 * pair]}. Give two different "
            "electrodes."
        )
    return dipoles(numbers[:, :2], count), dipoles(numbers[:, 2:], count)


def _flat_ground_factors(table: Table, places: Array | None) -> Array:
    if places is None:
        raise InputError(
            "it has apparent resistivities without their geometric factors, and the electrodes are no points from "
            "which to find them. Add a column k, or give resistances."
        )
    points = np.unique(places[np.isfinite(places).all(axis=2)], axis=0)
    ground = ground_over(points)
    used("k of a half-space" + ("" if ground is None else f" below z = {ground:g}"))
    if ground is None and np.ptp(points[:, 2]):
        log.warning(
            f"{table.path}: it has no k, so its apparent resistivities are taken to be for flat ground and the "
            "straight distances between the electrodes. If they are not, add a column k, or give resistances."
        )
    return half_space_factors(places, ground)


def _warn_of_units(table: Table, headings: Sequence[Heading]) -> None:
    """Only the ratio of voltage to current counts, so mV go with mA."""
    sizes = [*map(size_of_unit, headings), 1.0]
    if sizes[0] != sizes[1]:
        log.warning(
            f"{table.path}: the units of {' and '.join(heading.text for heading in headings)} are not converted, so "
            "σ will not be in siemens. Give amperes and volts, or ohms."
        )


def _resistances(given: dict[str, Array], sizes: dict[str, float]) -> dict[str, Array]:
    """Return what each column says of the readings, in ohms."""
    over = {"voltage": given.get("current"), "resistance": 1.0, "apparent": given.get("factor")}
    units = {**sizes, "voltage": sizes.get("voltage", 1.0) / sizes.get("current", 1.0)}
    return {name: units[name] * given[name] / by for name, by in over.items() if name in given and by is not None}


def _warn_if_they_differ(table: Table, columns: dict[str, int], ohms: dict[str, Array], lines: Indices) -> None:
    reading = next(iter(columns))
    for other in [name for name in ohms if name != reading]:
        ours, theirs = np.abs(ohms[reading]), np.abs(ohms[other])
        both = np.flatnonzero(np.isfinite(ours + theirs) & (theirs > 0))
        differ = (
            both[np.abs(ours - theirs)[both] > AGREEING * (ours[both] + np.median(ours[both]))] if len(both) else []
        )
        if len(differ):
            first, second = (table.headings[columns[name]].text for name in (reading, other))
            log.warning(
                f'{table.path}: the columns "{first}" and "{second}" give different readings in {len(differ)} of '
                f"{len(both)} rows: {ours[differ[0]]:.4g} and {theirs[differ[0]]:.4g} Ω in line {lines[differ[0]]}. "
                f'"{first}" is used; choose with voltages = "{second}" or "{first}" in data.'
            )


def _deviations(table: Table, columns: dict[str, int], given: dict[str, Array], lines: Indices) -> Array | None:
    """Return them in the unit of the readings' column."""
    headings, reading = table.headings, next(iter(columns))
    if "std" not in given:
        if any(heading.key in ("err", "error") for heading in headings):
            log.warning(f'{table.path}: the errors are not used. Name them "std" if absolute, "std (%)" if relative.')
        return None
    std, heading = given["std"], headings[columns["std"]]
    read = np.isfinite(given[reading])
    if not (known := read & (std > 0)).any():
        left(f'the empty column "{heading.text}"')
        return None
    if (lacking := read & ((std == 0) | np.isnan(std))).any():
        log.warning(
            f'{table.path}: "{heading.text}" is 0 or empty in {lacking.sum()} of {read.sum()} rows, first in line '
            f"{lines[np.argmax(lacking)]}. They get the median of the others, {np.median(std[known]):.3g}."
        )
        std = np.where(lacking, np.median(std[known]), std)
    used(f'deviations from "{heading.text}"')
    if heading.unit in ("%", "1"):
        return std / (100 if heading.unit == "%" else 1) * np.abs(given[reading])
    if heading.unit.lower() == "ohm" and reading != "resistance":
        return std * np.abs(given["current" if reading == "voltage" else "factor"])
    check_same_unit([headings[columns[reading]], heading])
    return std


def _with_signs(table: Table, given: dict[str, Array], places: Array) -> Array:
    """Some instruments save the size of a voltage, and its sign only through the apparent resistivity."""
    voltages, factors = given["voltage"], half_space_factors(places)
    if (voltages < 0).any() or not (factors < 0).any() or np.ptp(np.nan_to_num(places[:, :, 1:])):
        return voltages
    signed = np.where(factors * given["apparent"] * given["current"] < 0, -voltages, voltages)
    if (signed < 0).any():
        used(f"the signs of {np.sum(signed < 0)} voltages from their apparent resistivities")
    return signed


def _numbered(table: Table, electrodes: ElectrodeList, named: Array, lines: Indices) -> tuple[Array, Array | None]:
    """Return the numbers of a, b, m and n, and their places if those are known."""
    if has_places(table.headings):
        if electrodes.nominal is None:
            raise InputError(
                "it names the electrodes by their positions. Give the survey's electrodes as points, or leave them out."
            )
        places = _as_places(table.headings, electrode_keys(table.headings), named, lines)
        return numbers_at(electrodes.nominal, places, lines).astype(float), places
    numbers = numbers_of_labels(electrodes, np.nan_to_num(named))
    if electrodes.positions is None or not np.isin(numbers, np.arange(electrodes.size + 1)).all():
        return numbers, None
    return numbers, np.vstack([np.full(3, np.nan), upright(electrodes.positions)])[numbers.astype(int)]


def read_survey_table(
    table: Table,
    electrodes: ElectrodeList,
    currents: str | None,
    voltages: str | None,
    missing: Sequence[float] | None,
    own_form: bool,
) -> SurveyReadings:
    """`own_form` marks a user's table, in which the slips of numbering from 0 and of mixed units are looked for."""
    headings, keys = table.headings, electrode_keys(table.headings)
    columns, mark = reading_columns(headings, currents, voltages), find(headings, "valid")
    numbers, lines = table.numbers(list(keys.values()), [*columns.values(), *[mark] * (mark is not None)])  # type: ignore[list-item]
    given = dict(zip(columns, numbers[:, len(keys) :].T, strict=False))
    valid = np.ones(len(lines), dtype=bool) if mark is None else numbers[:, -1] != 0
    abmn, places = _numbered(table, electrodes, numbers[:, : len(keys)], lines)
    if own_form and not abmn[valid, ::2].all():
        row, pair = np.argwhere((abmn[:, ::2] == 0) & valid[:, None])[0]
        raise InputError(
            f"line {lines[row]}: {'am'[pair]} is 0 or empty, which only b and n may be. Number the electrodes from 1."
        )
    unit_currents, pairs = _patterns(abmn, lines, electrodes.size, valid)
    for name in {"current", "factor"} & set(given):
        given[name] = np.where(np.isin(given[name], [0, *(missing or ())]), np.nan, given[name])
    reading, current = next(iter(columns), None), given.get("current", np.ones(len(lines)))
    taken = [*keys.values(), mark, *(columns.get(name) for name in ("factor", "std"))]
    if reading not in _READINGS:
        used(f"the electrodes of {len(lines)} readings")
        return SurveyReadings(unit_currents * np.nan_to_num(current, nan=1.0)[:, None], pairs, None, None, lines)
    given[reading] = np.where(valid, without_markers(given[reading], missing, table.path), np.nan)
    sizes = {name: size_of_unit(headings[column]) for name, column in columns.items()}
    if not voltages:
        _warn_if_they_differ(table, columns, _resistances(given, sizes), lines)
    if reading == "apparent" and "factor" not in given:
        given["factor"] = _flat_ground_factors(table, places)
    if reading == "voltage" and "apparent" in given and has_places(headings) and places is not None:
        given["voltage"] = _with_signs(table, given, places)
    sources = [headings[columns[name]] for name in (reading, "current")[: 1 + (reading == "voltage")]]
    if own_form:
        _warn_of_units(table, sources)
        sizes = dict.fromkeys(sizes, 1.0)
    current = sizes["current"] * current if reading == "voltage" else np.ones(len(lines))
    scale = sizes[reading] / given["factor"] if reading == "apparent" else sizes[reading]
    values = np.where(np.isfinite(current), scale * given[reading], np.nan)
    used(f"{np.isfinite(values).sum()} readings from " + " and ".join(f'"{heading.text}"' for heading in sources))
    std = _deviations(table, columns, given, lines)
    if not valid.all():
        left(f"{np.sum(~valid)} rows with valid = 0")
    if gaps := np.sum(valid & np.isnan(values)):
        left(f"{gaps} rows without a reading")
    if others := [f'"{h.text}"' for i, h in enumerate(headings) if h.text and i not in taken and h not in sources]:
        left("columns " + ", ".join(others[:12]) + f" and {len(others) - 12} more" * (len(others) > 12))
    factors = given.get("factor")
    if factors is None and "apparent" in given:
        factors = given["apparent"] * current / np.where(values == 0, np.nan, values)
    scaled = unit_currents * np.nan_to_num(current, nan=1.0)[:, None]
    return SurveyReadings(scaled, pairs, values, None if std is None else std * np.abs(scale), lines, factors)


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
