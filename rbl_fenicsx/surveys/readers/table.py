"""A survey as rows of a, b, m, n: current enters at a and leaves at b, and the voltage is U_m − U_n."""

from collections.abc import Sequence

import numpy as np

from rbl_fenicsx.affine.ports import dipoles
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, used
from rbl_fenicsx.io.limits import check_pattern_size
from rbl_fenicsx.io.measurements.headings import Heading, check_same_unit, listing
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.repeats import warn_of_drift
from rbl_fenicsx.io.measurements.rows import take_rows
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.half_space import ALIKE, ground_over, half_space_factors
from rbl_fenicsx.surveys.noise import is_stacking_scatter
from rbl_fenicsx.surveys.readers.columns import (
    LENGTHS,
    READINGS,
    electrode_keys,
    has_places,
    reading_columns,
    size_of_unit,
)
from rbl_fenicsx.surveys.readers.listing import Request, SurveyReadings, require_filled
from rbl_fenicsx.surveys.readers.positions import (
    STRING,
    ElectrodeList,
    distinct_places,
    numbers_at,
    numbers_of_labels,
    upright,
)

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
    check_pattern_size(len(numbers), count)
    return dipoles(numbers[:, :2], count), dipoles(numbers[:, 2:], count)


def _flat_ground_factors(table: Table, places: Array | None) -> Array:
    if places is None:
        raise InputError(
            "it has apparent resistivities without their geometric factors, and the electrodes are no points from "
            "which to find them. Add a column k, or give resistances."
        )
    points = distinct_places(places)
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
    over = {
        "voltage": given["current"] if "current" in sizes else None,
        "resistance": 1.0,
        "apparent": given.get("factor"),
    }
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
    if is_stacking_scatter(std[read], heading.unit == "%" and heading.key != "std"):
        left(f'the scatter of stacks in "{heading.text}"')
        log.warning(
            f'{table.path}: "{heading.text}" looks like the scatter of a stack, which is far below a reading\'s error, '
            "and is not used. If you know the errors, give them in a column std, or as noise = { each = 0.03 }."
        )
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


