"""The model of a series after its first frame: it takes each frame's data, and divides subdomains where bodies go."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from rbl_fenicsx.api.stages import Stages
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError, LinearSolveError
from rbl_fenicsx.io.results.frame_log import Position
from rbl_fenicsx.methods.control.run import Observer, Run
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.control.stopping import FAR_ABOVE
from rbl_fenicsx.methods.following import Follower, Settled
from rbl_fenicsx.methods.newton.review import subdomains_to_divide
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.model.discretisation import Discretisation, SolvedStart
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.reduced.joint.surrogate import Surrogate
from rbl_fenicsx.reduced.snapshots import Snapshot
from rbl_fenicsx.surveys.description import Survey

MOST_CHANGES = 4  # of the subdomains or the weights in one frame; the next frame can go on with them
UNIFORM = 0.1  # a deviation of ln σ, up to which the first frame is a mere background
OF_CHANGES = 3.0  # on the weight; a ratio is read to a few per cent, where ripples that an image may have mislead
UNEXPLAINED = 0.2  # of the change from the last frame; a model's own error leaves less of a true change


class FrameFit(NamedTuple):
    residual: float
    is_confirmed: bool
    has_settled: bool


class Tracker:
    """Destroys its PETSc objects when its `with` block ends. All methods are collective.

    Args:
        problem: The first frame, on the subdomains of `position`.
        as_changes: The frames have the first one's readings as their reference.
        surrogate: The first frame's, if it is still at hand.

    Attributes:
        position: Where the last good frame ended.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        position: Position,
        as_changes: bool,
        observer: Observer,
        surrogate: Surrogate | None,
    ) -> None:
        settings = settings.model_copy(update={"weight": settings.weight * (OF_CHANGES if as_changes else 1)})
        self._stages, self._settings, self.position = Stages(problem, settings), settings, position
        self._as_changes, self._surrogate = as_changes, surrogate
        self._follower: Follower | None = None
        self._may_anchor = True
        self._run = Run(self._stages, settings, State(Iterate.at_rest(position.sigma), position.origin), observer)
        self._good: Discretisation | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stages.__exit__()

    @property
    def problem(self) -> Problem:
        return self._stages.problem

    @property
    def solves(self) -> int:
        return self._stages.model.solves

    def _first_model(self) -> Discretisation:
        """Return the first frame with the weights that its fit calls for, and with that fit as the start of changes."""
        model, position = self._stages.model, self.position
        # Changes have the first frame as their reference, which cancels the electrodes' shifts.
        discretisation = self.problem.displaced(() if self._as_changes else position.shifts).discretisation
        if discretisation.surveys:
            state = model.confirm(model.evaluate(position.first, factors=np.array(position.first_factors))).state
            discretisation = copy.copy(discretisation)
            if self._as_changes:
                discretisation.start_from(SolvedStart(position.first, state, 0))
                discretisation.solved_start = None
            else:
                discretisation = discretisation.reweighed(state) or discretisation
        return discretisation

    def _switch_to(self, discretisation: Discretisation) -> Follower:
        self._stages.switch_to(self.problem.with_readings(discretisation))
        self._follower = self._follower or self._first_follower()
        self._follower.take_data()
        return self._follower

    def _first_follower(self) -> Follower:
        """Where the first frame has bodies of its own, the anchor would leave a ghost of one that moves."""
        subdomains, model, position = self.problem.subdomains, self._stages.model, self.position
        sizes, logarithms = subdomains.parameters.local_size / subdomains.domain.size, np.log(position.first)
        mean, square = model.system.ranks.sum(np.array([sizes @ logarithms, sizes @ logarithms**2]))
        self._may_anchor = not self._as_changes or bool(square - mean**2 < UNIFORM**2)
        # A survey's surrogate is tied to the solver of the run that made it.
        if self._surrogate is None or model.solver.is_exact:
            self._surrogate = model.surrogate(self._settings.max_basis, self._settings.basis_memory)
            point = model.evaluate(position.sigma, factors=np.array(position.factors))
            self._surrogate.enrich(Snapshot(point.sigma, point.state, point.dual()))
        self._surrogate.switch_to(model.system)
        self._run.state.restore(position.newton)
        return self._new_follower(self._surrogate)

    def _new_follower(self, surrogate: Surrogate) -> Follower:
        self._stages.model.is_anchored &= self._may_anchor
        return Follower(self._run, surrogate)

    def fit(self, experiments: Sequence[Experiment | Survey], must_confirm: bool) -> FrameFit:
        """Move `position` on to a frame. If that raises `InputError`, the next frame starts where this one did."""
        self._good = self._good or self._first_model()
        position, state = self.position, self._run.state
        state.steps = 0
        follower = self._switch_to(self._good.with_data(experiments))
        try:
            x = follower.objective.variables.of(position.sigma, np.array(position.factors))
            settled = follower.settle(x, self._usual(), must_confirm)
            jump = settled.jump
            for _ in range(MOST_CHANGES):
                if (onward := self._reviewed(settled, jump)) is None:
                    break
                assert self._follower is not None
                settled = self._follower.go_on(self._follower.objective.at(onward))
        except LinearSolveError as failure:
            self._follower = None  # with all that it has learnt of this frame
            raise InputError(f"no fit to it was found, since {failure}. Look at its readings.") from None
        point, model = settled.trial.point, self._stages.model
        if self._is_bad(point.misfit, jump):
            excess, self._follower = point.misfit / self._usual(), None
            raise InputError(
                f"the best fit misses its readings by {excess:.3g} times as much as in the "
                "frames before. Look for a loose contact or a faulty sensor, or give the noise if it has risen."
            )
        level = point.misfit / model.reading_count**0.5
        self._good = model.discretisation
        self.position = self.position._replace(
            sigma=point.sigma,
            factors=point.factors.tolist(),
            level=max(level, (self.position.level * level) ** 0.5),
            newton=state.of_parts(),
        )
        return FrameFit(point.misfit, point.is_exact, settled.has_settled)

    def _usual(self) -> float:
        assert self._follower is not None
        return max(self.position.level * self._stages.model.reading_count**0.5, self._follower.objective.weight.least)

    def _is_bad(self, misfit: float, jump: float) -> bool:
        return not misfit <= max(FAR_ABOVE * self._usual(), UNEXPLAINED * jump)

    def _reviewed(self, settled: Settled, jump: float) -> Array | None:
        """Change the weights or the subdomains if the fit calls for it. Return where to go on from."""
        assert self._follower is not None
        objective, (x, point) = self._follower.objective, settled.trial
        discretisation = self.problem.discretisation
        has_points = any(survey.electrodes.are_points for survey in discretisation.surveys)
        if has_points and (reweighed := discretisation.reweighed(point.state())):
            self._switch_to(reweighed)
            return x
        if not self._stages.refines or self._is_bad(point.misfit, jump):
            return None
        wanted = subdomains_to_divide(objective, x)
        divided = self.problem if wanted is None else self.problem.divided(wanted)
        if divided is self.problem:
            return None
        assert self._good is not None
        parents = divided.subdomains.parents_in(self.problem.subdomains)
        self._stages.switch_to(divided)
        self.position = self.position.divided(parents)
        self._good, self._run.state.origin = self._good.repartitioned(divided.subdomains), self.position.origin
        objective.surrogate.repartition(self._stages.model.system, parents)
        self._follower = self._new_follower(objective.surrogate)
        return self._follower.objective.variables.of(point.sigma[parents], point.factors)
