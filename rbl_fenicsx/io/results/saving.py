"""Writing a result folder."""

import io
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
from rbl_fenicsx.io.results.stored import (
    DRAWN_FILES,
    FORMAT,
    OPTIONAL_FILES,
    StoredResult,
    csv_bytes,
    numbered,
    of_image,
)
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


def _write_mesh(path: Path, problem: Problem, solution: Solution) -> None:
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
    write_vtu(path, space, at_nodes, on_cells, FORMAT)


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
    """Return on rank 0 the files with a row for each subdomain or sensor."""
    subdomains = problem.subdomains
    axes = list("xyz"[: subdomains.domain.axes])
    places = subdomains.gather(np.column_stack([subdomains.centroids, subdomains.parameters.size]))
    files = {}
    arrays = {"conductivity": solution.sigma, "sensitivity": solution.sensitivity, "uncertainty": solution.uncertainty}
    columns = {name: subdomains.gather(values) for name, values in arrays.items() if values is not None}
    layers = subdomains.gather(subdomains.layer.astype(float)).astype(int)
    if problem.discretisation.own is None:
        for name, column in columns.items():
            files[f"{name}.csv"] = csv_bytes([*axes, "size", name], np.column_stack([places, column])[layers == 0])
    if problem.discretisation.own or subdomains.layers > 1:
        rows = zip(layers, np.column_stack([places, *columns.values()]).tolist(), strict=True)
        header = ["parameter", *axes, "size", "value", *list(columns)[1:]]
        files["parameters.csv"] = csv_bytes(header, [[problem.names[layer], *row] for layer, row in rows])
    if sensors := _sensor_rows(problem, solution):
        files["sensors.csv"] = csv_bytes(
            ["experiment", *axes, "data", "state", "misfit", "component"][: len(sensors[0])], sensors
        )
    if solution.courses and problem.mesh.comm.rank == 0:
        files["curves.csv"] = curves_csv(solution.courses)
    files |= survey_files(
        problem.discretisation.surveys, solution.fitted, len(axes) == 3 or bool(subdomains.domain.profile)
    )
    steps, frames = zip(*solution.frames, strict=True)
    archive = io.BytesIO()
    np.savez(
        archive, format=FORMAT, steps=steps, conductivity=subdomains.gather(np.array(frames).T).T.astype(np.float32)
    )
    return files | {"iterates.npz": archive.getvalue()}


def write_result(
    folder: Path, problem: Problem, solution: Solution, summary: dict[str, Any], history: list[Progress]
) -> None:
    """Write all files as drafts, and only then let them take their places. Collective."""
    comm, files = problem.mesh.comm, _small_files(problem, solution)
    files["history.csv"] = csv_bytes(Progress._fields, history)
    files["summary.json"] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    frames, collections = state_frames(solution.courses)
    files |= collections
    names = ["result.vtu", *frames, *files]

    def write_drafts() -> None:
        with writing(folder):
            (folder / "state" if frames else folder).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with writing(folder / name):
                write_bytes(draft_of(folder / name), content)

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
        _write_mesh(draft_of(folder / "result.vtu"), problem, solution)
        for name, state in frames.items():
            write_vtu(
                draft_of(folder / name), problem.discretisation.space, {"state": state()}, {}, FORMAT, durable=False
            )
        on_root(comm, publish)
    finally:
        discard(draft_of(folder / name) for name in (names if comm.rank == 0 else ()))
