"""A fit from its start to its examination, repeated without bad readings if asked, and what it cost."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rbl_fenicsx.api.messages import mixes_scales
from rbl_fenicsx.api.stages import Stages
from rbl_fenicsx.api.supervisor import Supervisor
from rbl_fenicsx.examination.bad_readings import without
from rbl_fenicsx.examination.findings import IN_A_HURRY, Findings, examine
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.driver import Outcome, iterate
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.reduced.snapshots import Snapshot

MOST_REFITS = 3


@dataclass
class Costs:
    """Totals since the last resume. `solving`, `checkpointing` and `examining` are parts of `seconds`."""

    began: float = field(default_factory=time.perf_counter)
    seconds: float = 0.0
    solving: float = 0.0
    checkpointing: float = 0.0
    examining: float = 0.0
    examining_solves: int = 0
    setups: int = 0
    iterations: int = 0
    restarts: int = 0


class Fit(NamedTuple):
    """Attributes:
    problem: The problem as it was fitted, without the readings that were dropped.
    petsc: The linear solver's options, as used.
    """

    problem: Problem
    run: Run
    outcome: Outcome
    findings: Findings
    costs: Costs
    petsc: Any


def _fit(
    problem: Problem,
    settings: Settings,
    state: State,
    snapshots: Iterable[Snapshot],
    supervisor: Supervisor,
    costs: Costs,
    again: bool = False,
) -> Fit:
    problem = without(problem, state.dropped).displaced(state.shifts)
    with Stages(problem, settings, supervisor.model_changed) as stages:
        run = Run(stages, settings, state, supervisor)
        outcome = iterate(run, snapshots, again)
        costs.solving += stages.model.solver.seconds
        solved, solves = time.perf_counter(), stages.model.solves
        solvers = [operator.solver for operator in stages.model.solver.operators]
        costs.seconds = solved - costs.began
        if supervisor.on_fitted is not None and outcome.reason not in IN_A_HURRY:
            supervisor.on_fitted(Fit(stages.problem, run, outcome, Findings(), costs, solvers[0].options))
        findings = examine(stages.model, run, outcome, run.ranks.any(mixes_scales(problem.warnings)))
        costs.examining += time.perf_counter() - solved
        costs.examining_solves += stages.model.solves - solves
        costs.setups += sum(solver.setups for solver in solvers)
        costs.iterations += sum(solver.iterations for solver in solvers)
        costs.restarts += 0 if run.reduced is None else run.reduced.restarts
        costs.seconds, costs.checkpointing = time.perf_counter() - costs.began, supervisor.checkpoint_seconds
        return Fit(stages.problem, run, outcome, findings, costs, solvers[0].options)


def _afresh(problem: Problem, fit: Fit) -> State:
    """Return the start, with the counts so far and the outliers that are known by now."""
    state = fit.run.state
    return State(
        Iterate.at_rest(problem.start),
        problem.start,
        steps=state.steps,
        outer_steps=state.outer_steps,
        effort=state.effort,
        pde_solves=fit.run.model.solves,
        setup_solves=state.setup_solves,
        history=state.history,
        dropped=[*state.dropped, *fit.findings.outliers],
    )


def fit_and_examine(
    problem: Problem,
    settings: Settings,
    as_divided: Problem,
    state: State,
    snapshots: Iterable[Snapshot],
    supervisor: Supervisor,
    costs: Costs,
) -> Fit:
    """Collective. `state` and `snapshots` belong to `as_divided`, the problem on a checkpoint's subdomains."""
    fit = _fit(as_divided, settings, state, snapshots, supervisor, costs)
    for _ in range(MOST_REFITS if settings.outliers == "drop" else 0):
        if not fit.findings.outliers or fit.outcome.reason == Reason.MAX_OUTER_STEPS:
            break
        supervisor.begin_again(problem)
        fit = _fit(problem, settings, _afresh(problem, fit), (), supervisor, costs, again=True)
    return fit
