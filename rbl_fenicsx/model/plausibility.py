"""Warnings about problems that are valid, but unlikely to be what their author meant."""

from collections.abc import Sequence

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.conduction.experiment import Experiment
from rbl_fenicsx.conduction.resolution import warn_if_unresolved
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.model.kelvin import KelvinTest
from rbl_fenicsx.parallel import together
from rbl_fenicsx.surveys.checks.doubts import doubts


def scale_is_free(discretisation: Discretisation) -> bool:
    """Return whether a common factor on σ leaves every u as it is. Collective.

    It does where boundary values alone drive u, unless a fixed subdomain sets the scale.
    """
    space, system = discretisation.space, discretisation.system
    driven = bool(discretisation.surveys) or discretisation.forms.has_load
    for equation in discretisation.equations:
        felt = np.abs(space.total(equation.load)) + space.total(abs(equation.transfer) @ np.ones(space.length))
        driven |= bool(felt[equation.free].any())
    return not system.ranks.any(driven or not system.parameters.free.all())


def check_plausibility(
    discretisation: Discretisation, experiments: Sequence[Experiment], start: Array, free_scale: bool
) -> None:
    """Log a warning for each doubt. Collective."""
    kelvin = KelvinTest(discretisation, start)
    for number, experiment in enumerate(experiments):
        name = f"experiment[{number + 1}]"
        warn_if_unresolved(discretisation.space, experiment, name)
        if shift := kelvin.shift(number):
            side, units = ("above", ("kelvin", "°C")) if shift > 0 else ("below", ("°C", "kelvin"))
            discretisation.domain.warn(
                f"{name}: the data and the boundary values differ by about 273: the data lie that far {side} what "
                f"the values and ambients lead to. If the data are in {units[0]} and those in {units[1]}, the result "
                f"is wrong; {'add 273.15 to' if shift > 0 else 'take 273.15 from'} every value and ambient."
            )
    if discretisation.solved_start is not None:
        ranks = discretisation.domain.ranks
        level = ranks.largest(start) if ranks.largest(start) < (1 + 1e-9) * ranks.smallest(start) else None
        for number, survey in enumerate(discretisation.surveys, start=1):
            state = discretisation.solved_start.state
            model, resistances = survey.voltages(state), survey.resistances(state)
            with together(discretisation.domain.comm):
                found = list(doubts(survey, model, resistances, level)) if discretisation.domain.comm.rank == 0 else []
            for text in found:
                discretisation.domain.warn(type(text)(f"survey[{number}]: {text}"))
    if free_scale and discretisation.own:
        discretisation.domain.warn(
            "only ratios of the Parameters' values are determined: boundary values alone drive u, so the level of the "
            "result comes from the start. To determine it, give a known load, or list a known part in fixed."
        )
    elif free_scale:
        discretisation.domain.warn(
            "only ratios of conductivities are determined: boundary values alone drive u, so every multiple of σ "
            "fits as well, and the level of the result comes from the start. To determine it, give a known flux "
            "or source, or list a part of known conductivity in fixed."
        )
