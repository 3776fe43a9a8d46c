"""The content of summary.json."""

import platform
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from rbl_fenicsx.api import messages
from rbl_fenicsx.api.fitting import Fit
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.bad_readings import described
from rbl_fenicsx.examination.estimates import estimates
from rbl_fenicsx.examination.information import FEW_SUBDOMAINS
from rbl_fenicsx.examination.sensitivity import UNSEEN
from rbl_fenicsx.io.results.stored import FORMAT
from rbl_fenicsx.methods.control.stopping import CONVERGED, Reason
from rbl_fenicsx.methods.driver import LITTLE
from rbl_fenicsx.methods.newton.penalty import PenaltyChoice
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.notices import Fault
from rbl_fenicsx.version import __version__

WORTH_A_WARNING = 0.1  # of the region; a little always lies in corners, or where the flow stands still


def _effort(fit: Fit) -> dict[str, Any]:
    state, costs = fit.run.state, fit.costs
    seconds = {"setup": fit.problem.setup_seconds, "solve": costs.seconds - costs.examining}
    seconds |= {"linear_solves": costs.solving, "checkpoints": costs.checkpointing, "sensitivity": costs.examining}
    return {
        "outer_steps": state.outer_steps,
        "steps": state.steps,
        "pde_solves": fit.run.model.solves,
        "setup_solves": state.setup_solves,
        "sensitivity_solves": costs.examining_solves,
        "operator_setups": costs.setups,
        "linear_iterations": costs.iterations,
        "basis_restarts": costs.restarts,
        "step": state.step,
        "derivative_norm": state.derivative_norm,
        "start_factor": state.start_factor,
        "seconds": seconds | {"total": seconds["setup"] + costs.seconds},
    }


def _survey_noise(fit: Fit) -> list[dict[str, Any]]:
    point, discretisation = fit.outcome.point, fit.problem.discretisation
    found = [survey.noise_description(point.state) for survey in discretisation.surveys] if point else []
    for survey, each in zip(discretisation.surveys, found, strict=False):
        if each["weighed_down"] or each["bad_electrodes"]:
            text = messages.weighed_down_warning(survey.origin.name, each["weighed_down"], each["bad_electrodes"])
            discretisation.domain.warn(text)
    return found


def _noise(fit: Fit) -> dict[str, Any]:
    problem, findings, model = fit.problem, fit.findings, fit.run.model
    observations, surveys = problem.discretisation.observations, problem.discretisation.surveys
    names = [
        f"{kind}[{n + 1}]"
        for kind, each in (("experiment", observations), ("survey", surveys))
        for n in range(len(each))
    ]
    given = [seen.delta for seen in observations] + [survey.delta for survey in surveys]
    implied: list[Any] = findings.implied_deltas or [None] * len(names)
    # Where readings bring deviations of their own, no single one stands for all.
    per_deviation = [seen.per_deviation * seen.spread_is_even(model.system.ranks) for seen in observations]
    per_deviation += [survey.count**0.5 * bool((survey.deviations == 1).all()) for survey in surveys]
    tests = [{"of": name, **test._asdict()} for name, test in zip(names, findings.patterns, strict=False)]
    verdicts = {test.looks_like_noise for test in findings.patterns}
    return {
        "residual": fit.outcome.misfit,
        "delta": problem.delta or findings.implied_delta,
        "experiment_deltas": [delta or level for delta, level in zip(given, implied, strict=True)],
        "noise_source": "given" if model.given_delta else "estimated" if model.noise_is_known else "fit",
        "implied_delta": findings.implied_delta,
        "implied_deviations": [
            level / unit if unit and level is not None else None
            for level, unit in zip(implied, per_deviation, strict=True)
        ],
        "spare_readings": findings.spare,
        "tau": fit.run.settings.tau,
        "misfit_looks_like_noise": False if False in verdicts else True if True in verdicts else None,
        "noise_tests": tests,
        "survey_noise": _survey_noise(fit),
    }


def _sizes(fit: Fit) -> dict[str, Any]:
    problem, discretisation, parameters = fit.problem, fit.problem.discretisation, fit.problem.subdomains.parameters
    own = discretisation.own
    return {
        "dimension": discretisation.domain.dimension,
        "axes": discretisation.domain.axes,
        "images": [{"name": each.name, "positive": each.positive} for each in own.parameters]
        if own
        else [{"name": name, "positive": True} for name in problem.names if problem.subdomains.layers > 1],
        "components": len(own.space.components) if own else 1,
        "cells": discretisation.domain.global_cell_count,
        "dofs": discretisation.space.global_count,
        "parameters": parameters.count,
        "fixed_parameters": int(parameters.ranks.sum(float(np.sum(parameters.owned & ~parameters.free)))),
        "experiments": len(discretisation.equations),
        "surveys": len(discretisation.surveys),
        "readings": discretisation.reading_count,
        "ranks": problem.mesh.comm.size,
    }


