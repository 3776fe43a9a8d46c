"""`Series`, and what its reconstruction returns."""

import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx import fem

from rbl_fenicsx.api.signals import deferred_signals
from rbl_fenicsx.api.supervisor import Callback
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.results.frame_log import Record
from rbl_fenicsx.parallel import from_root, on_root, one_blas_thread
from rbl_fenicsx.series.frames import of_file, of_script
from rbl_fenicsx.series.running import SeriesRun
from rbl_fenicsx.surveys.description import Survey


class SeriesResult:
    """A reconstructed series. Its images stay in its folder.

    Attributes:
        converged: Whether every frame was fitted and has settled.
        summary: The content of summary.json; `summary["frames"]` has a record for each frame.
    """

    def __init__(self, run: SeriesRun, summary: dict[str, Any]) -> None:
        self._problem, self._log, self.summary = run.problem, run.log, summary
        self.converged: bool = summary["converged"]
        self.stop_reason: str = summary["stop_reason"]

    def conductivity(self, index: int) -> fem.Function:
        """Return σ of `summary["frames"][index]` as a DG0 Function. Collective."""
        index, problem = range(len(self.summary["frames"]))[index], self._problem
        values = from_root(problem.mesh.comm, lambda: next(self._log.columns(index), None))
        if values is None:
            raise InputError(f"frame {index + 1} has no image, since it was skipped or not finished.")
        return problem.cell_function(values[problem.subdomains.parameters.ids], "conductivity")


def reconstruct_frames(
    run: SeriesRun, resume: bool, on_step: Callback | None, on_frame: Callable[[Record], object]
) -> SeriesResult:
    with one_blas_thread(), deferred_signals() as interruption:
        summary = run.run(resume, interruption, on_step, on_frame)
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        on_root(run.problem.mesh.comm, lambda: replace_file(run.folder / "summary.json", text.encode()))
    return SeriesResult(run, summary)


class Series:
    """The same experiments or surveys, measured again and again.

    Args:
        mesh: As for `Problem`.
        experiments: As for `Problem`, but they need no data. A survey may have `reference="first"`.
        frames: A list, a dict from times to frames, or a generator, which keeps only one in memory. A frame is
            `Readings`, a `Field` or `Sensors`; or an array of values that goes with the experiment's own data; or a
            list of these, one for each experiment; or a function that returns it. All ranks pass the same frames.
        **keys: The other arguments of `Problem`.

    Example:
        >>> heated = rbl.Experiment(**heating)
        >>> def measured(day):
        ...     return rbl.Field(*rbl.simulate(square, heated, conductivity=1 + 0.1 * day, noise=1e-3, seed=day))
        >>> days = rbl.Series(square, heated, {day: measured(day) for day in (0, 1, 4)}).reconstruct("days")
        >>> print(days.converged, f"{days.conductivity(-1).x.array.mean():.1f}")
        True 1.4
    """

    def __init__(
        self,
        mesh: Any,
        experiments: Experiment | Survey | Sequence[Experiment | Survey],
        frames: Iterable[Any] | Mapping[Any, Any],
        **keys: Any,
    ) -> None:
        setups = list(experiments) if isinstance(experiments, Iterable) else [experiments]
        if not all(isinstance(setup, Experiment | Survey) for setup in setups):
            raise InputError("a Series takes Experiments and Surveys. Fit a form of your own frame by frame.")
        self._source = partial(of_script, mesh, setups, frames, keys)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], overrides: Sequence[str] = (), comm: MPI.Comm = MPI.COMM_WORLD
    ) -> tuple["Series", dict[str, Any]]:
        """Read a problem file whose data name several frames.

        Args:
            path, overrides, comm: As for `load_problem`.

        Returns:
            The series, and its [solver] keys.
        """
        series, file = cls.__new__(cls), ProblemFile(comm, Path(path), overrides)
        series._source = partial(of_file, file)
        return series, dict(file.keys.solver)

    def reconstruct(
        self,
        folder: str | os.PathLike[str],
        *,
        callback: Callable[[Record], object] | None = None,
        resume: bool = False,
        **settings: Any,
    ) -> SeriesResult:
        """Recover σ in each frame, and write the results as they come.

        Args:
            folder: Where they go.
            callback: Called on all ranks with each frame's entry of the summary. It must not communicate. Returning
                True on any rank ends the run.
            resume: Go on after the last frame that the folder holds.
            **settings: The keys of [solver] in a problem file.

        Returns:
            An object with `converged`, `stop_reason` and `summary`, whose `conductivity(index)` is the σ of
            `summary["frames"][index]` as a DG0 Function.

        Raises:
            InputError: On all ranks, but not for a bad frame, which is skipped.
        """
        run = SeriesRun(self._source(), Path(folder), settings, resume)
        return reconstruct_frames(run, resume, None, callback or (lambda record: None))
