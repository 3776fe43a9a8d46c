"""Warnings about problems that are valid, but unlikely to be what their author meant."""

from collections.abc import Sequence

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.discretisation import Discretisation
from rbl_fenicsx.fem.experiment import Experiment


def scale_is_free(discretisation: Discretisation) -> bool:
    """Return whether a common factor on σ leaves every u as it is. Collective.

    It does where boundary values alone drive u, unless a fixed subdomain sets the scale.
    """
    space, system = discretisation.space, discretisation.system
    driven = False
    for equation in discretisation.equations:
        felt = np.abs(space.total(equation.load)) + space.total(equation.transfer.diagonal())
        driven |= bool(felt[equation.free].any())
    return not system.ranks.any(driven or not system.parameters.free.all())


def check_plausibility(
    discretisation: Discretisation, experiments: Sequence[Experiment], start: Array, free_scale: bool
) -> None:
    """Log a warning for each doubt. Collective."""
    if free_scale:
        discretisation.domain.warn(
            "only ratios of conductivities are determined: boundary values alone drive u, so every multiple of σ "
            "fits as well, and the level of the result comes from the start. To determine it, give a known flux "
            "or source, or list a part of known conductivity in fixed."
        )
