"""What goes on around the iteration: the callback, the clock, signals, checkpoints and frames."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rbl_fenicsx.api.signals import Interruption
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import OutputError
from rbl_fenicsx.io.results.checkpoint import Checkpoint
from rbl_fenicsx.io.results.shared_file import prepare_shared_folder
from rbl_fenicsx.methods.control.run import Observer
from rbl_fenicsx.methods.control.state import Progress, State
from rbl_fenicsx.methods.control.stopping import Reason
from rbl_fenicsx.methods.settings import Settings
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import together
from rbl_fenicsx.reduced.snapshots import Snapshot, SnapshotModel

Callback = Callable[[Progress], object]


def _open_checkpoint(folder: Path, problem: Problem, settings: Settings) -> Checkpoint:
    discretisation = problem.discretisation
    # The results, and the checkpoint of a run of twenty outer steps.
    values_a_node = len(discretisation.stacked) * (43 if settings.traits.keeps_snapshots else 3) + 3
    needed = 8 * values_a_node * discretisation.space.global_count + 60 * discretisation.domain.global_cell_count
    prepare_shared_folder(problem.mesh.comm, folder, needed + 400 * problem.subdomain_count + 1e5)
    return Checkpoint(folder, problem, settings)


class Supervisor(Observer):
    """Attributes:
    frames: Step and conductivity of an evenly thinned selection of iterates, for the animation.
    on_fitted: Given the fit before it is examined.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        callback: Callback | None,
        folder: str | os.PathLike[str] | None,
        interruption: Interruption,
    ) -> None:
        self._comm, self._settings, self._callback = problem.mesh.comm, settings, callback
        self._checkpoint = None if folder is None else _open_checkpoint(Path(folder), problem, settings)
        self._interruption = interruption
        self._asked_at = self._saved_at = time.monotonic()
        self._began = self._asked_at - problem.setup_seconds
        self._longest_wait = problem.setup_seconds / 4  # until it is known; also covers writing the results
        self._called_off = self._warned = False
        self.frames: list[tuple[int, Array]] = []
        self._rows, self._stride = 0, 1
        self._most_frames = max(2, min(40, 2_000_000 // problem.subdomain_count))
        self.checkpoint_seconds = 0.0
        self.on_fitted: Callable[[Any], None] | None = None

    def stored(self) -> tuple[Problem, State, Iterator[Snapshot]] | None:
        """Return the checkpoint's problem and iteration, or warn that there is none. Collective."""
        assert self._checkpoint is not None
        stored = self._checkpoint.load()
        if stored is None and self._comm.rank == 0:
            log.warning(f"there is no {self._checkpoint.path} to resume from, so the run begins at the start.")
        return stored

    def begin_again(self, problem: Problem) -> None:
        """Take note of a fit from the start. Collective."""
        self.model_changed(problem, None)

    def model_changed(self, problem: Problem, parents: Indices | None) -> None:
        """Carry the frames over to divided subdomains, or without `parents` drop those that do not fit."""
        if parents is not None:
            self.frames = [(step, sigma[parents]) for step, sigma in self.frames]
        elif problem.refines:
            self.frames = []
        self._most_frames = max(2, min(40, 2_000_000 // problem.subdomain_count))
        if self._checkpoint is not None:
            self._checkpoint.begin_again(problem)

    def progress(self, row: Progress, sigma: Array) -> None:
        if self._rows % self._stride == 0:
            self.frames.append((row.step, sigma))
        if len(self.frames) > self._most_frames:
            self.frames, self._stride = self.frames[::2], 2 * self._stride
        self._rows += 1
        if self._callback is not None:
            with together(self._comm):
                self._called_off |= self._callback(row) is True

    def request(self) -> Reason | None:
        now, limit = time.monotonic(), self._settings.time_limit
        self._longest_wait, self._asked_at = max(self._longest_wait, now - self._asked_at), now
        if self._interruption.requested:
            return Reason.INTERRUPTED
        # One wait until the next question, one for the last full solve, and one to write.
        if limit is not None and now - self._began + 3 * self._longest_wait > limit:
            return Reason.TIME_LIMIT
        return Reason.CALLBACK if self._called_off else None

    def checkpoint_is_due(self, longest: float) -> bool:
        interval = min(self._settings.checkpoint_interval, longest)
        return self._checkpoint is not None and time.monotonic() - self._saved_at > interval

    def checkpoint(self, state: State, reduced: SnapshotModel | None) -> None:
        if self._checkpoint is None:
            return
        began = time.monotonic()
        try:
            self._checkpoint.save(state, reduced)
        except OutputError as error:  # the run is worth more than its insurance
            if self._comm.rank == 0 and not self._warned:
                log.warning(f"{error} The run goes on without this checkpoint.")
            self._warned = True
        self._saved_at = time.monotonic()
        self.checkpoint_seconds += self._saved_at - began