def _signs(given: dict[str, Array], reading: str, places: Array) -> Array:
    """Some programs save only the sizes of voltages and of k. The apparent resistivity then still has the sign."""
    resistances = given[reading] / (given["current"] if reading == "voltage" else 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        own = given["factor"] if "factor" in given else given["apparent"] / resistances
        ratios = own / half_space_factors(places)
        if (own < 0).any() or not np.mean(np.abs(np.log(np.abs(ratios))) < ALIKE) > 0.5:
            return np.ones(len(own))
    if reading != "apparent" and (resistances < 0).any():  # then only k has lost its sign
        return np.ones(len(own))
    if (lost := (ratios < -0.5) & (ratios > -2)).any():
        used(f"the signs of {lost.sum()} readings from their apparent resistivities")
    return np.where(lost, -1.0, 1.0)


def _numbered(table: Table, electrodes: ElectrodeList, named: Array, lines: Indices) -> tuple[Array, Array | None]:
    """Return the numbers of a, b, m and n, and their places if those are known."""
    if has_places(table.headings):
        if electrodes.nominal is None:
            raise InputError(
                "it names the electrodes by their positions. Give the survey's electrodes as points, or leave them out."
            )
        places = _as_places(table.headings, electrode_keys(table.headings), named, lines)
        return numbers_at(electrodes.nominal, places, lines, table.path).astype(float), places
    if electrodes.from_zero:
        log.warning(f"{table.path}: it numbers the electrodes from 0. Results and messages number them from 1.")
    numbers = numbers_of_labels(electrodes, np.nan_to_num(named + electrodes.from_zero))
    if electrodes.positions is None or not np.isin(numbers, np.arange(len(electrodes.positions) + 1)).all():
        return numbers, None
    places = np.vstack([np.full(3, np.nan), upright(electrodes.positions)])[numbers.astype(int)]
    if electrodes.nominal is None or np.array_equal(electrodes.nominal, electrodes.positions):
        return numbers, places
    return numbers_at(upright(electrodes.nominal), places, lines, table.path).astype(float), places


def _measured(
    table: Table, request: Request, columns: dict[str, int], numbers: Array, lines: Indices, places: Array | None
) -> dict[str, Array]:
    """Return the quantities in their columns' units, with NaN for what is missing."""
    given, reading = dict(zip(columns, numbers.T, strict=True)), next(iter(columns), None)
    for name in {"current", "factor"} & set(given):
        given[name] = np.where(np.isin(given[name], [0, *(request.missing or ())]), np.nan, given[name])
    given.setdefault("current", np.full(len(lines), request.current or 1.0))
    if reading not in READINGS:
        return given
    given[reading] = without_markers(given[reading], request.missing, table.path)
    if not request.voltages:
        sizes = {name: size_of_unit(table.headings[column]) for name, column in columns.items()}
        _warn_if_they_differ(table, columns, _resistances(given, sizes), lines)
    if reading == "apparent" and "factor" not in given:
        given["factor"] = _flat_ground_factors(table, places)
    elif "apparent" in given and places is not None:
        signs = _signs(given, reading, places)
        given |= {name: signs * given[name] for name in {reading, "factor"} & set(given) - {"apparent"}}
    return given


def read_survey_table(table: Table, electrodes: ElectrodeList, request: Request, own_form: bool) -> SurveyReadings:
    """`own_form` marks a user's table, in which the slips of numbering from 0 and of mixed units are looked for."""
    headings, keys, columns = table.headings, electrode_keys(table.headings), reading_columns(table.headings, request)
    if (reading := next(iter(columns), None)) not in READINGS and request.needs_voltages:
        raise InputError(
            f'it has no voltages under a known name. {listing(headings)} Name their column with voltages = "..." in '
            "data, or simulate them."
        )
    numbers, lines, _, weights = take_rows(table, [*keys.values()], [*columns.values()], request.choice, scanned=True)
    if weights is not None:
        log.warning(
            f"{table.path}: its weights differ, and were not used, since a survey takes deviations. Give those in a "
            'column std, or name the weights in data, as in ignore = ["weight"].'
        )
    abmn, places = _numbered(table, electrodes, numbers[:, : len(keys)], lines)
    in_use = np.isfinite(numbers[:, len(keys)]) if reading in READINGS else np.ones(len(lines), dtype=bool)
    if own_form and not abmn[in_use, ::2].all():
        row, pair = np.argwhere((abmn[:, ::2] == 0) & in_use[:, None])[0]
        raise InputError(
            f"line {lines[row]}: {'am'[pair]} is 0 or empty, which only b and n may be. Number the electrodes from 1."
        )
    unit_currents, pairs = _patterns(abmn, lines, electrodes.size, in_use)
    given = _measured(table, request, columns, numbers[:, len(keys) :], lines, places)
    if reading not in READINGS:
        return SurveyReadings(
            unit_currents * np.nan_to_num(given["current"], nan=1.0)[:, None], pairs, None, None, lines
        )
    sources = [name for name in (reading, "current")[: 1 + (reading == "voltage")] if name in columns]
    if own_form:
        _warn_of_units(table, [headings[columns[name]] for name in sources])
    sizes = {name: 1.0 if own_form else size_of_unit(headings[columns[name]]) for name in sources}
    current = sizes.get("current", 1.0) * given["current"] if reading == "voltage" else np.ones(len(lines))
    scale = sizes[reading] / given["factor"] if reading == "apparent" else sizes[reading]
    values, std = scale * given[reading] + 0 * current, _deviations(table, columns, given, lines)
    if gaps := np.sum(np.isfinite(given[reading]) & np.isnan(values)):
        left(f"{gaps} rows without a {'current' if reading == 'voltage' else 'geometric factor'}")
    if len(np.unique(abmn, axis=0)) <= len(abmn) / 2:
        warn_of_drift(abmn, values / current, table.path)
    factors = given.get("factor")
    if factors is None and "apparent" in given:
        factors = given["apparent"] * current / np.where(values == 0, np.nan, values)
    scaled = unit_currents * np.nan_to_num(current, nan=1.0)[:, None]
    return SurveyReadings(scaled, pairs, values, None if std is None else std * np.abs(scale), lines, factors)
