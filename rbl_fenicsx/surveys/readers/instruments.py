"""The files of Syscal, of AGI's SuperSting, of R2 and R3t, and of Sciospec."""

import re
from itertools import dropwhile, takewhile
from pathlib import Path
from statistics import median_high

import numpy as np

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, listed
from rbl_fenicsx.io.measurements.numerals import is_number
from rbl_fenicsx.io.measurements.rows import Choice
from rbl_fenicsx.io.measurements.table import Table
from rbl_fenicsx.notices import log
from rbl_fenicsx.surveys.readers.columns import LENGTHS
from rbl_fenicsx.surveys.readers.listing import (
    Line,
    Listing,
    are_numbers,
    cells,
    numbers_of,
    require_filled,
    table_of,
)
from rbl_fenicsx.surveys.readers.positions import STRING


def require_whole_rows(table: Table) -> None:
    """An instrument writes all its rows alike, so a short one is damaged."""
    widths = [len(row) if any(map(is_number, row)) else 0 for row in table.rows]
    usual = max(set(widths) - {0}, key=widths.count, default=0)
    for line, width in zip(table.lines, widths, strict=True):
        if 0 < width < usual:
            raise InputError(f"line {line} has {width} cells, and the others {usual}. Export or copy the file again.")


def is_spaced_syscal(lines: list[Line]) -> bool:
    return "Spa.1" in lines[0][1].split() and not re.search("[\t,;|]", lines[0][1])


def read_spaced_syscal(path: Path, lines: list[Line]) -> Listing:
    """Names of arrays and dates have spaces of their own, so only the numbers from Spa.1 on can be told apart."""
    names = lines[0][1][lines[0][1].index("Spa.1") :].split()
    rows = [(n, [*takewhile(is_number, dropwhile(lambda w: not is_number(w), line.split()))]) for n, line in lines[1:]]
    width = min(len(names), median_high([len(row) for _, row in rows] or [0]))
    if names[width:]:
        left(f'the columns from "{names[width]}" on')
    numbers = numbers_of(path, names[:width], [(n, row[: width if names[width:] else None]) for n, row in rows])
    return Listing("", table_of(path, dict(zip(names, numbers.T, strict=False)), (n for n, _ in rows)))


def is_sting(lines: list[Line]) -> bool:
    return "advanced geosciences" in lines[0][1].lower() or any("Records:" in line for _, line in lines[1:2])


def read_sting(path: Path, lines: list[Line]) -> Listing:
    """A record has its number, a kind, date and time, V/I, error, current, rhoa, a name, and x, y, z of a, b, m, n."""
    head = " ".join(line for _, line in lines[:3])
    unit = found[1].lower() if (found := re.search(r"Unit:\s*(\w+)", head)) else "meter"
    if (size := 1.0 if unit.startswith("met") else LENGTHS.get(unit)) is None:
        raise InputError(f'line {lines[2][0]}: the unit "{unit}" is not known. Save it in meters or feet.')
    first = next((i for i, (_, line) in enumerate(lines[:4]) if re.match(r"\d+\s*,", line)), 3)
    records = [(number, [cell.strip() for cell in line.split(",")]) for number, line in lines[first:]]
    if not records:
        raise InputError(f"it ends after line {lines[-1][0]}, before the readings. Copy the file again.")
    for number, row in records:
        if len(row) < min(max(21, len(records[0][1])), 22):
            raise InputError(f"line {number} has {len(row)} cells, too few for a reading. Copy the file again.")
    names = ["V/I", "rhoa", *(axis + role for role in "abmn" for axis in "xyz")]
    numbers = numbers_of(path, names, [(number, [row[4], row[7], *row[9:21]]) for number, row in records])
    if (count := re.search(r"Records:\s*(\d+)", head)) and int(count[1]) != len(records):
        log.warning(f"{path}: it announces {count[1]} records, and {len(records)} follow, to line {lines[-1][0]}.")
    left("the stacking errors and the instrument's settings")
    numbers[:, 1:] *= size
    return Listing("AGI SuperSting", table_of(path, dict(zip(names, numbers.T, strict=True)), (n for n, _ in records)))


def _is_count(line: str) -> bool:
    words = cells(line)
    return bool(words) and words[0].isdecimal() and not are_numbers(words[1:2])


def is_protocol_dat(lines: list[Line]) -> bool:
    first = cells(lines[1][1]) if len(lines) > 1 else []
    return _is_count(lines[0][1]) and len(first) >= 5 and all(word.isdecimal() for word in first[:5])


