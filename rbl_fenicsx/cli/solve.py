"""The command `solve`."""

import argparse
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rbl_fenicsx.api.choice import chosen_settings
from rbl_fenicsx.api.messages import cause_is_known, interval_table
from rbl_fenicsx.api.reconstruction import fitted
from rbl_fenicsx.api.result import Result
from rbl_fenicsx.api.signals import deferred_signals
from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.cli.plot import draw_and_tell
from rbl_fenicsx.cli.progress import frame_display, progress_display
from rbl_fenicsx.io.limits import check_picture_size
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.series.frames import of_file
from rbl_fenicsx.series.running import SeriesRun
from rbl_fenicsx.series.series import SeriesResult, reconstruct_frames


def run(arguments: argparse.Namespace, console: Console) -> int:
    file = ProblemFile(MPI.COMM_WORLD, arguments.problem, arguments.overrides)
    folder = arguments.out or Path(f"{_name_of(arguments.problem)}-result")
    if file.is_series:
        return _solve_series(file, folder, console, arguments.resume, not arguments.no_plot)
    return status(solve(file.problem(), file.keys.solver, folder, console, arguments.resume, not arguments.no_plot))


def _name_of(problem: Path) -> str:
    """A pattern of files gives no name that a folder could have."""
    return "series" if set(problem.stem) & set("*?") else problem.stem


def status(result: Result | SeriesResult) -> int:
    return 0 if result.converged else 3


def was_cut_short(result: Result | SeriesResult) -> bool:
    return result.stop_reason in (Reason.INTERRUPTED, Reason.TIME_LIMIT)


def _is_routine(summary: dict[str, Any]) -> bool:
    """Return whether the ending holds nothing that --quiet should still show."""
    if summary["stop_reason"] == Reason.SETTLED:
        doubts = summary["outliers"] or summary["scale_is_open"] or summary["flow_passes_through"]
        doubts = doubts or summary["misfit_looks_like_noise"] is False
        return not (doubts or cause_is_known(summary) or any(row["value"] is None for row in summary["intervals"]))
    return summary["stop_reason"] == Reason.DISCREPANCY and not cause_is_known(summary)


def solve(
    problem: Problem, settings: dict[str, Any], folder: Path, console: Console, resume: bool, pictures: bool
) -> Result:
    for line in problem.files_read:
        console.once_passed(f"Read {line}.")
    if choice := chosen_settings(problem, settings)[1]:
        console.once_passed(choice)
    with deferred_signals():  # also while the results are written
        with progress_display(console) as display:
            result = fitted(problem, display, None, folder, resume, settings, saves_early=True)[0]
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
        _draw(folder, console)
    return result


def _solve_series(file: ProblemFile, folder: Path, console: Console, resume: bool, pictures: bool) -> int:
    source = of_file(file)
    series = SeriesRun(source, folder, file.keys.solver, resume)
    for line in series.problem.files_read:
        console.once_passed(f"Read {line}.")
    with frame_display(console, source.length or 1) as (on_step, on_frame):
        result = reconstruct_frames(series, resume, on_step, on_frame)
    summary = result.summary
    verdict = "Converged" if result.converged else "Stopped short"
    console.say(f"{verdict} ({result.stop_reason}). {summary['message']}", always=not result.converged)
    console.say(
        f"{summary['pde_solves']:,} PDE solves in {summary['seconds']['total']:.2f} s. Results are in {folder}."
    )
    if pictures and file.comm.rank == 0 and not was_cut_short(result):
        _draw(folder, console)
    return status(result)


def _draw(folder: Path, console: Console) -> None:
    try:
        check_picture_size(folder / "result.vtu")
        draw_and_tell(folder, console)
    except Exception as failure:  # the results are safe, and the status is about them
        console.say(f"warning: the pictures were not drawn ({failure}). Try: rbl-fenicsx plot {folder}", always=True)
