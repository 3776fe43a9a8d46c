"""What a reconstruction returns."""

import os
import tempfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from rbl_fenicsx.api.bases import Bases
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.problem import Problem
from rbl_fenicsx.io.results.saving import Solution, write_result
from rbl_fenicsx.methods.control.state import Progress
from rbl_fenicsx.parallel import from_root, on_root


class Result:
    """A reconstruction. Its Functions and methods are collective.

    Attributes:
        converged: Whether the full model meets the discrepancy.
        stop_reason: Why it ended; `summary["message"]` says so in words.
        summary: The content of summary.json.
        history: The rows of history.csv.
        bases: RBL's snapshots, to pass to a later `reconstruct`; None if there are none.
    """

    def __init__(
        self,
        problem: Problem,
        summary: dict[str, Any],
        history: list[Progress],
        sigma: Array,
        state: Array | None,
        sensitivity: Array | None,
        frames: list[tuple[int, Array]],
        bases: Bases | None,
    ) -> None:
        self.summary, self.history, self.bases = summary, history, bases
        self.converged: bool = summary["converged"]
        self.stop_reason: str = summary["stop_reason"]
        discretisation = problem.discretisation
        state = np.full_like(discretisation.system.load, np.nan) if state is None else state
        states, fitted = discretisation.physical(state), [survey.fitted(state) for survey in discretisation.surveys]
        frames = [frame for frame in frames if frame[0] < summary["steps"]] + [(summary["steps"], sigma)]
        self._problem, self._solution = problem, Solution(sigma, states, sensitivity, frames, fitted=fitted)

    @cached_property
    def conductivity(self) -> fem.Function:
        """σ as a DG0 Function."""
        return self._problem.cell_function(self._solution.sigma, "conductivity")

    @cached_property
    def states(self) -> list[fem.Function]:
        """u at that σ, for each experiment and then for the first injection of each survey."""
        return [self._problem.discretisation.space.function(state, "u") for state in self._solution.states]

    @cached_property
    def sensitivity(self) -> fem.Function | None:
        """From 0 where the data do not see σ to 1 where they do, as a DG0 Function; None if not computed."""
        values = self._solution.sensitivity
        return None if values is None else self._problem.cell_function(values, "sensitivity")

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result files. If that fails, those that were there are kept."""
        write_result(Path(folder), self._problem, self._solution, self.summary, self.history)

    def view(self, what: str = "conductivity", **plotter_options: Any) -> Any:
        """Return what `rbl_fenicsx.view` does for the saved result on rank 0, and None elsewhere."""
        from rbl_fenicsx.plot.drawing import view

        comm = self._problem.mesh.comm
        with ExitStack() as cleanup:
            place = None if comm.size == 1 else Path.cwd()  # the temporary folder may be each machine's own
            folder = from_root(comm, lambda: cleanup.enter_context(tempfile.TemporaryDirectory(dir=place)))
            self.save(folder)
            return on_root(comm, lambda: view(folder, what, **plotter_options))
