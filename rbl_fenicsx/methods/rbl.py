"""Algorithm 2 of the paper: the Reduced Basis Landweber method."""

from collections.abc import Iterable

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.descent import Descent
from rbl_fenicsx.methods.steps.reduced_landweber import ReducedLandweber
from rbl_fenicsx.reduced.snapshots import Snapshot


def rbl(run: Run, descent: Descent, point: Point, snapshots: Iterable[Snapshot]) -> None:
    """Iterate from `point`, with bases that begin as `snapshots`, until `Stop` is raised."""
    reduced, dual_guess = ReducedLandweber(run, descent, snapshots), None
    while True:
        # Stop if the full model meets the discrepancy.
        run.test(point)

        # Enrich the bases with the primal and the dual solution.
        reduced.enrich(point, dual_guess)

        # Take reduced Landweber steps, to the reduced discrepancy or until the estimator exceeds its limit.
        last = reduced.iterate(point)

        # Solve the full problem there.
        point, dual_guess = run.model.evaluate(last.sigma, guess=last.state()), last.dual()
