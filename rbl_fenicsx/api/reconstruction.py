"""`reconstruct`, the one entry to all methods."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

from rbl_fenicsx.api.bases import Bases
from rbl_fenicsx.api.fitting import Costs, Fit, fit_and_examine
from rbl_fenicsx.api.result import Result
from rbl_fenicsx.api.signals import Interruption, deferred_signals
from rbl_fenicsx.api.summary import summarise
from rbl_fenicsx.api.supervisor import Callback, Supervisor
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.settings import settings_for
from rbl_fenicsx.notices import noted
from rbl_fenicsx.parallel import one_blas_thread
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

    A run that does not converge returns too; see `Result.converged`.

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
    return fitted(problem, callback, bases, checkpoint, resume, settings)[0]


def fitted(
    problem: Problem,
    callback: Callback | None,
    bases: Bases | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
    settings: Mapping[str, Any],
) -> tuple[Result, Fit]:
    chosen = settings_for(problem.discretisation.system, problem.delta is not None, settings, problem.needs_newton)
    if resume and checkpoint is None:
        raise InputError("resume needs the folder to resume from. Give it as checkpoint.")
    state = State(Iterate.at_rest(problem.start), problem.start)
    snapshots: Iterable[Snapshot] = bases.snapshots_for(problem) if bases else ()
    warnings, costs = list(problem.warnings), Costs()
    signals = nullcontext(Interruption()) if checkpoint is None else deferred_signals()
    with one_blas_thread(), noted(warnings), signals as interruption:
        supervisor = Supervisor(problem, chosen, callback, checkpoint, interruption)
        begin = (supervisor.stored() if resume else None) or (problem, state, snapshots)
        fit = fit_and_examine(problem, chosen, *begin, supervisor, costs)
        summary = summarise(problem, fit, warnings)
    return Result(fit, summary, supervisor.frames), fit
