"""Writing a result folder."""

import io
import json
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.geometry.ground.meshing import Ground
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.io.files import discard, draft_of, write_bytes, writing
from rbl_fenicsx.io.results.stored import DRAWN_FILES, FORMAT, OPTIONAL_FILES, csv_bytes, numbered
from rbl_fenicsx.io.results.survey_files import survey_files
from rbl_fenicsx.io.results.vtu_writer import write_vtu
from rbl_fenicsx.methods.control.state import Progress
from rbl_fenicsx.parallel import gather_rows, on_root


class Solution(NamedTuple):
    """This rank's part of a result. `states` has a row for each experiment and survey, in the user's units.

    `fitted` has the readings of each survey.
    """

    sigma: Array
    states: Array
    sensitivity: Array | None
    frames: list[tuple[int, Array]]
    uncertainty: Array | None = None
    fitted: Sequence[Array] = ()


def _write_mesh(path: Path, problem: Problem, solution: Solution) -> None:
    discretisation, of_cell = problem.discretisation, problem.subdomains.of_cell
    parameters, count = problem.subdomains.parameters, len(solution.states)
    on_cells: dict[str, Any] = {"conductivity": solution.sigma[of_cell], "start": problem.start[of_cell]}
    on_cells["subdomain"] = parameters.ids.astype(np.int64)[of_cell]
    domain = problem.subdomains.domain
    if discretisation.surveys and (domain.profile or isinstance(domain, Ground)):
        on_cells["resistivity"] = 1 / on_cells["conductivity"]
    if problem.truth is not None:
        on_cells["truth"] = problem.truth[0]
    if solution.sensitivity is not None:
        on_cells["sensitivity"] = solution.sensitivity[of_cell]
    if solution.uncertainty is not None:
        on_cells["uncertainty"] = solution.uncertainty[of_cell]
    at_nodes = {}
    for number, (state, seen) in enumerate(zip_longest(solution.states, discretisation.observations), start=1):
        at_nodes[numbered("state", number, count)] = state
        if seen is not None and seen.cells is not None:
            data = np.where(seen.spread > 0, seen.data, np.nan)
            at_nodes |= {
                numbered("data", number, count): data,
                numbered("misfit", number, count): state - data,
            }
            on_cells["observed"] = on_cells.get("observed", 0) | seen.cells.astype(np.uint8)
    write_vtu(path, discretisation.space, at_nodes, on_cells, FORMAT)


def _sensor_rows(problem: Problem, solution: Solution) -> list[list[float]]:
    comm, rows = problem.mesh.comm, []
    for number, (state, seen) in enumerate(
        zip(solution.states, problem.discretisation.observations, strict=False), start=1
    ):
        if seen.points is not None:
            predicted = seen.matrix @ state
            own = np.column_stack([seen.points, seen.data, predicted, predicted - seen.data])
            rows += [
                [number, *row] for row in gather_rows(comm, own)[np.argsort(gather_rows(comm, seen.keys))].tolist()
            ]
    return rows


def _small_files(problem: Problem, solution: Solution) -> dict[str, bytes]:
    """Return on rank 0 the files with a row for each subdomain or sensor."""
    subdomains = problem.subdomains
    axes = list("xyz"[: subdomains.domain.dimension])
    places = subdomains.gather(np.column_stack([subdomains.centroids, subdomains.parameters.size]))
    files = {}
    for name, values in (
        ("conductivity", solution.sigma),
        ("sensitivity", solution.sensitivity),
        ("uncertainty", solution.uncertainty),
    ):
        if values is not None:
            files[f"{name}.csv"] = csv_bytes(
                [*axes, "size", name], np.column_stack([places, subdomains.gather(values)])
            )
    if sensors := _sensor_rows(problem, solution):
        files["sensors.csv"] = csv_bytes(["experiment", *axes, "data", "state", "misfit"], sensors)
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
    names = ["result.vtu", *files]

    def write_drafts() -> None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with writing(folder / name):
                write_bytes(draft_of(folder / name), content)

    def publish() -> None:
        for name in names:
            with writing(folder / name):
                draft_of(folder / name).replace(folder / name)
        # What is left of a former result would be taken for part of this one.
        discard(folder / name for name in (*OPTIONAL_FILES, *DRAWN_FILES) if name not in names)

    try:
        on_root(comm, write_drafts)
        _write_mesh(draft_of(folder / "result.vtu"), problem, solution)
        on_root(comm, publish)
    finally:
        discard(draft_of(folder / name) for name in (names if comm.rank == 0 else ()))
