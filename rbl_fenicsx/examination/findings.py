"""Runs the diagnostics on a finished fit."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import LinearSolveError
from rbl_fenicsx.examination.bad_readings import Outlier, by_residuals, of_sensors
from rbl_fenicsx.examination.error_bars import error_bars, flow_passes_through, scale_is_open
from rbl_fenicsx.examination.from_model import placement_of
from rbl_fenicsx.examination.information import Information, information, sensor_rows
from rbl_fenicsx.examination.misfit import own_levels, patterns
from rbl_fenicsx.examination.outliers import among_sensors, can_predict
from rbl_fenicsx.examination.pattern import Pattern
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.examination.sensitivity import sensitivity_map
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.control.stopping import CONVERGED, Reason
from rbl_fenicsx.methods.driver import Outcome
from rbl_fenicsx.methods.newton.variables import Variables
from rbl_fenicsx.methods.newton.weight import WeightState, round_off
from rbl_fenicsx.methods.protocol import Point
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


def examine(model: FullModel, run: Run, outcome: Outcome, data_are_doubted: bool) -> Findings:
    """Collective. Where the data as a whole are doubted, no single reading is blamed."""
    findings, point, settings = Findings(), outcome.point, run.settings
    if point is None:
        return findings
    placement, freedom = placement_of(model), run.state.part(WeightState).freedom
    _imply_noise(findings, model, placement, point, freedom / model.reading_count, freedom)
    if outcome.reason in IN_A_HURRY:
        return findings
    has_bars, found = run.penalty is not None and outcome.reason in AT_REST, None
    with run.setup(), suppress(LinearSolveError):
        found = information(run, placement, point) if has_bars or settings.sensitivity_probes else None
        if found and has_bars:
            _add_error_bars(findings, model, run, placement, point, found)
        if found and settings.sensitivity_probes:
            _add_map(findings, run, point, found)
    findings.patterns = patterns(model, placement, point, model.reading_count - findings.spare)
    # Round-off says nothing, and nor does the residual of a fit that has used up all readings.
    if findings.implied_delta is None or point.misfit < round_off(model):
        findings.patterns = [pattern._replace(looks_like_noise=None) for pattern in findings.patterns]
    if outcome.reason not in (*AT_REST, *CONVERGED) or data_are_doubted:
        return findings
    rows, converged = found.sensors if found else None, outcome.reason in CONVERGED
    if (
        run.stages.graph.sharing.is_whole
        and can_predict(model, placement)
        and (rows is not None or not converged or settings.outliers == "drop")
    ):
        with run.setup(), suppress(LinearSolveError):
            rows = sensor_rows(model, placement, point) if rows is None else rows
            findings.outliers = of_sensors(model.discretisation, among_sensors(run, placement, point, rows, converged))
    else:
        findings.outliers = by_residuals(model, placement, point, findings.patterns)
    return findings


def _imply_noise(
    findings: Findings, model: FullModel, placement: Placement, point: Point, used: float, freedom: float
) -> None:
    findings.spare = model.reading_count - freedom
    findings.implied_delta = findings.implied_deltas = None
    if min(findings.spare, model.reading_count * (1 - used)) >= LEAST_SPARE:
        findings.implied_delta = point.misfit / (1 - used) ** 0.5
        findings.implied_deltas = [float(level / (1 - used) ** 0.5) for level in own_levels(model, placement, point)]


def _add_error_bars(
    findings: Findings, model: FullModel, run: Run, placement: Placement, point: Point, found: Information
) -> None:
    level = max(point.misfit, run.state.part(WeightState).estimate, model.given_delta or 0.0, round_off(model))
    bars = error_bars(run, point, found, level)
    _imply_noise(findings, model, placement, point, bars.used, bars.freedom)
    noise = model.given_delta if findings.implied_delta is None else findings.implied_delta or round_off(model)
    noise = level if found.is_image else noise
    of_owned, findings.factor_deviations = (np.where(part > 0, noise or np.inf, 0.0) * part for part in bars[:2])
    findings.uncertainty = run.stages.graph.sharing.local(of_owned)
    findings.scale_is_open = scale_is_open(model.system, point)
    findings.flow_passes_through = found.is_image and flow_passes_through(model, point)


def _add_map(findings: Findings, run: Run, point: Point, found: Information) -> None:
    model, graph = run.model, run.stages.graph
    level = model.given_delta or max(findings.implied_delta or point.misfit, round_off(model))
    x = graph.sharing.owned(model.system.departures(point.sigma, run.state.origin))
    x *= found.is_image & Variables(model.system, graph, run.state.origin).is_logarithm
    seen, exponent = sensitivity_map(graph, found, x, level**2 / model.reading_count)
    findings.sensitivity, findings.exponent = graph.sharing.local(seen), run.ranks.max(exponent)