def read_protocol_dat(path: Path, lines: list[Line]) -> Listing:
    """A row has its number, m, n, a, b and the resistance. In 3D each electrode is a string's number and its own."""
    rows, frames, at = list[tuple[int, list[str]]](), list[int](), 0
    while at < len(lines):
        number, line = lines[at]
        if not _is_count(line):
            raise InputError(f"line {number}: more readings follow than were announced. Correct the count.")
        count = int(cells(line)[0])
        block = [(number, cells(line)) for number, line in lines[at + 1 : at + 1 + count]]
        if len(block) < count:
            raise InputError(f"line {number} announces {count} readings, and {len(block)} follow. Copy the file again.")
        rows, frames, at = rows + block, frames + [max(frames, default=0) + 1] * count, at + 1 + count
    if not rows:
        raise InputError(f"line {lines[0][0]} announces no readings. Correct the count.")
    first = rows[0][1]
    in_strings = len(first) >= 9 and all(word.isdecimal() for word in first[:9])
    names = ["number", *(name for role in "mnab" for name in ("string", role)[not in_strings :])]
    place = len(names)
    numbers = numbers_of(path, [*names, "r", *["further"] * len(first)][: len(first)], rows)
    numbered = [number for number, _ in rows]
    require_filled(numbers[:, :place], numbered, "an electrode")
    electrodes = numbers[:, 1:9:2] * STRING + numbers[:, 2:9:2] if in_strings else numbers[:, 1:5]
    columns = dict(zip("mnab", electrodes.T, strict=True)) | dict(zip("r", numbers[:, place:].T, strict=False))
    if len(first) > place + 1:
        left("the columns after the resistance")
        log.warning(
            f"{path}: the columns after the resistance are not used, since the file does not say whether they are "
            "errors, phases or another survey. To use errors, give a table headed a,b,m,n,resistance,std."
        )
    columns |= {"frame": np.array(frames)} if frames[-1] > 1 else {}
    return Listing("protocol.dat", table_of(path, columns, numbered))


def is_sciospec(lines: list[Line]) -> bool:
    marks = (re.match(r"MeasurementChannels|\d{4}\.\d\d\.\d\d\.? \d+:\d\d", line) for _, line in lines[2:40])
    return lines[0][1].isdecimal() and any(marks)


def read_sciospec(path: Path, lines: list[Line]) -> Listing:
    """Below the header, each injection has a line with a and b, and one of potentials for each frequency."""
    head = {number: line for number, line in lines if number <= int(lines[0][1])}
    body = [(number, line.split()) for number, line in lines if number not in head]
    settings = [(number, head.get(number, "").split()) for number in range(5, 10)]
    low, high, logarithmic, count, amplitude = numbers_of(path, ["setting"], settings).ravel()
    if not (0 < low <= high and 1 <= count <= 10_000 and amplitude > 0):
        raise InputError("lines 5 to 9 should give the frequencies and the current. Copy the file again.")
    if len(head) >= 18 and head.get(14) != "1":
        raise InputError(
            "line 14 says that the channels were not measured single-ended. Record them so, or give the differences "
            "as a table headed a,b,m,n,current,voltage."
        )
    frequencies, step = (np.geomspace if logarithmic else np.linspace)(low, high, int(count)), int(count) + 1
    if not body or len(body) % step:
        raise InputError(f"it ends after line {lines[-1][0]}, within an injection. Copy the file again.")
    injections = numbers_of(path, "ab", body[::step])
    rows = [row for place, row in enumerate(body) if place % step]
    named = [np.array(re.findall(r"\d+", line), int) for line in head.values() if line.startswith("MeasurementCh")]
    lists = named or [1 + np.arange(len(rows[0][1]) // 2)]
    saved = next((channels for channels in lists if 2 * len(channels) == len(rows[0][1])), lists[-1])
    real = numbers_of(path, ["real", "imaginary"] * len(saved), rows)[:, ::2]
    a, b = (np.repeat(end, len(frequencies) * len(saved)) for end in injections.T)
    m = np.tile(saved, len(rows))
    columns = {"a": a, "b": b, "m": m, "n": 0 * m, "current": amplitude + 0 * m, "voltage": real.ravel()}
    columns["frequency"] = np.tile(np.repeat(np.round(frequencies, 3), len(saved)), len(injections))
    kept = np.isin(m, lists[0]) & (m != a) & (m != b)
    left("the imaginary parts, the potentials of electrodes that carry current")
    numbered = np.repeat([number for number, _ in rows], len(saved))
    return Listing("Sciospec", table_of(path, {name: column[kept] for name, column in columns.items()}, numbered[kept]))


def connected_channels(table: Table, count: int) -> Table:
    """Sciospec saves all its channels, also those beyond the last electrode."""
    a, b, m = table.columns([0, 1, 2]).T
    if m.max() <= count or max(a.max(), b.max()) > count:
        return table
    left(f"the channels above {count}")
    return table.part(m <= count)


def require_one_frequency(table: Table, choice: Choice) -> None:
    frequencies = np.unique(table.labels(len(table.headings) - 1)).tolist()
    if len(frequencies) > 1 and not (choice.where or choice.ignore):
        raise InputError(
            f"it has the frequencies {listed(frequencies)}. Choose one, as with "
            f"where = {{ frequency = {listed(frequencies[:1])} }} in data."
        )
