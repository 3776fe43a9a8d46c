"""The command `check`."""

import argparse
import json
from typing import Any

from mpi4py import MPI

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.cli.console import Console, printable
from rbl_fenicsx.conduction.forms import Conduction, ConductionInTime, depends_on_time
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.coefficients import cell_statistics
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, Group
from rbl_fenicsx.fem.geometry.joints import count_pieces
from rbl_fenicsx.fem.geometry.subdomains import Subdomains
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.meshes.mesh_file import FileDomain, open_mesh, size_check
from rbl_fenicsx.io.problem.document import is_problem
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.results.frame_log import Record
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.in_time.discretisation import InTime
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.model.simulation import as_plan
from rbl_fenicsx.notices import Fault, log
from rbl_fenicsx.series.frames import first_frame, of_file
from rbl_fenicsx.series.records import skipped_record
from rbl_fenicsx.series.running import series_settings
from rbl_fenicsx.surveys.checks.reciprocity import reciprocity_of
from rbl_fenicsx.surveys.discrete import DiscreteSurvey


def _describe_group(domain: Domain, group: Group) -> dict[str, Any]:
    own = group.entities[group.entities < domain.mesh.topology.index_map(group.dimension).size_local]
    facts = {
        "dimension": group.dimension,
        "number": group.number,
        "name": group.name,
        "count": domain.comm.allreduce(len(own)),
    }
    if group.dimension < domain.dimension:
        return facts
    return {**facts, "size": domain.ranks.sum(float(domain.cell_sizes[own].sum()))}


def _describe_joints(domain: Domain) -> dict[str, Any]:
    if not isinstance(domain, FileDomain):
        return {}
    merged, (seams, overlaps) = domain.merged, domain.contacts
    return {
        "pieces": count_pieces(domain),
        "seams": {"merged_nodes": merged.nodes, "open_facets": seams.number, "at": seams.place or merged.place},
        "overlaps": {"dropped_cells": merged.cells, "cells": overlaps.number, "at": overlaps.place},
    }


def _describe_mesh(domain: Domain) -> dict[str, Any]:
    return {
        "cells": domain.global_cell_count,
        "cell_type": domain.cell_type.name,
        "dimension": domain.dimension,
        "size": domain.size,
        "bounding_box": [domain.low.tolist(), domain.high.tolist()],
        **_describe_joints(domain),
        "groups": [_describe_group(domain, group) for group in domain.groups],
    }


def _count_injections(currents: Array) -> int:
    """An injection that was made twice counts twice, if the readings come in even blocks that show it."""
    starts = np.flatnonzero(np.diff(currents, axis=0, prepend=np.nan, append=np.nan).any(axis=1))
    in_blocks = np.ptp(np.diff(starts)) == 0 and starts[1] > 1
    return len(starts) - 1 if in_blocks else len(np.unique(currents, axis=0))


def _describe_survey(survey: DiscreteSurvey, has_data: bool) -> dict[str, Any]:
    reciprocity = reciprocity_of(*survey.table[1:4]) if has_data else None
    return {
        "electrodes": len(survey.electrodes),
        "kind": "points" if survey.electrodes.are_points else "boundary",
        "injections": _count_injections(survey.table.currents),
        "readings": survey.count,
        "independent_readings": survey.independent,
        "reference": survey.has_reference,
        "reciprocity_error": reciprocity and reciprocity.error,
    }


def _with_frames(file: ProblemFile, domain: Domain) -> tuple[Problem, dict[str, Any]]:
    """Return the first frame of a series, and warn of each one that cannot be read."""
    source, method = of_file(file, domain), series_settings(file.keys.solver).method
    frames, skipped = iter(source.frames), list[Record]()
    problem = first_frame(source, frames, skipped)[0]
    for number, frame in enumerate(frames, start=len(skipped) + 2):
        try:
            frame.read()
        except InputError as error:
            skipped.append(skipped_record(number, frame.time, error))
    for record in skipped:
        domain.warn(record["warnings"][0])
    return problem, {"method": method, "frames": source.length, "unreadable_frames": len(skipped)}


