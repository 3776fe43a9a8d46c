"""The reduced Newton method from one frame of a series to the next, on one objective and one surrogate.

A frame starts from the last one's image, but its penalty counts from the same origin as all others',
so nothing of the last frame stays in it. All methods are collective.
"""

from math import inf
from typing import NamedTuple

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import Stop
from rbl_fenicsx.methods.newton.iteration import Iteration
from rbl_fenicsx.methods.newton.objective import Objective, Trial
from rbl_fenicsx.reduced.joint.surrogate import Surrogate

FAR = 10.0  # times the usual misfit; after such a jump the origin may be a better start than the last frame
STUCK = 2.0  # times the usual misfit; a fit that ends there may have been held back by the last frame's edges
LONGEST_TRUST = 8  # frames in a row that the full model does not see
MOST_SNAPSHOTS = 36  # those of frames long past add little but cost


class Settled(NamedTuple):
    """Attributes:
    has_settled: False if the steps ran out.
    jump: The misfit that the last frame's image has with this frame's data.
    """

    trial: Trial
    has_settled: bool = True
    jump: float = 0.0


class Follower:
    """Fits frames on one set of subdomains."""

    def __init__(self, run: Run, surrogate: Surrogate) -> None:
        self._run, self.objective = run, Objective(run, surrogate)
        self._iteration = Iteration(self.objective, may_search=False)
        surrogate.capacity = min(surrogate.capacity, max(len(surrogate), MOST_SNAPSHOTS))
        self._trusted = self._unseen = 0  # frames that may go without the full model, and that have
        self._reach = self._misfit = 0.0  # the move and the misfit of the last frame that the full model bore out

    def take_data(self) -> None:
        """Go on with the readings that the run's model has now."""
        self._trusted *= self.objective.surrogate.switch_to(self._run.model.system)
        self.objective.weight.take_data()

    def settle(self, x: Array, usual: float, must_confirm: bool) -> Settled:
        """Fit a new frame from the last one's `x`, given the `usual` misfit. Raises `Stop` if the run is to end."""
        objective, here = self.objective, self.objective.at(x)
        jump = here.point.misfit
        if jump > FAR * usual and self._at_origin(x).point.misfit < jump:
            return self._afresh(x)._replace(jump=jump)
        has_edges = objective.penalty.kind == "tv" and objective.weight.has_all_rows
        moved = self._iteration.from_blurred(here) if has_edges or objective.penalty.is_concave else here
        settled = self.go_on(
            moved, must_confirm, objective.value(x, jump) - objective.value(moved.x, moved.point.misfit)
        )
        if not settled.trial.point.misfit <= STUCK * usual:
            ends = self._afresh(x), settled._replace(trial=objective.at(settled.trial.x))
            settled = min(ends, key=lambda end: objective.value(end.trial.x, end.trial.point.misfit))
        return settled._replace(jump=jump)

    def _at_origin(self, x: Array) -> Trial:
        """The unknown numbers stay as they are."""
        x = x.copy()
        self.objective.variables.image(x)[:] = 0
        return self.objective.at(x)

    def _afresh(self, x: Array) -> Settled:
        """Begin as a single fit does, with a heavy weight and with no edges to hold on to."""
        here, penalty, kind = self._at_origin(x), self.objective.penalty, self.objective.penalty.kind
        self.objective.weight.begin()
        if kind == "sharp":
            penalty.choose("tv")
            here = self.go_on(here, gained=-inf).trial
        penalty.choose(kind)
        return self.go_on(here, gained=-inf)

    def go_on(self, here: Trial, must_confirm: bool = True, gained: float = 0.0) -> Settled:
        """Minimise the objective. Having `gained` much, a step that gains little is taken to leave next to nothing."""
        iteration, objective, first = self._iteration, self.objective, here.x
        iteration.begin()
        for number in range(self._run.settings.max_outer_steps):
            if reason := self._run.limit():
                raise Stop(reason)
            proposal = iteration.propose(here, steps=1)
            trial, is_foreseen = proposal.trial, proposal.promised**2 <= proposal.negligible * gained
            may_skip = not (number or must_confirm or trial.point.is_exact) and self._unseen < self._trusted
            if may_skip and self._is_as_before(here, trial):
                self._unseen += 1
                return Settled(trial)
            ends = [end for end in (trial, here) if end.point.is_exact and (number or end is trial)]
            if ends and ((proposal.is_steady and is_foreseen) or iteration.is_stationary(proposal)):
                self._trusted = min(2 * self._trusted or 1, LONGEST_TRUST) if number == 1 else 0
                self._unseen, self._misfit = 0, ends[0].point.misfit
                self._reach = objective.distance(first, ends[0].x)
                return Settled(ends[0])
            here, _, is_better = iteration.verify(proposal)
            gained += proposal.promised * is_better
        self._trusted = 0
        return Settled(here, has_settled=False)

    def _is_as_before(self, here: Trial, trial: Trial) -> bool:
        """Return whether neither the move nor, beyond chance, the misfit exceeds what the full model last bore out."""
        fits = trial.point.misfit <= self._misfit * (1 + 3 / self._run.model.reading_count**0.5)
        return fits and self.objective.distance(here.x, trial.x) <= 2 * self._reach
