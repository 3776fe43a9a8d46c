"""Writing a result folder."""

import json
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.own.space import FormSpace
from rbl_fenicsx.io.files import discard, draft_of, replace_file, write_bytes, writing
from rbl_fenicsx.io.results.field_site import Site, section_csv
from rbl_fenicsx.io.results.shared_file import write_shared
from rbl_fenicsx.io.results.stored import (
    DRAWN_FILES,
    FORMAT,
    OPTIONAL_FILES,
    StoredResult,
    csv_bytes,
    numbered,
    of_image,
)
from rbl_fenicsx.io.results.subdomain_files import tables, write_iterates
from rbl_fenicsx.io.results.survey_files import survey_files
from rbl_fenicsx.io.results.time_files import curves_csv, state_frames, stored_states
from rbl_fenicsx.io.results.vtu_writer import write_vtu
from rbl_fenicsx.methods.control.state import Progress
from rbl_fenicsx.model.in_time.simulation import Courses
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.parallel import gather_rows, on_root
from rbl_fenicsx.surveys.ground.meshing import Ground


class Solution(NamedTuple):
    """This rank's part of a result. `states` has a row for each experiment and survey, in the user's units.

    `fitted` has the readings of each survey, and `courses` each experiment in time. `start` replaces a mere guess.
    """

    sigma: Array
    states: Array
    sensitivity: Array | None
    frames: list[tuple[int, Array]]
    uncertainty: Array | None = None
    fitted: Sequence[Array] = ()
    courses: Sequence[Courses] = ()
    start: Array | None = None


def _on_cells(problem: Problem, solution: Solution) -> dict[str, Any]:
    discretisation, domain = problem.discretisation, problem.subdomains.domain
    arrays = {"conductivity": solution.sigma, "start": problem.start if solution.start is None else solution.start}
    arrays["subdomain"] = problem.subdomains.parameters.ids.astype(np.int64)
    if discretisation.surveys and (domain.profile or isinstance(domain, Ground)):
        arrays["resistivity"] = 1 / solution.sigma
    rows = {key: problem.by_cell(values) for key, values in arrays.items()}
    if problem.truth is not None:
        rows["truth"] = problem.truth[0][None]
    for key, values in (("sensitivity", solution.sensitivity), ("uncertainty", solution.uncertainty)):
        rows |= {} if values is None else {key: problem.by_cell(values)}
    names = problem.names if discretisation.own else [None, *problem.names[1:]]
    return {of_image(name, key): row for key, own in rows.items() for name, row in zip(names, own, strict=False)}


def _write_mesh(path: Path, problem: Problem, solution: Solution, durable: bool) -> None:
    discretisation, count, on_cells = problem.discretisation, len(solution.states), _on_cells(problem, solution)
    at_nodes, space = {}, discretisation.space
    for number, (state, seen) in enumerate(zip_longest(solution.states, discretisation.observations), start=1):
        at_nodes[numbered("state", number, count)] = state
        if seen is not None and seen.cells is not None:
            data = np.where(seen.spread > 0, seen.data, np.nan)
            at_nodes |= {numbered("data", number, count): data, numbered("misfit", number, count): state - data}
            on_cells["observed"] = on_cells.get("observed", 0) | seen.cells.astype(np.uint8)
    if isinstance(space, FormSpace):
        space, at_nodes = space.as_scalars(at_nodes)
    write_vtu(path, space, at_nodes, on_cells, FORMAT, durable)


def _sensor_rows(problem: Problem, solution: Solution) -> list[list[float]]:
    comm, rows = problem.mesh.comm, []
    for number, (state, seen) in enumerate(
        zip(solution.states, problem.discretisation.observations, strict=False), start=1
    ):
        if seen.points is not None:
            predicted = seen.matrix @ state
            own = np.column_stack([seen.points, seen.data, predicted, predicted - seen.data])
            own = own if seen.components is None else np.column_stack([own, seen.components])
            rows += [
                [number, *row] for row in gather_rows(comm, own)[np.argsort(gather_rows(comm, seen.keys))].tolist()
            ]
    return rows


def _small_files(problem: Problem, solution: Solution) -> dict[str, bytes]:
    """Return on rank 0 the files with a row for each sensor or reading."""
    subdomains, files = problem.subdomains, {}
    axes = list("xyz"[: subdomains.domain.axes])
    if sensors := _sensor_rows(problem, solution):
        files["sensors.csv"] = csv_bytes(
            ["experiment", *axes, "data", "state", "misfit", "component"][: len(sensors[0])], sensors
        )
    if solution.courses and problem.mesh.comm.rank == 0:
        files["curves.csv"] = curves_csv(solution.courses)
    return files | survey_files(
        problem.discretisation.surveys, solution.fitted, len(axes) == 3 or bool(subdomains.domain.profile)
    )


def write_result(
    folder: Path,
    problem: Problem,
    solution: Solution,
    summary: dict[str, Any],
    history: list[Progress],
    durable: bool = True,
) -> None:
    """Write all files as drafts, and only then let them take their places. Collective."""
    comm, files = problem.mesh.comm, _small_files(problem, solution)
    files["history.csv"] = csv_bytes(Progress._fields, history)
    files["summary.json"] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    frames, collections = state_frames(solution.courses)
    files |= collections
    arrays = {"conductivity": solution.sigma, "sensitivity": solution.sensitivity, "uncertainty": solution.uncertainty}
    in_shares = dict(tables(problem, {name: values for name, values in arrays.items() if values is not None}))
    names = ["result.vtu", "iterates.npz", *in_shares, *frames, *files]

    def write_drafts() -> None:
        with writing(folder):
            (folder / "state" if frames else folder).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with writing(folder / name):
                write_bytes(draft_of(folder / name), content, durable)

    def publish() -> None:
        for name in names:
            with writing(folder / name):
                draft_of(folder / name).replace(folder / name)
        # What is left of a former result would be taken for part of this one.
        discard(folder / name for name in (*OPTIONAL_FILES, *DRAWN_FILES, *stored_states(folder)) if name not in names)
        if (stored := StoredResult(folder)).is_of_the_field:
            replace_file(folder / "section.csv", section_csv(Site(stored)), durable=False)

    try:
        on_root(comm, write_drafts)
        for name, sections in in_shares.items():
            write_shared(comm, draft_of(folder / name), sections, durable)
        write_iterates(draft_of(folder / "iterates.npz"), problem.subdomains, solution.frames)
        _write_mesh(draft_of(folder / "result.vtu"), problem, solution, durable)
        for name, state in frames.items():
            write_vtu(
                draft_of(folder / name), problem.discretisation.space, {"state": state()}, {}, FORMAT, durable=False
            )
        on_root(comm, publish)
    finally:
        discard(draft_of(folder / name) for name in (names if comm.rank == 0 else ()))
