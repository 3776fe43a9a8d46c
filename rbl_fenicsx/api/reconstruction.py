"""`reconstruct`, the one entry to all methods."""

import os
import time
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.api.bases import Bases
from rbl_fenicsx.api.result import Result
from rbl_fenicsx.api.signals import Interruption, deferred_signals
from rbl_fenicsx.api.summary import summarise
from rbl_fenicsx.api.supervisor import Callback, Supervisor
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, LinearSolveError
from rbl_fenicsx.fem.model import FullModel
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.io.files import prepare_folder
from rbl_fenicsx.io.results.checkpoint import Checkpoint
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.diagnostics.sensitivity import UNSEEN, sensitivity
from rbl_fenicsx.methods.driver import Outcome, iterate
from rbl_fenicsx.methods.settings import NEWTON, Settings, settings_for
from rbl_fenicsx.notices import log, noted
from rbl_fenicsx.parallel import on_root, one_blas_thread
from rbl_fenicsx.reduced.snapshots import Snapshot


def reconstruct(
    problem: Problem,
    *,
    callback: Callback | None = None,
    bases: Bases | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Result:
    """Recover the conductivity. Collective.

    A run that stops short of the discrepancy returns too; see `Result.converged`.

    Args:
        callback: Called on all ranks with a `Progress` for each row of the history. It must not
            communicate. Returning True on any rank ends the run.
        bases: `Result.bases` of a former run on the same mesh, for RBL or the reduced Newton method to begin with.
        checkpoint: A folder for checkpoints. With it, SIGTERM and Ctrl-C end the run in order.
        resume: Continue from the checkpoint in that folder, if there is one.
        **settings: The keys of [solver] in a problem file.

    Raises:
        InputError: On all ranks.
    """
    chosen, began = (
        settings_for(problem.discretisation.system, problem.delta is not None, settings),
        time.perf_counter(),
    )
    if resume and checkpoint is None:
        raise InputError("resume needs the folder to resume from. Give it as checkpoint.")
    state = State(Iterate.at_rest(problem.start), problem.start)
    snapshots: Iterable[Snapshot] = bases.snapshots_for(problem) if bases else ()
    warnings = list(problem.warnings)
    signals = nullcontext(Interruption()) if checkpoint is None else deferred_signals()
    with one_blas_thread(), noted(warnings), signals as interruption:
        store = None if checkpoint is None else _open_checkpoint(Path(checkpoint), problem, chosen)
        if store is not None and resume:
            stored = store.load()
            state, snapshots = stored or (state, snapshots)
            if stored is None and problem.mesh.comm.rank == 0:
                log.warning(f"there is no {store.path} to resume from, so the run begins at the start.")
        supervisor = Supervisor(problem, chosen, callback, store, interruption)
        # A step that the user fixed asks for the textbook iteration, with exact solves.
        target = chosen.tau * problem.discretisation.delta if chosen.safeguarded else None
        with FullModel(problem.discretisation, chosen.petsc, target) as model:
            run = Run(model, chosen, state, supervisor)
            outcome = iterate(run, problem.bounds, snapshots)
            solved, solves = time.perf_counter(), model.solves
            seconds = {"setup": problem.setup_seconds, "solve": solved - began}
            seconds |= {"linear_solves": model.solver.seconds, "checkpoints": supervisor.checkpoint_seconds}
            seen = _sensitivity(run, outcome)
            summary = summarise(problem, model, run, outcome)
        summary |= {"sensitivity_solves": model.solves - solves, "unseen_below": UNSEEN}
        summary["unseen_parameters"] = _count_unseen(problem, seen)
    seconds["sensitivity"] = time.perf_counter() - solved
    seconds["total"] = seconds["setup"] + seconds["solve"] + seconds["sensitivity"]
    summary |= problem.mesh.comm.bcast({"seconds": seconds, "warnings": warnings})
    found = Bases(problem, run.reduced) if run.reduced else None
    solution = None if outcome.point is None else outcome.point.state
    return Result(problem, summary, state.history, outcome.sigma, solution, seen, supervisor.frames, found)


def _open_checkpoint(folder: Path, problem: Problem, settings: Settings) -> Checkpoint:
    discretisation = problem.discretisation
    # The results, and the checkpoint of a run of twenty outer steps.
    values_a_node = len(discretisation.equations) * (43 if settings.method in ("rbl", NEWTON) else 3) + 3
    needed = 8 * values_a_node * discretisation.space.global_count + 60 * discretisation.domain.global_cell_count
    on_root(problem.mesh.comm, lambda: prepare_folder(folder, needed + 400 * problem.subdomain_count + 1e5))
    return Checkpoint(folder, problem, settings)


def _sensitivity(run: Run, outcome: Outcome) -> Array | None:
    probes = run.settings.sensitivity_probes
    in_a_hurry = outcome.reason in (Reason.INTERRUPTED, Reason.TIME_LIMIT, Reason.SOLVER_FAILED)
    if probes and outcome.point is not None and not in_a_hurry:
        with run.setup(), suppress(LinearSolveError):
            return sensitivity(run.model, outcome.point, probes)
    return None


def _count_unseen(problem: Problem, seen: Array | None) -> int | None:
    if seen is None:
        return None
    parameters = problem.subdomains.parameters
    count = int(parameters.ranks.sum(float(np.sum((seen < UNSEEN) & parameters.free & parameters.owned))))
    if count and problem.mesh.comm.rank == 0:
        log.warning(
            f"the data barely see {count} of {parameters.count} subdomains (sensitivity below {UNSEEN}). "
            "There the image says more about the start than about the data."
        )
    return count