def _describe_problem(file: ProblemFile) -> dict[str, Any]:
    with ledger(files_read := list[str]()):
        domain, keys = file.domain(), file.keys
    faults = list[str]()
    has_data = (
        any(e.data for e in keys.experiment) or any(s.data for s in keys.survey) or keys.conductivity.truth is None
    )
    if has_data:
        problem, frames = _with_frames(file, domain) if file.is_series else (file.problem(domain), {})
        discretisation = problem.discretisation
        facts: dict[str, Any] = {"parameters": problem.subdomain_count, "readings": discretisation.reading_count}
        found = facts | {"delta": problem.delta, "method": file.settings.method} | frames
        files_read += problem.files_read
        faults = domain.comm.bcast([text for text in problem.warnings if isinstance(text, Fault)])
    else:  # a file for simulate alone
        truth, found = file.conductivity(domain, "truth"), {"readings": 0}
        with at(f"{file.path}: conductivity.truth"):
            cell_statistics(domain, truth, 2)
        with ledger(files_read):
            plans: list[Any] = [*file.experiments(domain, with_data=False)]
            plans += map(as_plan, file.surveys(domain, with_data=False))
        space, capacity = Space(domain, keys.mesh.degree), file.capacity(domain, as_known=True)
        with at(file.path):
            whole = Subdomains(domain, [1] * domain.dimension)
            if depends_on_time(plans, capacity):
                discretisation = InTime(ConductionInTime(space, plans, capacity), whole, plans, np.ones(1))
            else:
                discretisation = Discretisation(Conduction(space, plans), whole, plans)
    return {
        **_describe_mesh(domain),
        "dofs": discretisation.space.global_count,
        **found,
        "experiments": len(keys.experiment),
        "inflow": [] if file.is_in_time else [equation.inflow for equation in discretisation.equations],
        "unknowns": {term.name: term.guess for term in discretisation.system.unknowns},
        "surveys": [_describe_survey(survey, has_data) for survey in discretisation.surveys],
        "files_read": list(dict.fromkeys(files_read)),
        "faults": faults,
    }


def _worded(value: Any) -> str:
    """Write a table of findings on one line, without those that are zero."""
    if not isinstance(value, dict):
        return str(value)
    return ", ".join(f"{key.replace('_', ' ')} {entry}" for key, entry in value.items() if entry) or "none"


def _as_text(description: dict[str, Any]) -> str:
    rows = {
        key.replace("_", " "): value
        for key, value in description.items()
        if key not in ("groups", "surveys", "files_read", "faults")
    }
    if "delta" in rows and rows["delta"] is None:
        rows["delta"] = "not given; the fit will imply one"
    rows["inflow"] = ", ".join(f"{inflow:.6g}" for inflow in description.get("inflow", ()))
    rows["unknowns"] = ", ".join(f"{name} (guess {guess:g})" for name, guess in description.get("unknowns", {}).items())
    for number, survey in enumerate(description.get("surveys", ()), start=1):
        error = survey["reciprocity_error"]
        rows[f"survey {number}"] = survey | {"reciprocity_error": "unknown" if error is None else f"{error:.2%}"}
    lines = [f"{key:13} {_worded(value)}" for key, value in rows.items() if value != ""]
    lines += [f"{'read':13} {line}" for line in description.get("files_read", ())]
    for group in description["groups"]:
        name = f' "{group["name"]}"' if group["name"] else ""
        size = f", size {group['size']:.10g}" if "size" in group else ""
        lines.append(f"{'group':13} {group['number']}{name}: {group['count']} of dimension {group['dimension']}{size}")
    return printable("\n".join(lines))


def run(arguments: argparse.Namespace, console: Console) -> int:
    comm, path = MPI.COMM_WORLD, arguments.file
    if is_problem(path):
        description = _describe_problem(ProblemFile(comm, path, arguments.overrides))
    else:
        with ledger(files_read := list[str]()):
            domain = open_mesh(comm, path, size_check(comm, 1))
        if domain.fault:
            log.warning(f"{path}: {domain.fault}")
        description = _describe_mesh(domain) | {"files_read": files_read}
    if comm.rank == 0:
        print(json.dumps(description, indent=2) if arguments.json else _as_text(description))
    if not (description.get("faults") or description.get("unreadable_frames")):
        return 0
    console.input_has_passed()
    console.say("The input is at fault, as the warnings say, so solve would stop short (faulty_input).", always=True)
    return 3
