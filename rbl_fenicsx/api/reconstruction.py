"""`reconstruct`, the one entry to all methods."""

import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from rbl_fenicsx.api.bases import Bases
from rbl_fenicsx.api.choice import chosen_settings
from rbl_fenicsx.api.fitting import Costs, Fit, fit_and_examine
from rbl_fenicsx.api.result import Result
from rbl_fenicsx.api.signals import Interruption, deferred_signals
from rbl_fenicsx.api.summary import summarise
from rbl_fenicsx.api.supervisor import Callback, Supervisor
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.results.as_stored import as_stored
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.notices import logger, muted, noted
from rbl_fenicsx.parallel import one_blas_thread
from rbl_fenicsx.reduced.snapshots import Snapshot

FINE = 8_000  # subdomains, from which the first steps are better taken on coarser ones
MOST_SUBDOMAINS = 2_000_000  # a rank, for the reduced Newton method; they take about 10 GB
UNEXAMINED = "the run ended before this fit was examined, so it has no error bars, and outliers were not sought."


def _is_fine(problem: Problem) -> bool:
    """A start with detail is the better way in, and a coarse one would lose it."""
    ranks = problem.subdomains.domain.ranks
    is_uniform = ranks.largest(problem.start) <= (1 + 1e-9) * ranks.smallest(problem.start)
    return is_uniform and not problem.refines and problem.subdomain_count > FINE


def reconstruct(
    problem: Problem,
    *,
    callback: Callback | None = None,
    bases: Bases | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Result:
    """Recover the conductivity, or each `Parameter`.

    Args:
        problem: A `Problem`.
        callback: Called on all ranks with a `Progress` for each row of the history. It must not
            communicate. Returning True on any rank ends the run.
        bases: `Result.bases` of a former run, with the same mesh and number of experiments, and for RBL the same
            subdomains. Data, sources and boundary values may have changed.
        checkpoint: A folder for checkpoints. With it, SIGUSR1, SIGTERM and Ctrl-C end the run in order.
        resume: Continue from the checkpoint in that folder, if there is one.
        **settings: The keys of [solver] in a problem file, such as `method`, `penalty` and `time_limit`.

    Returns:
        A `Result`, also of a run that has not converged.

    Raises:
        InputError: On all ranks.

    Example:
        >>> rbl.reconstruct(problem, penalty="smooth").summary["penalty"]
        'smooth'

        To go on from a former result, so that the penalty acts on the change since:

        >>> later = rbl.Problem(square, experiment, start=result.conductivity)
        >>> rbl.reconstruct(later, bases=result.bases).converged
        True
    """
    return fitted(problem, callback, bases, checkpoint, resume, settings, announce=True)[0]


def fitted(
    problem: Problem,
    callback: Callback | None,
    bases: Bases | None,
    checkpoint: str | os.PathLike[str] | None,
    resume: bool,
    settings: Mapping[str, Any],
    announce: bool = False,
    saves_early: bool = False,
) -> tuple[Result, Fit]:
    """With `saves_early`, the checkpoint's folder gets a result before the fit is examined, in case that fails."""
    chosen, line = chosen_settings(problem, settings)
    is_overruled = bool(line) and not {"method", "preset"}.isdisjoint(settings) and bool(problem.discretisation.own)
    if announce and line and problem.mesh.comm.rank == 0:  # it is RBL that surprises, when it comes with a noise level
        logger.log(logging.INFO if chosen.traits.is_automatic and not is_overruled else logging.WARNING, line)
    if chosen.traits.is_automatic and problem.subdomain_count > MOST_SUBDOMAINS * problem.mesh.comm.size:
        raise InputError(
            f"{problem.subdomain_count:,} subdomains are past the limit of {MOST_SUBDOMAINS:,} a rank. "
            f'Use subdomains = "auto", or {-(-problem.subdomain_count // MOST_SUBDOMAINS)} ranks.'
        )
    if resume and checkpoint is None:
        raise InputError("resume needs the folder to resume from. Give it as checkpoint.")
    problem = as_stored(problem, Path(checkpoint)) if resume and checkpoint else problem
    snapshots: Iterable[Snapshot] = bases.snapshots_for(problem, chosen.traits.is_automatic) if bases else ()
    warnings, costs = problem.warnings + [line] * is_overruled, Costs()
    signals = nullcontext(Interruption()) if checkpoint is None else deferred_signals()
    with one_blas_thread(), noted(warnings), signals as interruption:
        supervisor = Supervisor(problem, chosen, callback, checkpoint, interruption)

        def save_early(fit: Fit) -> None:
            with muted(own := [*warnings, UNEXAMINED]):
                early = Result(fit, summarise(problem, fit, own), supervisor.frames)
            early._save_for_now(Path(checkpoint or ""))

        supervisor.on_fitted = save_early if saves_early else None
        begin: tuple[Problem, State, Iterable[Snapshot]] | None = supervisor.stored() if resume else None
        if begin is None:
            first = (
                problem.coarsened() if chosen.traits.is_automatic and bases is None and _is_fine(problem) else problem
            )
            supervisor.begin_again(first)
            begin = first, State(Iterate.at_rest(first.start), first.start), snapshots
        fit = fit_and_examine(problem, chosen, *begin, supervisor, costs)
        summary = summarise(problem, fit, warnings)
    return Result(fit, summary, supervisor.frames), fit
