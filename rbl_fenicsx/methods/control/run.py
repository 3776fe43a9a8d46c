"""The bookkeeping that all methods share: history, limits, and the test of each full iterate."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, isfinite
from typing import Any, Protocol

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.methods.control.state import Candidate, Iterate, Progress, State
from rbl_fenicsx.methods.control.stopping import Plateau, Reason, Stop, admit, fruitless
from rbl_fenicsx.methods.protocol import Point, Stages
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.reduced.snapshots import SnapshotModel

_REQUESTS = (None, Reason.CALLBACK, Reason.TIME_LIMIT, Reason.INTERRUPTED)


class Observer:
    """The world outside the iteration. This base class ignores it."""

    def progress(self, row: Progress, sigma: Array) -> None:
        """Take note of a row of the history. Called on all ranks."""

    def request(self) -> Reason | None:
        """Return why this rank wants the run to end, if it does. Must not communicate."""
        return None

    def checkpoint_is_due(self, longest: float) -> bool:
        """Return whether this rank wants a checkpoint, or has had none for `longest` seconds. Must not communicate."""
        return False

    def checkpoint(self, state: State, reduced: SnapshotModel | None) -> None:
        """Store the iteration. Collective."""


class Adviser(Protocol):
    """Can tell, at a cost, that a long run is in vain."""

    @property
    def is_due(self) -> bool:
        """Whether it wants to see a full iterate now."""

    def advises_to_stop(self, best: float) -> bool: ...


class Run:
    """One reconstruction under way. All methods are collective.

    Attributes:
        latest: The last iterate that the full model evaluated.
        reduced: The reduced model, for the methods that have one.
        penalty: The reduced Newton method's, as it last stood.
        target: τδ; zero if there is no noise level.
    """

    def __init__(self, stages: Stages, settings: Settings, state: State, observer: Observer) -> None:
        self.stages, self.settings, self.state, self.observer = stages, settings, state, observer
        self.model = model = stages.model
        self.ranks = model.system.ranks
        self.target = settings.tau * model.delta if model.noise_is_known else 0.0
        self.plateau = Plateau(state.marks, self.target, model.system.parameters.count)
        self.penalty: Any = None
        self.adviser: Adviser | None = None
        self.latest: Point | None = None
        self.reduced: SnapshotModel | None = None
        self._began = time.perf_counter() - (state.history[-1].seconds if state.history else 0.0)
        model.solves = state.pde_solves

    @contextmanager
    def setup(self) -> Iterator[None]:
        """Count the solves inside as set-up."""
        before = self.model.solves
        try:
            yield
        finally:
            self.state.setup_solves += self.model.solves - before

    def record(self, sigma: Array, misfit: float, bound: float | None = None, always: bool = False) -> None:
        """Add a row to the history; unless `always`, only at steps that are 3 % apart."""
        state = self.state
        if always or not state.history or state.steps > 1.03 * state.history[-1].step:
            model = "full" if bound is None else "reduced"
            seconds = time.perf_counter() - self._began
            row = Progress(
                state.steps, state.outer_steps, model, misfit, self.target, bound, self.model.solves, seconds
            )
            state.history.append(row)
            self.observer.progress(row, sigma)

    def count_steps(self, count: int = 1) -> None:
        self.state.steps += count
        self.state.effort += count

    def limit(self) -> Reason | None:
        """Return the limit or request that ends the run now, if any."""
        if self.state.steps >= self.settings.max_steps:
            return Reason.MAX_STEPS
        return _REQUESTS[int(self.ranks.max(float(_REQUESTS.index(self.observer.request()))))]

    def checkpoint(self, if_due: bool = False, longest: float = inf) -> None:
        if not if_due or self.ranks.any(self.observer.checkpoint_is_due(longest)):
            self.state.pde_solves = self.model.solves
            self.observer.checkpoint(self.state, self.reduced)

    def test(self, point: Point, settled: bool = True) -> None:
        """Take note of a full iterate, and raise `Stop` if the run ends at it.

        Args:
            settled: False if the method wants to go on even though the discrepancy may be met.
        """
        state = self.state
        if not isfinite(point.misfit):
            raise Stop(Reason.DIVERGED)
        self.latest = point
        admit(state.candidates, Candidate(point.misfit, point.sigma))
        fits = point.misfit <= self.target
        self.record(point.sigma, point.misfit, always=fits or self.settings.traits.has_outer_steps)
        if fits and (settled or state.steps == 0):
            raise Stop(Reason.DISCREPANCY if state.steps or state.start_factor != 1 else Reason.START_FITS)
        reason = self.limit() or self._failure(point)
        if reason is not None:
            raise Stop(Reason.DISCREPANCY if fits else reason)

    def take(self, point: Point, accepted: bool, last: bool = False) -> None:
        """In place of `test`, for a method that judges its own iterates. Raises `Stop` at a limit."""
        state = self.state
        if accepted:
            self.latest, state.iterate = point, Iterate.at_rest(point.sigma)
            state.candidates, state.factors = [Candidate(point.misfit, point.sigma)], point.factors.tolist()
        self.record(point.sigma, point.misfit, always=True)
        reason = self.limit() or self._outer_limit()
        if reason is not None and not last:
            raise Stop(reason)

    def change_model(self, wanted: Mask | None = None, last: bool = False) -> Indices | None:
        """Go on to the next stage or the `last`, if there is one, and return the parent of each of its subdomains."""
        assert self.latest is not None
        changed = self.stages.finish(self.latest) if last else self.stages.advance(self.latest, wanted)
        if changed is None:
            return None
        (point, parents, departures), state = changed, self.state
        self.latest, state.origin = point, self.model.system.moved(state.origin[parents], departures)
        state.iterate, state.candidates = Iterate.at_rest(point.sigma), [Candidate(point.misfit, point.sigma)]
        return parents

    def _failure(self, point: Point) -> Reason | None:
        state = self.state
        best = state.candidates[-1].misfit
        fixed_step = not self.settings.safeguarded
        if fixed_step and point.misfit > 3 * state.history[0].residual:
            return Reason.DIVERGED
        self.plateau.observe(state.effort, point.misfit if fixed_step else best)
        stalled = self.plateau.reached or (state.outer_steps > 0 and fruitless(state.history, self.target))
        if best > self.target and (stalled or (self.adviser and self.adviser.advises_to_stop(best))):
            return Reason.DIVERGED if fixed_step and point.misfit > 1.01 * best else Reason.STAGNATION
        return self._outer_limit()

    def _outer_limit(self) -> Reason | None:
        return Reason.MAX_OUTER_STEPS if self.state.outer_steps >= self.settings.max_outer_steps else None
