"""curves.csv, and u in time as state.pvd."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.io.results.stored import collection, csv_bytes, numbered
from rbl_fenicsx.model.in_time.simulation import Courses

MOST_FRAMES = 50  # of each experiment


def curves_csv(courses: Sequence[Courses]) -> bytes:
    rows = []
    for number, own in enumerate(courses, start=1):
        for name, place, measured, fitted in zip(
            own.names, own.places.tolist(), own.measured.T, own.fitted.T, strict=True
        ):
            table = np.column_stack([own.frames.times, measured, fitted, fitted - measured])[np.isfinite(measured)]
            rows += [[number, name, *place, *row] for row in table[np.argsort(table[:, 0], kind="stable")].tolist()]
    return csv_bytes(
        ["experiment", "sensor", *"xyz"[: courses[0].places.shape[1]], "time", "data", "state", "misfit"], rows
    )


def state_frames(courses: Sequence[Courses]) -> tuple[dict[str, Callable[[], Array]], dict[str, bytes]]:
    """Return what makes u for each frame's file, and the collections that list those files."""
    frames, collections = dict[str, Callable[[], Array]](), {}
    for number, own in enumerate(courses, start=1):
        (times, indices), name = np.unique(own.frames.times, return_index=True), numbered("state", number, len(courses))
        chosen = np.unique(np.linspace(0, len(times) - 1, MOST_FRAMES).round().astype(int))
        files = {f"state/{name}_{i + 1:05d}.vtu": i for i in chosen}
        frames |= {file: partial(own.frames.at, indices[i]) for file, i in files.items()}
        collections[f"{name}.pvd"] = collection((times[i], file) for file, i in files.items())
    return frames, collections


def stored_states(folder: Path) -> list[str]:
    """Return the names of such files in a result folder."""
    names = (path.relative_to(folder).as_posix() for path in (*folder.glob("state/*"), *folder.glob("state*.pvd")))
    return [name for name in names if re.fullmatch(r"state/state\d*_\d{5,}\.vtu|state\d*\.pvd", name)]
