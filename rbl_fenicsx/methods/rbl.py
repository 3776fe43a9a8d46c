"""Algorithm 2 of the paper: the Reduced Basis Landweber method."""

from collections.abc import Iterable

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.methods.steps.inner_loop import Estimator, InnerLoop
from rbl_fenicsx.reduced.flux_estimator import FluxEstimator
from rbl_fenicsx.reduced.forms import affordable_size, sweeping_is_cheaper
from rbl_fenicsx.reduced.model import ReducedModel, Snapshot
from rbl_fenicsx.reduced.residual_estimator import ResidualEstimator

INEXACT_SHARE = 0.01


def rbl(run: Run, descent: Descent, point: Point, snapshots: Iterable[Snapshot]) -> None:
    """Iterate from `point`, with bases that begin as `snapshots`, until `Stop` is raised."""
    state, settings = run.state, run.settings
    reduced = run.reduced = _reduced_model(run, snapshots)
    run.test(point)
    step_from_basis = settings.safeguarded and settings.momentum
    if not step_from_basis:
        descent.choose_step(point)
    estimator = _estimator(run, reduced)
    inner_loop = InnerLoop(run, descent, reduced, estimator)
    guess = None
    while True:
        reduced.enrich(Snapshot(point.sigma, point.state, point.dual(guess)))
        state.outer_steps += 1
        # At a snapshot the bound is all from its inexact solve, which must not use up the trust.
        run.model.tighten(estimator(reduced.evaluate(point.sigma)) / (INEXACT_SHARE * settings.trust * run.model.delta))

        best = state.candidates[-1]
        if settings.safeguarded and point.misfit > 1.01 * best.misfit:
            state.iterate = descent.back_off(state.iterate, best.sigma)
        else:
            descent.recover()
        if step_from_basis:
            descent.adapt_step(reduced.evaluate(state.iterate.sigma))

        last = inner_loop()  # to the reduced discrepancy, or until the estimator exceeds its limit
        run.checkpoint()

        point, guess = run.model.evaluate(last.sigma, guess=last.state()), last.dual()
        run.test(point)


def _reduced_model(run: Run, snapshots: Iterable[Snapshot]) -> ReducedModel:
    system, settings = run.model.system, run.settings
    swept = sweeping_is_cheaper(system)
    reduced = ReducedModel(system, affordable_size(system, swept, settings.max_basis, settings.basis_memory), swept)
    for snapshot in snapshots:
        reduced.enrich(snapshot)
    return reduced


def _estimator(run: Run, reduced: ReducedModel) -> Estimator:
    constants, reference = run.model.constants, run.state.origin
    with run.setup():
        if run.settings.estimator == "flux":
            return FluxEstimator(reduced, constants.observation(reference), constants.imbalance(reference))
        return ResidualEstimator(reduced, constants.residual(reference), constants.l2_product())
