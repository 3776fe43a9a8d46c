"""Gauss–Newton with a penalty inside one basis of primal and dual snapshots, made safe by the full model."""

from collections.abc import Iterable

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import Reason, Stop
from rbl_fenicsx.methods.newton.iteration import Iteration
from rbl_fenicsx.methods.newton.objective import Objective
from rbl_fenicsx.methods.newton.review import better_penalty, subdomains_to_divide
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.reduced.joint.surrogate import Surrogate
from rbl_fenicsx.reduced.snapshots import Snapshot

WORTH_SAVING = 2.0  # seconds of work


def reduced_newton(run: Run, point: Point, snapshots: Iterable[Snapshot]) -> None:
    """Iterate from `point`, with a basis that begins as `snapshots`, until `Stop` is raised."""
    surrogate = run.reduced = run.model.surrogate(run.settings.max_basis, run.settings.basis_memory)
    for snapshot in snapshots:
        surrogate.enrich(snapshot)
    run.take(point, accepted=True)
    surrogate.enrich(Snapshot(point.sigma, point.state, point.dual()))
    while True:
        _iterate_on_one_model(run, surrogate)


def _iterate_on_one_model(run: Run, surrogate: Surrogate) -> None:
    """Return when the subdomains or the readings' weights have changed."""
    assert run.latest is not None
    objective, is_reviewed = Objective(run, surrogate), False
    iteration, here = Iteration(objective), objective.at(objective.variables.of(run.latest.sigma, run.latest.factors))
    iteration.take(run.latest)
    while True:
        proposal = iteration.propose(here, surrogate.inner_steps)
        is_last = is_reviewed and iteration.is_stationary(proposal)
        run.state.outer_steps += 1
        here, point, is_better = iteration.verify(proposal)
        run.take(point, is_better, is_last)
        if is_last:
            raise Stop(Reason.SETTLED)
        if proposal.is_ripe and not is_reviewed:
            if (parents := run.change_model(subdomains_to_divide(objective, here.x))) is not None:
                objective.weight.reopen()
                return surrogate.repartition(run.model.system, parents)
            is_reviewed = proposal.is_steady
            # Else image and shifts would trade slowly, as each lower weight leaves less for the shifts to explain.
            iteration.may_displace = not is_reviewed
        if is_reviewed and proposal.is_steady and (kind := better_penalty(objective, here)):
            objective.penalty.choose(kind)
            iteration.trust.gains = []
        run.checkpoint(if_due=run.state.outer_steps > 1, longest=WORTH_SAVING)
