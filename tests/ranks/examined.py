"""Prints from rank 0 what is said about a fit, for each way of examining one."""

import json

from mpi4py import MPI

import numpy as np
from cases.surveys import survey_problem
from dolfinx import cpp, mesh

import rbl_fenicsx as rbl

from support import DATA, HEATED, make_problem

CASES = DATA / "cases"


def _said(problem):
    result = rbl.reconstruct(problem, method="reduced-newton", outliers="drop")
    summary, subdomains = result.summary, problem.subdomains
    facts = [summary["stop_reason"], summary["misfit_looks_like_noise"], summary["readings"]]
    facts += [each["place"] for each in summary["outliers"]] + [row["name"] for row in summary["intervals"]]
    figures = [summary["implied_delta"], *(test["value"] or 0.0 for test in summary["noise_tests"])]
    figures += [each["std"] for each in summary["unknowns"].values()]
    for function in (result.sensitivity, result.uncertainty):
        figures += subdomains.gather(subdomains.mean(function.x.array[: subdomains.domain.cell_count])).tolist()
    return facts, np.array(figures).tolist()


def _lopsided(subdomains, sensors=False):
    """All cells lie on the last rank."""

    def last_rank(comm, count, cell_types, vertices):
        return cpp.graph.AdjacencyList_int32(np.full((len(vertices[0]) // 3, 1), count - 1, np.int32))

    comm, cells = MPI.COMM_WORLD, 31 if subdomains == "cells" and not sensors else 8
    square = mesh.create_unit_square(comm, cells, cells, partitioner=last_rank if comm.size > 1 else None)
    (u,) = rbl.simulate(square, rbl.Experiment(**HEATED), conductivity=2.0, noise=0.02)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
    data = rbl.Sensors(points, 0.6 * np.prod(points * (1 - points), axis=1)) if sensors else rbl.Field(u)
    experiment = rbl.Experiment(**HEATED, data=data, noise=rbl.Noise(relative=0.02))
    return rbl.Problem(square, experiment, subdomains=subdomains, start=1.0)


def examined():
    problems = {
        name: rbl.load_problem(CASES / name / "problem.toml")[0]
        for name in ("stuck_sensor", "unknown_transfer", "kelvin")
    }
    problems |= {
        "fields, few subdomains": make_problem("experiments", noise=0.05),
        "lattice": make_problem("experiments", noise=0.05, cells=[24, 24], subdomains=[8, 8]),
        "basis": make_problem("part of a field", noise=0.05, cells=[31, 31], subdomains="cells"),
        **{f"no cells {size}": _lopsided(size) for size in ((2, 2), (8, 8), "cells")},
        "no cells, sensors": _lopsided("cells", sensors=True),
        "survey": survey_problem("mixed"),
    }
    return {name: _said(problem) for name, problem in problems.items()}


if __name__ == "__main__":
    found = examined()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
