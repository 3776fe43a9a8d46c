"""What RBL's steps stand on: the reduced model, its estimator, and the control of the step."""

from collections.abc import Iterable

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.methods.steps.inner_loop import Estimator, InnerLoop
from rbl_fenicsx.reduced.rbl.flux_estimator import FluxEstimator
from rbl_fenicsx.reduced.rbl.forms import affordable_size, sweeping_is_cheaper
from rbl_fenicsx.reduced.rbl.model import ReducedModel, ReducedPoint
from rbl_fenicsx.reduced.rbl.residual_estimator import ResidualEstimator
from rbl_fenicsx.reduced.snapshots import Snapshot

INEXACT_SHARE = 0.01


class ReducedLandweber:
    """All methods are collective. The constants cost solves, and wait for the first enrichment."""

    def __init__(self, run: Run, descent: Descent, snapshots: Iterable[Snapshot]) -> None:
        system, settings = run.model.system, run.settings
        self._run, self._descent = run, descent
        swept = sweeping_is_cheaper(system)
        capacity = affordable_size(system, swept, settings.max_basis, settings.basis_memory)
        self._reduced = run.reduced = ReducedModel(system, capacity, swept)
        for snapshot in snapshots:
            self._reduced.enrich(snapshot)
        self._step_from_basis = settings.safeguarded and settings.momentum
        self._has_begun = False

    def _begin(self, point: Point) -> None:
        if not self._step_from_basis:
            self._descent.choose_step(point)
        self._estimator = self._make_estimator()
        self._inner_loop = InnerLoop(self._run, self._descent, self._reduced, self._estimator)
        self._has_begun = True

    def _make_estimator(self) -> Estimator:
        run, reduced = self._run, self._reduced
        constants, reference = run.model.constants, run.state.origin
        with run.setup():
            if run.settings.estimator == "flux":
                return FluxEstimator(reduced, constants.observation(reference), constants.imbalance(reference))
            return ResidualEstimator(reduced, constants.residual(reference), constants.l2_product())

    def enrich(self, point: Point, dual_guess: Array | None) -> None:
        run = self._run
        if not self._has_begun:
            self._begin(point)
        self._reduced.enrich(Snapshot(point.sigma, point.state, point.dual(dual_guess)))
        run.state.outer_steps += 1
        # At a snapshot the bound is all from its inexact solve, which must not use up the trust.
        bound = self._estimator(self._reduced.evaluate(point.sigma))
        run.model.tighten(bound / (INEXACT_SHARE * run.settings.trust * run.model.delta))

    def iterate(self, point: Point) -> ReducedPoint:
        """Run the inner loop from `point`, or from the best iterate if `point` has proved worse."""
        run, descent, state = self._run, self._descent, self._run.state
        best = state.candidates[-1]
        if run.settings.safeguarded and point.misfit > 1.01 * best.misfit:
            state.iterate = descent.back_off(state.iterate, best.sigma)
        else:
            descent.recover()
        if self._step_from_basis:
            descent.adapt_step(self._reduced.evaluate(state.iterate.sigma))
        last = self._inner_loop()
        run.checkpoint()
        return last
