"""series.csv, series.pvd, and a VTU file for each frame."""

import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.io.files import discard, draft_of, replace_file, writing
from rbl_fenicsx.io.results.frame_log import FrameLog, Position, Record
from rbl_fenicsx.io.results.stored import FORMAT, collection, csv_bytes, frame_file
from rbl_fenicsx.io.results.vtu_writer import write_vtu
from rbl_fenicsx.parallel import on_root

AT_ONCE = 100_000  # numbers of series.csv in memory


def clear_frames(folder: Path) -> None:
    """Remove the frames of a former series. For one rank."""
    discard(folder.glob("series/frame_[0-9]*.vtu"))
    with suppress(OSError):
        (folder / "series").rmdir()


def write_frame(folder: Path, number: int, space: Space, subdomains: Subdomains, position: Position) -> None:
    """Collective."""
    path, of_cell = folder / frame_file(number), subdomains.of_cell
    on_cells: dict[str, Any] = {
        "conductivity": position.sigma[of_cell],
        "ratio": (position.sigma / position.first)[of_cell],
        "subdomain": subdomains.parameters.ids.astype(np.int64)[of_cell],
    }

    def make_folder() -> None:
        with writing(path):
            path.parent.mkdir(exist_ok=True)

    on_root(space.domain.comm, make_folder)
    write_vtu(path, space, {}, on_cells, FORMAT, durable=False)


def _collection(records: Sequence[Record]) -> bytes:
    """A frame's time step is its time if all have rising numbers, and else its own number."""
    times = [record["time"] for record in records]
    are_numbers = not any(isinstance(time, str) for time in times) and bool((np.diff(times) > 0).all())
    return collection(
        (record["time"] if are_numbers else number, frame_file(number))
        for number, record in enumerate(records, start=1)
        if not record["skipped"]
    )


def _write_table(path: Path, header: list[str], places: Array, columns: Iterable[Array | None]) -> None:
    """Turn columns into rows by way of a file, a few rows at a time."""
    count, draft = len(header) - places.shape[1], draft_of(path)
    step = max(AT_ONCE // count, 1)
    runs = [slice(first, min(first + step, len(places))) for first in range(0, len(places), step)]
    try:
        with writing(path), tempfile.TemporaryFile(dir=path.parent) as blocks, draft.open("wb") as table:
            for number, column in enumerate(columns):
                for run in runs:
                    values = np.full(run.stop - run.start, np.nan) if column is None else column[run]
                    blocks.seek(8 * (run.start * count + number * len(values)))
                    blocks.write(values.tobytes())
            blocks.seek(0)
            table.write(csv_bytes(header, []))
            layout = ",".join(["%r"] * places.shape[1] + ["%.9g"] * count) + "\n"
            for run in runs:
                block = np.frombuffer(blocks.read(8 * count * (run.stop - run.start))).reshape(count, -1)
                rows = np.column_stack([places[run], block.T]).tolist()
                table.write("".join(layout % tuple(row) for row in rows).encode())
            table.close()
            draft.replace(path)
    finally:
        discard([draft])


def write_series(folder: Path, subdomains: Subdomains, log: FrameLog, records: Sequence[Record]) -> None:
    """Collective."""
    places = subdomains.gather(subdomains.centroids)
    times = [time if isinstance(time := record["time"], str) else f"{time:.15g}" for record in records]

    def write() -> None:
        _write_table(folder / "series.csv", [*"xyz"[: places.shape[1]], *times], places, log.columns())
        replace_file(folder / "series.pvd", _collection(records))

    on_root(subdomains.domain.comm, write)
