"""Where a series gets its frames from: a script's own data, or a problem file."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.measured import Field, Sensors
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.measurements.series import Frame
from rbl_fenicsx.io.problem.data_section import data_frames, is_series
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.problem.survey_section import survey_frames
from rbl_fenicsx.io.results.frame_log import Record
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.notices import Fault, noted
from rbl_fenicsx.parallel import on_root
from rbl_fenicsx.series.records import skipped_record
from rbl_fenicsx.surveys.description import Readings, Survey

FIRST_TRIES = 3  # frames that are read but make no problem; then the fault is the problem's own
Data = list[Any]  # one frame's, for each experiment and survey
Setups = list[Experiment | Survey]


class Source(NamedTuple):
    """Attributes:
    length: The number of frames, if it is known.
    first_problem: Makes the problem of a first frame, and returns it with the experiments and surveys in it.
    from_first: Marks those that have reference = "first".
    """

    frames: Iterable[Frame[Data]]
    length: int | None
    first_problem: Callable[[Data], tuple[Problem, Setups]]
    from_first: list[bool]


def _time(time: Any) -> float | str:
    return float(time) if isinstance(time, numbers.Real) and np.isfinite(float(time)) else str(time)


def _as_data(setup: Experiment | Survey, given: Any) -> Any:
    """Bare values go with the patterns or the points of the setup's own data."""
    if isinstance(given, (Readings,) if isinstance(setup, Survey) else (Field, Sensors)):
        return given
    if isinstance(given, np.ndarray) and setup.data is not None:
        data = setup.data
        return replace(data, voltages=given) if isinstance(data, Readings) else replace(data, values=given)
    wanted = "Readings" if isinstance(setup, Survey) else "a Field or Sensors"
    raise InputError(
        f"its data, of type {type(given).__name__}, are not understood. Give {wanted}, or an array that goes with "
        f"the {type(setup).__name__}'s own data."
    )


def with_frame(setups: Sequence[Any], data: Data, from_first: list[bool], is_first: bool = False) -> Setups:
    """Unless this frame `is_first`, `setups` hold the first one's data, which become the reference where asked."""
    return [
        replace(setup, data=own, **{"reference": None if is_first else setup.data} if is_marked else {})
        for setup, own, is_marked in zip(setups, data, from_first, strict=True)
    ]


def of_script(mesh: Any, setups: Setups, frames: Iterable[Any] | Mapping[Any, Any], keys: Mapping[str, Any]) -> Source:
    from_first = [isinstance(word := getattr(setup, "reference", None), str) and word == "first" for setup in setups]

    def read(given: Any) -> Data:
        given = given() if callable(given) and not hasattr(given, "ufl_shape") else given
        parts = given if isinstance(given, list | tuple) else [given]
        if len(parts) != len(setups):
            raise InputError(f"it has {len(parts)} sets of data. Give one for each of {len(setups)} setups, in order.")
        return list(map(_as_data, setups, parts))

    def first_problem(data: Data) -> tuple[Problem, Setups]:
        first = with_frame(setups, data, from_first, is_first=True)
        return Problem(mesh, first, **keys), first

    pairs = frames.items() if isinstance(frames, Mapping) else enumerate(frames, start=1)
    listed = (Frame(_time(time), partial(read, given)) for time, given in pairs)
    return Source(listed, len(frames) if isinstance(frames, Sized) else None, first_problem, from_first)


def _sections(file: ProblemFile) -> Iterator[tuple[str, Any]]:
    for kind in ("experiment", "survey"):
        for number, keys in enumerate(getattr(file.keys, kind), start=1):
            yield f"{kind}[{number}]", keys


def _listed(file: ProblemFile, domain: Domain) -> list[list[Frame[Any]]]:
    lists: list[list[Frame[Any]]] = []
    for name, keys in _sections(file):
        with at(f"{file.path}: {name}"):
            if not (keys.data and is_series(file.comm, keys.data, file.folder)):
                raise InputError(
                    'its data are no series. Give every experiment and survey a pattern of files, or time = "all".'
                )
            if name.startswith("survey"):
                lists.append(survey_frames(domain, keys, file.folder))
            else:
                lists.append(data_frames(domain, keys.data, file.folder, file.column_names(len(lists) + 1)))
            on_root(file.comm, partial(_require_same_times, lists[0], lists[-1]))
    return lists


def _require_same_times(first: Sequence[Frame[Any]], other: Sequence[Frame[Any]]) -> None:
    """Names of files may differ, and pair up in their order."""
    if len(first) != len(other):
        raise InputError(f"it has {len(other)} frames, and the first table {len(first)}. Give each the same frames.")
    for number, (one, two) in enumerate(zip(first, other, strict=True), start=1):
        if not (isinstance(one.time, str) or isinstance(two.time, str)) and one.time != two.time:
            raise InputError(
                f"its frame {number} has the time {two.time:g}, and the first table's {one.time:g}. Make them agree."
            )


def of_file(file: ProblemFile, domain: Domain | None = None) -> Source:
    """Collective."""
    warnings: list[str] = []
    with noted(warnings):
        domain = domain or file.domain()
        lists = _listed(file, domain)

    def first_problem(data: Data) -> tuple[Problem, Setups]:
        problem = file.problem(domain, data)
        problem.warnings[:0] = warnings
        return problem, file.setups

    def read(parts: Sequence[Frame[Any]]) -> Data:
        return [part.read() for part in parts]

    frames = (Frame(_time(parts[0].time), partial(read, parts)) for parts in zip(*lists, strict=True))
    from_first = [getattr(keys, "reference", None) == "first" for _, keys in _sections(file)]
    return Source(frames, len(lists[0]), first_problem, from_first)


def refuse_faults(comm: MPI.Comm, warnings: list[str]) -> None:
    """A single fit goes on with input that is proven wrong, but a series would build on it. Collective."""
    if faults := comm.bcast([text for text in warnings if isinstance(text, Fault)]):
        raise InputError(" ".join(faults))


def first_frame(
    source: Source, frames: Iterator[Frame[Data]], skipped: list[Record]
) -> tuple[Problem, Setups, float | str]:
    """Return the problem, the setups and the time of the first good frame, and note those before it. Collective."""
    errors, tries = [], 0
    for number, frame in enumerate(frames, start=1):
        warnings, files_read = list[str](), list[str]()
        try:
            with noted(warnings), ledger(files_read):
                data = frame.read()
            tries += 1
            problem, setups = source.first_problem(data)
            refuse_faults(problem.mesh.comm, warnings + problem.warnings)
        except InputError as error:
            errors.append(error)
            skipped.append(skipped_record(number, frame.time, error))
            if tries == FIRST_TRIES:
                break
            continue
        problem.warnings += warnings
        problem.files_read[:0] = problem.mesh.comm.bcast(files_read)
        return problem, setups, frame.time
    raise errors[0] if errors else InputError("the series has no frames. Give at least one.")
