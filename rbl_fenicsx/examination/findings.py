"""Runs the diagnostics on a finished fit."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.examination import in_time
from rbl_fenicsx.examination.bad_readings import Outlier, by_residuals, of_sensors
from rbl_fenicsx.examination.error_bars import error_bars, flow_passes_through, scale_is_open
from rbl_fenicsx.examination.from_model import placement_of
from rbl_fenicsx.examination.information import Information, information, sensor_rows
from rbl_fenicsx.examination.misfit import own_levels, patterns
from rbl_fenicsx.examination.outliers import among_sensors, can_predict
from rbl_fenicsx.examination.pattern import Pattern
from rbl_fenicsx.examination.sensitivity import sensitivity_map
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import CONVERGED, Reason
from rbl_fenicsx.methods.driver import Outcome
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.newton.weight import WeightState, round_off
from rbl_fenicsx.methods.protocol import Model, Point
from rbl_fenicsx.model.full import FullModel

IN_A_HURRY = (Reason.INTERRUPTED, Reason.TIME_LIMIT, Reason.SOLVER_FAILED)
AT_REST = (Reason.SETTLED, Reason.STAGNATION, Reason.MAX_OUTER_STEPS)
LEAST_SPARE = 0.5  # readings beyond those that the fit used up, to tell the noise from


@dataclass
class Findings:
    """None stands for what was not computed. Arrays have the local subdomains, or all unknown numbers.

    Attributes:
        implied_delta, implied_deltas: The noise level that the fit implies, in all and for each experiment.
        spare: The readings that the fit has not used up.
        uncertainty, factor_deviations: Of ln σ and of the unknowns' factors; infinite where undetermined.
        scale_is_open: One factor on σ and on all unknown numbers changes no reading.
        flow_passes_through: So does a factor that differs from one line of flow to the next.
        diffusivity: In time, the mean of σ/c.
    """

    implied_delta: float | None = None
    implied_deltas: list[float] | None = None
    spare: float = 0.0
    patterns: list[Pattern] = field(default_factory=list)
    outliers: list[Outlier] = field(default_factory=list)
    sensitivity: Array | None = None
    exponent: float | None = None
    uncertainty: Array | None = None
    factor_deviations: Array | None = None
    scale_is_open: bool = False
    flow_passes_through: bool = False
    diffusivity: float | None = None


class _Steady:
    """What the examination asks of a steady fit. `in_time.Examiner` answers the same."""

    diffusivity = None

    def __init__(self, model: FullModel, run: Run, point: Point) -> None:
        self._model, self._run, self._point, self._placement = model, run, point, placement_of(model)

    def own_levels(self) -> list[float]:
        return own_levels(self._model, self._placement, self._point)

    def information(self) -> Information:
        return information(self._run, self._placement, self._point)

    def scale_is_open(self) -> bool:
        return scale_is_open(self._model.system, self._point)

    def flow_passes_through(self) -> bool:
        return flow_passes_through(self._model, self._point)

    def patterns(self, freedom: float) -> list[Pattern]:
        return patterns(self._model, self._placement, self._point, freedom)

    def outliers(self, found: Information | None, tests: list[Pattern], converged: bool) -> list[Outlier]:
        model, run, placement, point = self._model, self._run, self._placement, self._point
        rows = None if found is None else found.sensors
        is_wanted = rows is not None or not converged or run.settings.outliers == "drop"
        if not (run.stages.graph.sharing.is_whole and can_predict(model, placement) and is_wanted):
            return by_residuals(model, placement, point, tests)
        rows = sensor_rows(model, placement, point) if rows is None else rows
        return of_sensors(model.discretisation, among_sensors(run, placement, point, rows, converged))


def examine(model: Any, run: Run, outcome: Outcome, data_are_doubted: bool) -> Findings:
    """Collective. Where the data as a whole are doubted, no single reading is blamed."""
    findings, point, settings = Findings(), outcome.point, run.settings
    if point is None:
        return findings
    examiner = in_time.Examiner(model, run, point) if model.system.in_time else _Steady(model, run, point)
    freedom, findings.diffusivity = run.state.part(WeightState).freedom, examiner.diffusivity
    _imply_noise(findings, model, examiner, point, freedom / model.reading_count, freedom)
    if outcome.reason in IN_A_HURRY:
        return findings
    has_bars, found = run.penalty is not None and outcome.reason in AT_REST, None
    with run.setup(), suppress(LinearSolveError):
        found = examiner.information() if has_bars or settings.sensitivity_probes else None
        if found and has_bars:
            _add_error_bars(findings, run, examiner, point, found)
        if found and settings.sensitivity_probes:
            _add_map(findings, run, point, found)
    findings.patterns = examiner.patterns(model.reading_count - findings.spare)
    # Round-off says nothing, and nor does the residual of a fit that has used up all readings.
    if findings.implied_delta is None or point.misfit < round_off(model):
        findings.patterns = [pattern._replace(looks_like_noise=None) for pattern in findings.patterns]
    if outcome.reason in (*AT_REST, *CONVERGED) and not data_are_doubted:
        with run.setup(), suppress(LinearSolveError):
            findings.outliers = examiner.outliers(found, findings.patterns, outcome.reason in CONVERGED)
    return findings


def _imply_noise(findings: Findings, model: Model, examiner: Any, point: Point, used: float, freedom: float) -> None:
    findings.spare = model.reading_count - freedom
    findings.implied_delta = findings.implied_deltas = None
    if min(findings.spare, model.reading_count * (1 - used)) >= LEAST_SPARE:
        findings.implied_delta = point.misfit / (1 - used) ** 0.5
        findings.implied_deltas = [float(level / (1 - used) ** 0.5) for level in examiner.own_levels()]


def _add_error_bars(findings: Findings, run: Run, examiner: Any, point: Point, found: Information) -> None:
    model, findings.scale_is_open = run.model, examiner.scale_is_open()
    level = max(point.misfit, run.state.part(WeightState).estimate, model.given_delta or 0.0, round_off(model))
    bars = error_bars(run, point, found, level, findings.scale_is_open)
    _imply_noise(findings, model, examiner, point, bars.used, bars.freedom)
    noise = model.given_delta if findings.implied_delta is None else findings.implied_delta or round_off(model)
    noise = level if found.is_image else noise
    of_owned, findings.factor_deviations = (np.where(part > 0, noise or np.inf, 0.0) * part for part in bars[:2])
    findings.uncertainty = run.stages.graph.sharing.local(of_owned)
    findings.flow_passes_through = found.is_image and examiner.flow_passes_through()


def _add_map(findings: Findings, run: Run, point: Point, found: Information) -> None:
    model, graph = run.model, run.stages.graph
    level = model.given_delta or max(findings.implied_delta or point.misfit, round_off(model))
    x = graph.sharing.owned(model.system.departures(point.sigma, run.state.origin))
    x *= found.is_image & Variables(model.system, graph, run.state.origin).is_logarithm
    seen, exponent = sensitivity_map(graph, found, x, level**2 / model.reading_count)
    findings.sensitivity, findings.exponent = graph.sharing.local(seen), run.ranks.max(exponent)
