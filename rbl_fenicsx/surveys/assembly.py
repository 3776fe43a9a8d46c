"""From a survey as the user describes it to its injections, wavenumbers and readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.parallel import from_root
from rbl_fenicsx.surveys.description import Survey
from rbl_fenicsx.surveys.discrete import DiscreteSurvey
from rbl_fenicsx.surveys.electrodes import Electrodes, place_electrodes
from rbl_fenicsx.surveys.measured import measured_by
from rbl_fenicsx.surveys.wavenumbers import PLANE, Wavenumbers, wavenumbers_for

LARGEST_STATE = 150_000_000  # numbers a rank; a run holds about six such states


def _thickness(layout: Layout, survey: Survey) -> float:
    domain = layout.space.domain
    if survey.thickness is None:
        return 1.0
    if domain.dimension != 2 or domain.axisymmetric or domain.profile:
        raise InputError("thickness is that of a plane body, and this one has three dimensions. Remove it.")
    if not 0 < survey.thickness < np.inf:
        raise InputError(f"thickness = {survey.thickness} is not valid. Give a positive length.")
    return survey.thickness


def _wavenumbers(layout: Layout, electrodes: Electrodes) -> Wavenumbers:
    domain = layout.space.domain
    if not domain.profile:
        return PLANE
    if not electrodes.are_points or not np.ptp(electrodes.positions, axis=0).any():
        raise InputError(
            "profile = true needs two or more point electrodes: a part of the section's boundary would be a strip "
            "without end. Give their coordinates, or set profile = false for plates that span the body."
        )
    return from_root(domain.comm, lambda: wavenumbers_for(electrodes.positions, not electrodes.equation.floating))


def require_room(solutions: int, nodes: int, ranks: int, roughly: str = "") -> None:
    if (numbers := solutions * nodes) > LARGEST_STATE * ranks:
        raise InputError(
            f"it needs {roughly}{solutions:,} solutions on {nodes:,} nodes, and the limit for their product is "
            f"{LARGEST_STATE:,} a rank. Use a coarser mesh or degree 1, fewer electrodes, or mpirun -n "
            f"{-(-numbers // LARGEST_STATE)} with {48 * numbers / 1e9:.0f} GB of memory in all."
        )


def discretise_survey(layout: Layout, survey: Survey, name: str, first_experiment: int) -> DiscreteSurvey:
    """Collective. Without data it has the `usual_plan`. `name` goes in front of the keys of unknown numbers."""
    electrodes, thickness = place_electrodes(layout, survey, name), _thickness(layout, survey)
    injections, wavenumbers = np.eye(len(electrodes)), _wavenumbers(layout, electrodes)
    if electrodes.equation.floating:
        if len(electrodes) < 2:
            raise InputError("current cannot leave one electrode alone. Add another, or a boundary with value = 0.")
        injections = injections[1:] - injections[0]
    experiments = range(first_experiment, first_experiment + len(injections) * len(wavenumbers.values))
    require_room(len(experiments), layout.space.global_count, layout.space.domain.comm.size)

    def read() -> tuple[Any, ...]:
        new = measured_by(survey, electrodes, thickness)
        is_passing = new.table.reference is not None and new.weights.delta is None  # F(start) will weigh them anew
        return *new, np.ones(len(new.table.rows)), new.patterns.compression(1 / new.weights.deviations, is_passing)

    readings = from_root(layout.space.domain.comm, read)
    discrete = DiscreteSurvey(layout, electrodes, injections, wavenumbers, experiments, thickness, *readings)
    return replace(discrete, given_reference=survey.reference)


def working_deltas(surveys: list[DiscreteSurvey]) -> Array:
    """Return each survey's δ, with stand-ins that give all other readings one deviation."""
    known = [s.delta / s.count**0.5 * float(np.median(s.weights.given)) for s in surveys if s.delta]
    typical = max((float(np.mean(s.table.voltages**2)) ** 0.5 for s in surveys), default=0.0)
    deviation = float(np.median(known)) if known else 1e-3 * typical or 1.0
    return np.array([s.delta or deviation * s.count**0.5 for s in surveys])
