"""Prints from rank 0 what is said about a fit, for each way of examining one."""

import json

from mpi4py import MPI

import numpy as np
from survey_cases import survey_problem

import rbl_fenicsx as rbl

from support import DATA, make_problem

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


def examined():
    problems = {
        name: rbl.load_problem(CASES / name / "problem.toml")[0] for name in ("stuck_sensor", "unknown_transfer")
    }
    problems |= {
        "fields, few subdomains": make_problem("experiments", noise=0.05),
        "lattice": make_problem("experiments", noise=0.05, cells=[24, 24], subdomains=[8, 8]),
        "basis": make_problem("part of a field", noise=0.05, cells=[44, 44], subdomains="cells"),
        "survey": survey_problem("mixed"),
    }
    return {name: _said(problem) for name, problem in problems.items()}


if __name__ == "__main__":
    found = examined()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
