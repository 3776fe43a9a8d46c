"""Gauss–Newton with a penalty inside one basis of primal and dual snapshots, made safe by the full model."""

from collections.abc import Iterable

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import Reason, Stop
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.methods.newton.review import has_edges_on_borders, is_smooth, worth_dividing
from rbl_fenicsx.methods.newton.trust import Trust
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

WORTH_SAVING = 2.0  # seconds of work
NEARLY = 10.0  # times a negligible gain; from there on the image shows what it will be


def reduced_newton(run: Run, point: Point, snapshots: Iterable[Snapshot]) -> None:
    """Iterate from `point`, with a basis that begins as `snapshots`, until `Stop` is raised."""
    settings, memory = run.settings, run.state.newton
    memory.penalty = memory.penalty or settings.penalty.replace("auto", "tv")
    reduced = run.reduced = run.model.joint_model(settings.max_basis, settings.basis_memory)
    for snapshot in snapshots:
        reduced.enrich(snapshot)
    run.take(point, accepted=True)
    reduced.enrich(Snapshot(point.sigma, point.state, point.dual()))
    while True:
        _iterate_on_one_model(run, reduced)


def _iterate_on_one_model(run: Run, reduced: JointModel) -> None:
    """Return when the subdomains or the readings' weights have changed."""
    assert run.latest is not None
    model, state, objective = run.model, run.state, Objective(run, reduced)
    trust, is_reviewed = Trust(run, objective), False
    here = objective.at(objective.variables.of(run.latest.sigma, run.latest.factors))
    while True:
        noise = state.newton.noise
        objective.take_note(run.latest)
        trial = objective.descend(here, 1) if reduced.is_exact else objective.descend(here)
        before = objective.value(here)
        promised, negligible = before - objective.value(trial), trust.negligible(trial)
        state.outer_steps += 1

        point = model.snapshot(trial.point.sigma, trial.point.factors, trial.point.state())
        settled = trust.has_settled(here, trial, promised, negligible, reduced.is_exact)
        is_near = settled or promised <= NEARLY * negligible
        is_steady = is_near and trust.holds_weight(min(here.point.misfit, trial.point.misfit), noise)
        if settled and is_steady and is_reviewed and trust.is_confirmed(trial, point, promised, negligible):
            run.take(point, accepted=True, last=True)
            raise Stop(Reason.SETTLED)
        reduced.enrich(Snapshot(point.sigma, point.state, point.dual(trial.point.dual(), of_correction=True)))

        # The enriched model has the full model's misfit at both points.
        here, trial = objective.at(here.x), objective.at(trial.x)
        gain = objective.value(here) - objective.value(trial)
        trust.learn(here, trial, promised, gain)
        here = trial if gain > 0 else here
        run.take(point, accepted=gain > 0)
        if not is_reviewed and is_near:
            if _changes_model(run, reduced, objective, here):
                return
            is_reviewed = is_steady
        if is_reviewed and is_steady:
            choose_penalty(run, objective, here)
        run.checkpoint(if_due=state.outer_steps > 1, longest=WORTH_SAVING)


def signals(run: Run, objective: Objective) -> Array:
    return objective.sight.norms / objective.rule.deviation(run.state.newton.noise)


def subdomains_to_divide(run: Run, objective: Objective, x: Array) -> Mask | None:
    """Mark the local subdomains that the image at `x` calls to divide; None if no rank has any. Collective."""
    graph = objective.graph
    divisible = graph.sharing.owned(run.stages.divisible().astype(float)) > 0
    wanted = worth_dividing(graph, objective.variables.image(x), signals(run, objective), divisible)
    return None if wanted is None else graph.sharing.local(wanted.astype(float)) > 0


def _changes_model(run: Run, reduced: JointModel, objective: Objective, here: Trial) -> bool:
    parents = run.change_model(subdomains_to_divide(run, objective, here.x) if run.stages.refines else None)
    if parents is None:
        return False
    reduced.repartition(run.model.system, parents)
    run.state.newton.begin_stage()
    return True


def choose_penalty(run: Run, objective: Objective, here: Trial) -> None:
    image = objective.variables.image(here.x)
    if run.state.newton.penalty != "tv" or objective.rule.fade < 1:
        return
    if run.settings.penalty == "auto" and run.ranks.any(is_smooth(objective.penalty, image)):
        objective.choose("smooth")
    elif run.ranks.any(has_edges_on_borders(objective.graph, image, signals(run, objective))):
        objective.choose("sharp")
