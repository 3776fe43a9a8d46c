"""Voltages without labels, whose order a protocol or matrices of patterns give."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rbl_fenicsx.affine.ports import dipoles
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, used
from rbl_fenicsx.io.measurements.headings import Heading, find, named_column
from rbl_fenicsx.io.measurements.no_data import without_markers
from rbl_fenicsx.io.measurements.numerals import is_missing, is_number
from rbl_fenicsx.surveys.protocols import protocol_rows
from rbl_fenicsx.surveys.readers.columns import VOLTAGE
from rbl_fenicsx.surveys.readers.listing import Line, Request, SurveyReadings, numbers_of


class Vectors(NamedTuple):
    """The patterns of each reading, and a row of voltages for each frame."""

    currents: Array
    pairs: Array
    frames: Array | None


def frames_of(voltages: Array, readings: int, injections: int) -> Array | None:
    """Return a row for each frame, of a matrix that has a line for each frame, or for each injection of one."""
    for matrix in (voltages, voltages.T):
        if matrix.size == readings and len(matrix) == injections:
            return matrix.reshape(1, -1)
    if voltages.shape == (readings, readings) and readings > 1:
        raise InputError("it has as many frames as readings, so it is not clear which is which. Save fewer frames.")
    return next((matrix for matrix in (voltages, voltages.T) if matrix.shape[1] == readings), None)


def bare_numbers(path: Path, lines: list[Line], column: str | None) -> Array:
    """Return a text file's matrix. A line of words may stand above it."""
    lines = [(number, line.strip("[] ")) for number, line in lines if line[0] not in "#%"]
    words = [re.split(r"[\s;]+", line.strip(";")) for _, line in lines]
    decimal_commas = all(re.fullmatch(r"[^.,]*(,\d[^.,]*)?", word) for row in words[1:] or words for word in row)
    rows = [
        (
            number,
            row if decimal_commas else [word.strip() for word in line.rstrip(",").split(",")] if "," in line else row,
        )
        for (number, line), row in zip(lines, words, strict=True)
    ]
    header = []
    if rows and not any(map(is_number, rows[0][1])) and not all(map(is_missing, rows[0][1])):
        header, rows = [Heading.of(word) for word in rows[0][1]], rows[1:]
    if not rows:
        raise InputError("it has no numbers. Save it again.")
    widths = [len(row) for _, row in rows]
    matrix = numbers_of(path, ["voltage"] * max(set(widths), key=widths.count), rows)
    named = named_column(header, column) if column else find(header, *VOLTAGE)
    if named is not None and len(header) == matrix.shape[1] > 1:
        left(f'all columns but "{header[named].text}"')
        return matrix[:, [named]]
    return matrix


def in_protocol(voltages: Array, count: int, protocol: str, current: float) -> Vectors:
    """The number of voltages tells whether those on the driven electrodes are among them."""
    abmn, idle = protocol_rows(protocol, count)
    for taken in (idle, np.ones(len(idle), dtype=bool)):
        if (frames := frames_of(voltages, int(taken.sum()), count)) is not None:
            used(f'protocol "{protocol}"')
            frames = np.where((frames == 0) & ~idle[taken], np.nan, frames)  # instruments fill those with zeros
            return Vectors(current * dipoles(abmn[taken, :2], count), dipoles(abmn[taken, 2:], count), frames)
    shape = " × ".join(str(size) for size in voltages.shape if size > 1) or 1
    raise InputError(
        f"it has {shape} numbers, but on {count} electrodes "
        f'the protocol "{protocol}" has {idle.sum()} readings, or {len(idle)} with those that carry current. Check '
        "protocol and electrodes."
    )


def one_frame(path: Path, vectors: Vectors, request: Request) -> SurveyReadings:
    """The frames' times are 1, 2, 3 and so on."""
    if vectors.frames is None:
        return SurveyReadings(vectors.currents, vectors.pairs, None)
    count, time = len(vectors.frames), request.choice.time
    if (count > 1 or time is not None) and time not in range(1, count + 1):
        raise InputError(
            f"it has {counted(count, 'frame')}, with the times 1 to {count}. Choose one, as with time = {count} in "
            'data, or take them as a series with time = "all".'
        )
    voltages = vectors.frames[int(time or 1) - 1]
    voltages = without_markers(np.where(np.isinf(voltages), np.nan, voltages), request.missing, path)
    used(counted(np.isfinite(voltages).sum(), "reading") + f" of frame {int(time or 1)}" * (count > 1), first=True)
    if count > 1:
        left(counted(count - 1, "other frame"))
    return SurveyReadings(vectors.currents, vectors.pairs, voltages)
