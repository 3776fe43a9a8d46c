"""Algorithm 1 of the paper: Landweber's iteration on the full model."""

from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.methods.steps.descent import Descent


def landweber(run: Run, descent: Descent, point: Point) -> None:
    """Iterate from `point` until `Stop` is raised."""
    state = run.state
    run.test(point)
    descent.choose_step(point)
    while True:
        trial = descent.advance(state.iterate, point.gradient())
        if not descent.is_usable(trial.sigma):
            raise descent.failure
        run.count_steps()
        state.iterate = trial
        trial_point = run.model.evaluate(trial.sigma, guess=point.state)
        run.test(trial_point)
        if run.settings.safeguarded and trial_point.misfit >= point.misfit:
            state.iterate = descent.back_off(trial, point.sigma)
        else:
            point = trial_point
        run.checkpoint(if_due=True)
