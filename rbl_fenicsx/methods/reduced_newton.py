"""Gauss–Newton with a penalty inside one basis of primal and dual snapshots, made safe by the full model."""

from collections.abc import Iterable

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import Reason, Stop
from rbl_fenicsx.methods.newton.easing import ease
from rbl_fenicsx.methods.newton.objective import Objective
from rbl_fenicsx.methods.newton.trust import Trust
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

WORTH_SAVING = 2.0  # seconds of work


def reduced_newton(run: Run, variable: Variable, point: Point, snapshots: Iterable[Snapshot]) -> None:
    """Iterate from `point`, with a basis that begins as `snapshots`, until `Stop` is raised."""
    model, settings, state = run.model, run.settings, run.state
    reduced = run.reduced = JointModel(model.system, model.operator_groups, settings.max_basis, settings.basis_memory)
    for snapshot in snapshots:
        reduced.enrich(snapshot)
    run.take(point, accepted=True)
    reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
    objective = Objective(run, variable, reduced, point)
    trust = Trust(run, objective)
    here = objective.at(objective.variables(point))
    while True:
        trial = objective.descend(here, trust.around(here, point))
        promised = objective.value(here) - objective.value(trial)
        state.outer_steps += 1

        point = model.snapshot(trial.point.sigma, trial.point.factors, trial.point.state())
        settled = trust.has_settled(here, trial, promised) and trust.bears_out(here, trial, point)
        if settled and not ease(run, point.misfit):
            run.take(point, accepted=True, last=True)
            raise Stop(Reason.SETTLED)
        reduced.enrich(Snapshot(point.sigma, point.state, point.dual(trial.point.dual(), of_correction=True)))

        # The enriched model has the full model's misfit at both points.
        here, trial = objective.at(here.x), objective.at(trial.x)
        gain = objective.value(here) - objective.value(trial)
        trust.learn(here, trial, promised, gain)
        here = trial if gain > 0 else here
        run.take(point, accepted=gain > 0)
        run.checkpoint(if_due=state.outer_steps > 1, longest=WORTH_SAVING)
