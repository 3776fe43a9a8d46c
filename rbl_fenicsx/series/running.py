"""The way through a series: its first frame, each later one, and the files. All of it is collective."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.api.reconstruction import fitted
from rbl_fenicsx.api.signals import Interruption
from rbl_fenicsx.api.supervisor import Callback, Supervisor
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.io.measurements.series import Frame
from rbl_fenicsx.io.results.as_stored import as_stored
from rbl_fenicsx.io.results.frame_log import FrameLog, Position, Record
from rbl_fenicsx.io.results.series_files import clear_frames, write_frame, write_series
from rbl_fenicsx.io.results.shared_file import prepare_shared_folder
from rbl_fenicsx.methods.control.stopping import RESUMABLE, Reason, Stop
from rbl_fenicsx.methods.newton.penalty import PenaltyChoice
from rbl_fenicsx.methods.settings import NEWTON, Settings, resolve
from rbl_fenicsx.notices import log, logger, noted
from rbl_fenicsx.parallel import on_root, together
from rbl_fenicsx.series.frames import Data, Source, first_frame, refuse_faults, with_frame
from rbl_fenicsx.series.records import frame_name, record_of, skipped_record, summary_of
from rbl_fenicsx.series.tracking import Tracker

TELLING = 2.0  # the misfit of the start over that of the fit
MOST_SHOWN = 10  # warnings about frames that are kept; the rest are in the summary


def series_settings(given: Mapping[str, Any]) -> Settings:
    with at("solver"):
        if given.get("method", NEWTON) != NEWTON:
            raise InputError(f'a series runs only method = "{NEWTON}". Remove method, or solve one frame.')
        return resolve({**given, "method": NEWTON})


@contextmanager
def _held_back(warnings: list[str]) -> Iterator[None]:
    """Collect warnings without showing them."""
    silence = logging.Filter("nothing")
    logger.addFilter(silence)
    try:
        with noted(warnings):
            yield
    finally:
        logger.removeFilter(silence)


class SeriesRun:
    """Creating it reads the first frame, and raises the errors of the input as a whole.

    Attributes:
        problem: The first frame, on the subdomains as they stand.
    """

    def __init__(self, source: Source, folder: Path, given: Mapping[str, Any], resume: bool) -> None:
        self._began, self._given, self._settings = time.monotonic(), dict(given), series_settings(given)
        self._source, self.folder, self._frames = source, folder, iter(source.frames)
        self._records: list[Record] = []
        self._shown: set[str] = set()
        self._as_changes = any(source.from_first)
        self.problem, self._setups, self._first_time = first_frame(source, self._frames, self._records)
        self.problem, self._comm = as_stored(self.problem, folder) if resume else self.problem, self.problem.mesh.comm
        if self._as_changes and any(survey.has_reference for survey in self.problem.discretisation.surveys):
            raise InputError('one survey has reference = "first", and another a reference of its own. Use one kind.')
        prepare_shared_folder(self._comm, folder)
        shaping = {"penalty": self._settings.penalty, "weight": self._settings.weight}
        self.log = FrameLog(folder, self.problem, {**shaping, "reference": "first" if self._as_changes else None})

    def _tell(self, record: Record) -> None:
        for text in record["warnings"] if self._comm.rank == 0 else ():
            if record["skipped"] or (text not in self._shown and len(self._shown) < MOST_SHOWN):
                log.warning(text)
                self._shown |= set() if record["skipped"] else {text}

    def run(
        self, resume: bool, interruption: Interruption, on_step: Callback | None, on_frame: Callable[[Record], object]
    ) -> dict[str, Any]:
        """Return the summary, with all files but summary.json written."""
        self._space = Space(self.problem.subdomains.domain, 1)
        position: Position | None
        if stored := self.log.load() if resume else None:
            self._require_same_frames(stored[1])
            (first, self._records, self.problem, position), reduced, reason = stored, None, None
        else:
            first, position, reduced, reason = self._fit_first(resume, on_step)
        for record in self._records:
            self._tell(record)
            with together(self._comm):
                is_called_off = on_frame(record) is True and not stored
            reason = reason or (Reason.CALLBACK if self._comm.allreduce(is_called_off) else None)
        if position is None:
            return summary_of(first, self._records, reason)
        if reason is None:
            limit = self._settings.time_limit and self._settings.time_limit - (time.monotonic() - self._began)
            settings = self._settings.model_copy(update={"time_limit": limit and limit + self.problem.setup_seconds})
            observer = Supervisor(self.problem, settings, None, None, interruption)
            with Tracker(self.problem, settings, position, self._as_changes, observer, reduced) as tracker:
                del reduced  # the tracker may outgrow it
                reason = self._follow(tracker, on_frame)
        write_series(self.folder, self.problem.subdomains, self.log, self._records)
        return summary_of(first, self._records, reason)

    def _require_same_frames(self, records: list[Record]) -> None:
        """Pass over the frames that are done."""
        times = [record["time"] for record in self._records] + [self._first_time]
        times += [frame.time for _, frame in zip(records[len(times) :], self._frames, strict=False)]
        for number, record in enumerate(records, start=1):
            if times[number - 1 : number] != [record["time"]]:
                raise InputError(
                    f"{self.folder} holds {frame_name(number, record['time'])}, which this series does not have "
                    "there. Only frames at the end can be added. Start afresh without resuming."
                )

    def _fit_first(
        self, resume: bool, on_step: Callback | None
    ) -> tuple[dict[str, Any], Position | None, Any, Reason | None]:
        self.log.clear()
        result, fit = fitted(self.problem, on_step, None, self.folder, resume, {**self._given, "method": NEWTON})
        first, state, point = result.summary, fit.run.state, fit.outcome.point
        facts = {key: first[key] for key in ("converged", "residual", "pde_solves")}
        self._records.append(record_of(self._first_time, **facts, seconds=first["seconds"]["total"], confirmed=True))
        # Until the last frame is done, the folder must not pass for a whole result.
        result.summary = summary_of(first, self._records, Reason.INTERRUPTED)
        result.save(self.folder)
        on_root(self._comm, lambda: clear_frames(self.folder))
        if point is None or fit.outcome.reason in RESUMABLE:
            return first, None, None, fit.outcome.reason if fit.outcome.reason in RESUMABLE else None
        if fit.problem.subdomains is not self.problem.subdomains:
            self.problem = self.problem.on(fit.problem.subdomains)
        parts, factors = state.of_parts(), point.factors.tolist()
        # An image with next to nothing in it says nothing of the penalty that later ones need, nor does a background.
        is_telling = not self._as_changes and state.history[0].residual > TELLING * point.misfit
        kind = parts["penalty"] if is_telling else PenaltyChoice.first(self._settings.penalty)
        kept = () if self._as_changes else ("level", "estimate", "modes", "is_held")
        position = Position(
            sigma=point.sigma,
            first=point.sigma,
            origin=point.sigma if self._as_changes else state.origin,
            factors=factors,
            first_factors=factors,
            level=point.misfit / np.sqrt(fit.run.model.reading_count),
            newton={name: parts[name] for name in kept} | {"penalty": kind},
            shifts=state.shifts,
        )
        for number, record in enumerate(self._records, start=1):
            self._keep(number, record, position)
        self.log.begin(first)
        return first, position, fit.run.reduced, None

    def _keep(self, number: int, record: Record, position: Position) -> None:
        if not record["skipped"]:
            write_frame(self.folder, number, self._space, self.problem.subdomains, position)
        self.log.add(record, self.problem.subdomains, position)

    def _fit_later(self, tracker: Tracker, number: int, frame: Frame[Data]) -> Record:
        warnings: list[str] = []
        with _held_back(warnings):
            data = frame.read()
            refuse_faults(self._comm, warnings)
            setups = with_frame(self._setups, data, self._source.from_first)
            residual, confirmed, converged = tracker.fit(setups, must_confirm=number == self._source.length)
        new = [text for text in warnings if text not in self.problem.warnings]
        return record_of(frame.time, converged=converged, residual=residual, confirmed=confirmed, warnings=new)

    def _follow(self, tracker: Tracker, on_frame: Callable[[Record], object]) -> Reason | None:
        for number, frame in enumerate(self._frames, start=len(self._records) + 1):
            began, solves = time.perf_counter(), tracker.solves
            try:
                record = self._fit_later(tracker, number, frame)
            except InputError as error:
                record = skipped_record(number, frame.time, error)
            except Stop as stop:
                return stop.reason
            record |= {"pde_solves": tracker.solves - solves, "seconds": time.perf_counter() - began}
            self._records.append(record := self._comm.bcast(record))
            self.problem = tracker.problem
            self._keep(number, record, tracker.position)
            self._tell(record)
            with together(self._comm):
                is_called_off = on_frame(record) is True
            if self._comm.allreduce(is_called_off) and number != self._source.length:
                return Reason.CALLBACK
        return None
