"""What a reconstruction returns."""

import os
import tempfile
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from dolfinx import fem

from rbl_fenicsx.api.bases import Bases
from rbl_fenicsx.api.fitting import Fit
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination import in_time
from rbl_fenicsx.io.results.saving import Solution, write_result
from rbl_fenicsx.io.results.shared_file import prepare_shared_folder
from rbl_fenicsx.model.in_time.simulation import Functions
from rbl_fenicsx.parallel import from_root, on_root

T = TypeVar("T")


_LATELY: deque[weakref.ref[Any]] = deque()
MOST_KEPT = 32  # results whose Functions are kept; each Function holds MPI communicators, and MPICH has 2,048


def _lately_cached(make: Callable[[Any], T]) -> T:
    """A property that is made anew once many other results have been asked since."""

    def get(result: Any) -> T:
        made = result._made
        if not made:
            _LATELY.append(weakref.ref(result))
            if len(_LATELY) > MOST_KEPT and (oldest := _LATELY.popleft()()) is not None:
                oldest._made.clear()
        if make.__name__ not in made:
            made[make.__name__] = make(result)
        return cast(T, made[make.__name__])

    return cast(T, property(get, doc=make.__doc__))


class Result:
    """What `reconstruct` returns. All ranks ask for its Functions together, and call its methods together.

    Attributes:
        converged: Whether the full model meets the discrepancy, or the reduced Newton method has settled.
        stop_reason: Why it ended; `summary["message"]` says so in words.
        summary: The content of summary.json.
        history: The rows of history.csv, each a `Progress`.
        bases: The reduced model's snapshots, to pass to a later `reconstruct`; None if there are none.

    Example:
        >>> result.stop_reason
        'settled'
        >>> np.percentile(result.conductivity.x.array, [25, 75]).round(1)
        array([1., 2.])
    """

    def __init__(self, fit: Fit, summary: dict[str, Any], frames: list[tuple[int, Array]]) -> None:
        problem, point, sigma = fit.problem, fit.outcome.point, fit.outcome.sigma
        self.summary, self.history = summary, fit.run.state.history
        self.bases = Bases(problem, fit.run.reduced) if fit.run.reduced else None
        self._made: dict[str, Any] = {}
        self.converged: bool = summary["converged"]
        self.stop_reason: str = summary["stop_reason"]
        discretisation = problem.discretisation
        self._in_time = in_time.courses(fit.run.model, point) if discretisation.system.in_time and point else []
        if discretisation.system.in_time:
            last = [each.frames.at(int(np.argmax(each.frames.times))) for each in self._in_time]
            states, fitted = np.reshape(last, (len(last), discretisation.space.length)), []
        else:
            state = np.full_like(discretisation.system.load, np.nan) if point is None else point.state
            states, fitted = discretisation.physical(state), [survey.fitted(state) for survey in discretisation.surveys]
        frames = [frame for frame in frames if frame[0] < summary["steps"]] + [(summary["steps"], sigma)]
        sensitivity, uncertainty = fit.findings.sensitivity, fit.findings.uncertainty
        if uncertainty is not None and discretisation.system.units is not None:
            uncertainty = uncertainty * discretisation.system.slopes(np.ones_like(sigma))
        start = fit.run.state.origin if getattr(discretisation, "start_is_guessed", False) else None
        self._problem = problem
        self._solution = Solution(sigma, states, sensitivity, frames, uncertainty, fitted, self._in_time, start)

    @property
    def conductivity(self) -> fem.Function:
        """σ, or the first Parameter, as a DG0 Function."""
        return self.parameters[self._problem.names[0]]

    @_lately_cached
    def parameters(self) -> dict[str, fem.Function]:
        """Each image by its name, as a DG0 Function."""
        problem, sigma = self._problem, self._solution.sigma
        return {name: problem.cell_function(sigma, name, layer) for layer, name in enumerate(problem.names)}

    def _by_name(self, values: Array | None, title: str) -> dict[str, fem.Function]:
        if values is None:
            return {}
        return {name: self._problem.cell_function(values, title, i) for i, name in enumerate(self._problem.names)}

    @_lately_cached
    def uncertainties(self) -> dict[str, fem.Function]:
        """The standard deviation of each image's logarithm, or of itself if it need not be positive."""
        return self._by_name(self._solution.uncertainty, "uncertainty")

    @_lately_cached
    def sensitivities(self) -> dict[str, fem.Function]:
        """`sensitivity` for each image."""
        return self._by_name(self._solution.sensitivity, "sensitivity")

    @_lately_cached
    def states(self) -> list[Any]:
        """u at that σ, for each experiment and then for the first injection of each survey.

        For an experiment in time it is a sequence of Functions, one for each time of its data.
        """
        space = self._problem.discretisation.space
        in_turn = [Functions(space, len(each.frames.times), each.frames.at) for each in self._in_time]
        return in_turn or [space.function(state, "u") for state in self._solution.states]

    @property
    def sensitivity(self) -> fem.Function | None:
        """From 0 where the data do not see σ to 1 where they do, as a DG0 Function; None if not computed."""
        return self.sensitivities.get(self._problem.names[0])

    @property
    def uncertainty(self) -> fem.Function | None:
        """The standard deviation of ln σ as a DG0 Function, infinite where undetermined; None if not computed."""
        return self.uncertainties.get(self._problem.names[0])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result files. If that fails, those that were there are kept.

        Args:
            folder: Where they go. All ranks must see it.
        """
        comm = self._problem.mesh.comm
        if comm.size > 1:
            prepare_shared_folder(comm, Path(folder))
        write_result(Path(folder), self._problem, self._solution, self.summary, self.history)

    def _save_for_now(self, folder: Path) -> None:
        """It is soon replaced, and so need not reach the disk itself."""
        write_result(folder, self._problem, self._solution, self.summary, self.history, durable=False)

    def view(self, what: str = "conductivity", **plotter_options: Any) -> Any:
        """Return what `view` does for the saved result on rank 0, and None elsewhere.

        Args:
            what, **plotter_options: As for `view`.
        """
        from rbl_fenicsx.plot.drawing import view

        comm = self._problem.mesh.comm
        with ExitStack() as cleanup:
            place = None if comm.size == 1 else Path.cwd()  # the temporary folder may be each machine's own
            folder = from_root(comm, lambda: cleanup.enter_context(tempfile.TemporaryDirectory(dir=place)))
            self.save(folder)
            return on_root(comm, lambda: view(folder, what, **plotter_options))
