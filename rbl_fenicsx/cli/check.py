"""The command `check`."""

import argparse
import json
from typing import Any

from mpi4py import MPI

from rbl_fenicsx.cli.console import Console, printable
from rbl_fenicsx.errors import at
from rbl_fenicsx.fem.forms.coefficients import cell_statistics
from rbl_fenicsx.fem.forms.equation import assemble_equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import Domain, Group
from rbl_fenicsx.fem.geometry.survey import count_pieces
from rbl_fenicsx.io.meshes.mesh_file import FileDomain, open_mesh, size_check
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.notices import log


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


def _describe_problem(file: ProblemFile) -> dict[str, Any]:
    domain = file.domain()
    if any(experiment.data for experiment in file.keys.experiment) or file.keys.conductivity.truth is None:
        problem = file.problem(domain)
        facts = {"dofs": problem.discretisation.space.global_count, "parameters": problem.subdomain_count}
        facts |= {"readings": problem.discretisation.reading_count, "delta": problem.delta}
    else:  # a file for simulate alone
        space, truth = Space(domain, file.keys.mesh.degree), file.conductivity(domain, "truth")
        with at(f"{file.path}: conductivity.truth"):
            cell_statistics(domain, truth, 2)
        for number, experiment in enumerate(file.experiments(domain, with_data=False), start=1):
            with at(f"{file.path}: experiment[{number}]"):
                assemble_equation(space, experiment)
        facts = {"dofs": space.global_count, "readings": 0}
    return {**_describe_mesh(domain), **facts, "experiments": len(file.keys.experiment)}


def _worded(value: Any) -> str:
    """Write a table of findings on one line, without those that are zero."""
    if not isinstance(value, dict):
        return str(value)
    return ", ".join(f"{key.replace('_', ' ')} {entry}" for key, entry in value.items() if entry) or "none"


def _as_text(description: dict[str, Any]) -> str:
    lines = [f"{key.replace('_', ' '):13} {_worded(value)}" for key, value in description.items() if key != "groups"]
    for group in description["groups"]:
        name = f' "{group["name"]}"' if group["name"] else ""
        size = f", size {group['size']:.10g}" if "size" in group else ""
        lines.append(f"{'group':13} {group['number']}{name}: {group['count']} of dimension {group['dimension']}{size}")
    return printable("\n".join(lines))


def run(arguments: argparse.Namespace, console: Console) -> int:
    comm, path = MPI.COMM_WORLD, arguments.file
    if path.suffix.lower() == ".toml":
        description = _describe_problem(ProblemFile(comm, path, arguments.overrides))
    else:
        domain = open_mesh(comm, path, size_check(comm, 1))
        if domain.fault:
            log.warning(f"{path}: {domain.fault}")
        description = _describe_mesh(domain)
    if comm.rank == 0:
        print(json.dumps(description, indent=2) if arguments.json else _as_text(description))
    return 0
