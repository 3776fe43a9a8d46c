"""The paper's three experiments, in its full or its partial setting."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.methods.control.run import Observer, Run
from rbl_fenicsx.methods.control.state import Iterate, State
from rbl_fenicsx.methods.driver import iterate
from rbl_fenicsx.methods.settings import resolve
from rbl_fenicsx.model.full import FullModel

from .peers.baseline import landweber
from .peers.textbook import CHOLESKY, Square
from .phantoms import PHANTOMS, problem_file

NOISE_LEVELS = (0.04, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001)


@dataclass
class Setting:
    """Attributes:
    landweber: Full-order Landweber at ω = 0.1/‖F′‖²; `distance` is from RBL at that step.
    landweber_steps: Its step count, scaled to the paper's ω.
    update_errors: Rows of step, outer step and ‖s_RBL − s_LW‖.
    by_noise: Rows of relative noise, error, and whether the discrepancy was met.
    model_error: The relative misfit of noise-free data at the subdomain means of the truth.
    """

    problem: rbl.Problem
    paper: rbl.Result
    landweber: rbl.Result
    distance: float
    landweber_steps: int
    step_seconds: float
    update_errors: np.ndarray
    by_noise: np.ndarray
    model_error: float

    @property
    def limiting_noise(self) -> float:
        """The highest level whose discrepancy the model's own error puts out of reach."""
        levels, _, met = self.by_noise.T
        return float(levels[met == 0].max(initial=levels.min()))


def _update_errors(problem: rbl.Problem) -> np.ndarray:
    """Compare the reduced and the full update at the iterates that RBL's history samples."""
    parameters, rows = problem.subdomains.parameters, []

    class Sampler(Observer):
        def progress(self, row: rbl.Progress, sigma: np.ndarray) -> None:
            if row.model == "reduced" and run.reduced:
                gap = run.reduced.evaluate(sigma).gradient() - judge.evaluate(sigma).gradient()
                rows.append((row.step, row.outer_step, (parameters.size @ gap**2) ** 0.5))

    with FullModel(problem.discretisation) as model, FullModel(problem.discretisation) as judge:
        state = State(Iterate.at_rest(problem.start), problem.start)
        run = Run(model, resolve({"preset": "paper"}), state, Sampler())
        iterate(run, bounds=None)
    return np.array(rows)


def run_setting(folder: Path, partial: bool) -> Setting:
    def at_noise(level: float, *overrides: str) -> rbl.Problem:
        path = problem_file(folder / f"noise-{level}.toml", PHANTOMS["paper"], [150, 150], [30, 30], level)
        return rbl.load_problem(path, [*overrides, *["experiment.data.region=y <= 0.5"] * partial])[0]

    problem, quick = at_noise(0.01), {"preset": "paper", "sensitivity_probes": 0}
    rbl.reconstruct(problem, **quick, max_steps=1000)  # so that compiling is not timed
    paper = rbl.reconstruct(problem, **quick)
    step = 0.1 / paper.summary["derivative_norm"] ** 2
    full, reduced = (rbl.reconstruct(problem, **quick, step=step, method=method) for method in ("landweber", "rbl"))
    by_noise = []
    for level in NOISE_LEVELS:
        # The lowest levels take hundreds of outer steps, where smaller bases are four times faster.
        found = rbl.reconstruct(at_noise(level), **quick, step="auto", estimator="flux", max_basis=30).summary
        by_noise.append((level, found["error"], found["converged"]))
    # Without noise, δ is the norm of the data and the run ends at its start.
    ideal = at_noise(0, f"conductivity.start={json.dumps(PHANTOMS['paper'])}")
    return Setting(
        problem,
        paper,
        full,
        distance=float(np.mean((full.conductivity.x.array - reduced.conductivity.x.array) ** 2) ** 0.5),
        landweber_steps=round(full.summary["steps"] * step / paper.summary["step"]),
        step_seconds=landweber(Square(folder / "noise-0.01.csv"), paper.summary["step"], 50, CHOLESKY)[0],
        update_errors=_update_errors(problem),
        by_noise=np.array(by_noise),
        model_error=rbl.reconstruct(ideal, **quick).summary["residual"] / ideal.delta,
    )
