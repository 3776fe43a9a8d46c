"""Equations that fix u only up to a constant. All of it is collective."""

from collections.abc import Mapping

import numpy as np

from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.conduction.experiment import Experiment, Flux
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.space import Space

# Imbalances as shares of the flow: what rounded input explains, and what a coarse mesh does.
ROUNDING = 2e-3
DISCRETISATION = 3e-2


def pinned_node(space: Space) -> Mask:
    """Mark one node, the same on any number of ranks. It lies away from an axis, where a pin holds badly."""
    domain = space.domain
    candidates = space.coordinates[:, 0] > domain.low[0] + 0.618 * domain.extent[0]
    return space.keys == max(domain.comm.allgather(space.keys[candidates].max(initial=-1)))


def balanced(space: Space, load: Array) -> Array:
    """Take a load's total out evenly over the body."""
    total, volume = space.domain.ranks.sum(np.array([load.sum(), space.volumes.sum()]))
    return load - total / volume * space.volumes


def _is_integrated_exactly(space: Space, experiment: Experiment) -> bool:
    """Only a box is sure to have no curved side."""
    densities = [experiment.source, *(entry.flux for entry in experiment.boundary if isinstance(entry, Flux))]
    if not all(isinstance(density, int | float | Mapping) for density in densities):
        return False
    return not any(densities) or (space.domain.is_box and not isinstance(experiment.source, Mapping))


def require_balance(space: Space, experiment: Experiment, inflow: float, flow: float) -> None:
    """Refuse a net `inflow` that the mesh does not explain. `flow` is the mean of what enters and what leaves."""
    remedy = "add a boundary with a value or a positive transfer"
    if flow == 0:
        raise InputError(f"no boundary fixes u, and nothing flows. Give sources or fluxes that balance, or {remedy}.")
    exact = _is_integrated_exactly(space, experiment)
    amount = f"{flow + inflow / 2:.6g} enters and {max(flow - inflow / 2, 0):.6g} leaves, a net inflow of {inflow:.6g}"
    if abs(inflow) > (ROUNDING if exact else DISCRETISATION) * flow:
        mesh_remedy = "" if exact else " If they balance on paper, the mesh is too coarse for them: refine it."
        raise InputError(
            f"no boundary fixes u, so the sources and fluxes must balance, but {amount}. "
            f"Correct them (inflow is positive), or {remedy}.{mesh_remedy}"
        )
    if abs(inflow) > ROUNDING * flow:
        space.domain.warn(
            f"no boundary fixes u, and on this mesh {amount}, which is taken out evenly over the body. "
            "If the sources and fluxes balance on paper, a finer mesh lessens it; otherwise correct them."
        )