def _of_interest(problem: Problem) -> Array:
    """Return what each subdomain counts for. Around point electrodes, the ground beyond their reach counts nothing."""
    subdomains, surveys = problem.subdomains, problem.discretisation.surveys
    parameters = subdomains.parameters
    sizes = parameters.size if parameters.count > FEW_SUBDOMAINS else 1.0
    weights = np.where(parameters.free & parameters.owned, sizes, 0.0)
    if surveys and not problem.discretisation.observations and all(each.electrodes.are_points for each in surveys):
        places = np.concatenate([survey.electrodes.positions for survey in surveys])
        return weights * (
            np.abs(subdomains.centroids - (places.min(axis=0) + places.max(axis=0)) / 2) <= np.ptp(places, axis=0) / 2
        ).all(axis=1)
    return weights


def _unseen(fit: Fit) -> dict[str, Any]:
    parameters, seen, count = fit.problem.subdomains.parameters, fit.findings.sensitivity, None
    if seen is not None:
        unseen, weights = (seen < UNSEEN) & parameters.free & parameters.owned, _of_interest(fit.problem)
        count, part, whole = parameters.ranks.sum(np.array([unseen.sum(), weights @ unseen, weights.sum()], float))
        count = int(count)
        if part > WORTH_A_WARNING * whole:
            fit.problem.subdomains.domain.warn(messages.unseen_warning(count, parameters.count, UNSEEN))
    return {"unseen_parameters": count, "unseen_below": UNSEEN, "sensitivity_exponent": fit.findings.exponent}


def _versions() -> dict[str, str]:
    return {
        "rbl-fenicsx": __version__,
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].strip("\x00").split())[:80],
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def summarise(whole: Problem, fit: Fit, warnings: list[str]) -> dict[str, Any]:
    """Collective. `whole` has all readings. All ranks get the first one's times and warnings."""
    problem, outcome, settings, system = fit.problem, fit.outcome, fit.run.settings, fit.run.model.system
    factors = np.array(fit.run.state.factors or [1.0] * len(system.unknowns))
    summary = {
        "format": FORMAT,
        "method": settings.method,
        "converged": outcome.reason in CONVERGED,
        "stop_reason": str(outcome.reason),
        "message": "",
        "warnings": warnings,
        "files_read": whole.files_read,
        **_noise(fit),
        "attainable_delta": None,
        "outliers": described(whole.discretisation, fit.run.state.dropped, dropped=True)
        + described(whole.discretisation, fit.findings.outliers, dropped=False),
        **estimates(problem, outcome.sigma, factors, fit.findings),
        "penalty": fit.run.state.part(PenaltyChoice).penalty or settings.penalty,
        "scale_is_open": fit.findings.scale_is_open,
        "diffusivity": fit.findings.diffusivity,
        "flow_passes_through": fit.findings.flow_passes_through,
        **_unseen(fit),
        **_effort(fit),
        **_sizes(fit),
        "versions": _versions(),
        "settings": {**settings.model_dump(), "petsc": fit.petsc},
        "problem": problem.description,
    }
    summary |= problem.mesh.comm.bcast({key: summary[key] for key in ("seconds", "warnings")})
    if (error := problem.error(outcome.sigma)) is not None:
        summary["error"] = error
    out_of_reach = outcome.reason in (Reason.STAGNATION, Reason.MAX_OUTER_STEPS) and problem.delta is not None
    # Where another method gets much further, a higher level would only hide this one's failure.
    out_of_reach &= not outcome.within_reach and (outcome.misfit or 0.0) <= messages.FAR * (
        outcome.least_misfit or np.inf
    )
    if out_of_reach and outcome.misfit and outcome.misfit > fit.run.target and not messages.cause_is_known(summary):
        # Rounded up, so that the level as printed is met.
        summary["attainable_delta"] = 1.001 * outcome.misfit / settings.tau
    explains_little = (outcome.misfit or 0.0) > LITTLE * system.data_norm(system.data)
    summary["message"] = messages.message(summary, outcome, explains_little)
    faults = problem.mesh.comm.bcast([text for text in warnings if isinstance(text, Fault)])
    if faults and (summary["converged"] or outcome.reason == Reason.STAGNATION):
        text = f"The result cannot be trusted, since the input is at fault: {' '.join(faults)}"
        summary |= {"converged": False, "stop_reason": str(Reason.FAULTY_INPUT), "message": text}
    return summary
