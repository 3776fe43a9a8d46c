"""The command `solve`."""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbl_fenicsx.api.messages import cause_is_known, interval_table
from rbl_fenicsx.api.reconstruction import reconstruct
from rbl_fenicsx.api.result import Result
from rbl_fenicsx.api.signals import deferred_signals
from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.cli.plot import draw_and_tell
from rbl_fenicsx.cli.progress import progress_display
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.methods.control.stopping import Reason


def run(arguments: argparse.Namespace, console: Console) -> int:
    file = ProblemFile(MPI.COMM_WORLD, arguments.problem, arguments.overrides)
    folder = arguments.out or Path(f"{arguments.problem.stem}-result")
    return status(solve(file.problem(), file.keys.solver, folder, console, arguments.resume, not arguments.no_plot))


def status(result: Result) -> int:
    return 0 if result.converged else 3


def was_cut_short(result: Result) -> bool:
    return result.stop_reason in (Reason.INTERRUPTED, Reason.TIME_LIMIT)


def _is_routine(summary: dict[str, Any]) -> bool:
    """Return whether the ending holds nothing that --quiet should still show."""
    if summary["stop_reason"] == Reason.SETTLED:
        doubts = summary["outliers"] or summary["scale_is_open"] or summary["misfit_looks_like_noise"] is False
        return not (doubts or cause_is_known(summary) or any(row["value"] is None for row in summary["intervals"]))
    return summary["stop_reason"] == Reason.DISCREPANCY and not cause_is_known(summary)


def solve(
    problem: Problem, settings: dict[str, Any], folder: Path, console: Console, resume: bool, pictures: bool
) -> Result:
    for line in problem.files_read:
        console.once_passed(f"Read {line}.")
    with deferred_signals():  # also while the results are written
        with progress_display(console) as display:
            result = reconstruct(problem, callback=display, checkpoint=folder, resume=resume, **settings)
        console.input_has_passed()
        result.save(folder)
    summary = result.summary
    verdict = "Converged" if result.converged else "Stopped short"
    console.say(
        f"{verdict} ({result.stop_reason}). {summary['message']}",
        always=not _is_routine(summary),
    )
    if summary["intervals"]:
        console.say(interval_table(summary))
    error = f" Error {summary['error']:.4g}." if "error" in summary else ""
    extra = summary["sensitivity_solves"]
    console.say(
        f"{summary['steps']:,} steps, {summary['outer_steps']} outer steps and {summary['pde_solves'] - extra} PDE "
        f"solves in {summary['seconds']['solve']:.2f} s{f', and {extra} more to examine the fit' * bool(extra)}."
        f"{error} Results are in {folder}."
    )
    if pictures and problem.mesh.comm.rank == 0 and not was_cut_short(result):
        try:
            draw_and_tell(folder, console)
        except Exception as failure:  # the results are safe, and the status is about them
            console.say(
                f"warning: the pictures were not drawn ({failure}). Try: rbl-fenicsx plot {folder}",
                always=True,
            )
    return result
