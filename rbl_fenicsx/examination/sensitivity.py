"""Where the data determine σ. docs/diagnostics.md has the definition."""

from dataclasses import replace

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.information import Information, definite_inverse
from rbl_fenicsx.examination.placement import Placement
from rbl_fenicsx.methods.protocol import Model, Point

UNSEEN = 0.1
EVEN_SHARE = 0.03  # of the mean, below which a subdomain of a fine image is barely seen
FEWEST_MODES, MOST_MODES = 0.5, 30.0  # the same, as modes that the whole domain would have at that density


def _tail(model: Model, placement: Placement, point: Point, variance: float, modes: int) -> Array:
    """Return the share of the modes beyond the first that the data see, were the flow uniform around each subdomain.

    A wave of ln σ with the wave vector ξ then changes u by |∇u·ξ|/|ξ|² times its height.
    """
    system, graph = model.system, placement.graph
    single, dimension = replace(system.stiffness, experiments=1), graph.centroids.shape[1]
    states, strength = point.state.reshape(system.stiffness.experiments, single.dof_count), np.zeros(len(graph.sizes))
    fields = [readings for readings in placement.readings if readings.coverage is not None]
    for readings in fields:
        state = states[readings.experiment]
        energy = system.parameters.assemble(single.functionals(state) @ state) / system.parameters.size
        strength += system.parameters.everywhere(np.abs(energy) * readings.coverage) / variance
    if not fields:
        return strength
    # Shares of a subdomain's waves, from those that the rows hold to the finest that the readings show.
    seen = sum(readings.coverage for readings in fields) > 0  # type: ignore[misc]
    count = max(system.ranks.sum(float(np.sum(seen & system.parameters.owned))), 1.0)
    finest = min(1.0, sum(readings.count for readings in fields) / count)
    edges = np.geomspace(min(modes / count, finest / 2), finest, 17)
    ball = np.pi if dimension == 2 else 4 * np.pi / 3
    waves = 2 * np.pi * ((edges[1:] * edges[:-1]) ** 0.5 / ball) ** (1 / dimension)
    ratio = np.outer(strength * (model.length * graph.widths) ** 2, waves**-2) + 1e-12
    over_directions = 1 - ((1 + ratio) ** -0.5 if dimension == 2 else np.arctan(ratio**0.5) / ratio**0.5)
    return np.where(strength > 0, over_directions @ np.diff(edges) / (1 - edges[0]), 0.0)


def resolution(model: Model, placement: Placement, point: Point, found: Information, level: float) -> Array:
    """Return the diagonal of JᵀJ (JᵀJ + s²)⁻¹ for all subdomains, at the noise level δ = `level`. Collective."""
    count, variance = len(placement.graph.sizes), level**2 / model.reading_count
    if found.rows is None or len(found.rows) >= count:
        shares = 1 - definite_inverse(found.gram()[:count, :count] / variance + np.eye(count)).diagonal()
    else:
        rows = found.rows[:, :count]
        strengths, modes = np.linalg.eigh(rows @ rows.T)
        floor = variance + 1e-14 * strengths.max(initial=0.0)
        shares = (1 / (np.maximum(strengths, 0) + floor)) @ (modes.T @ rows) ** 2
        if found.truncated:
            shares += (1 - shares) * _tail(model, placement, point, variance, max(len(rows), 1))
    return np.clip(shares, 0, 1) * placement.graph.free


def sensitivity_map(shares: Array, placement: Placement, by_cell: bool) -> tuple[Array, float]:
    """Return the map, on which `UNSEEN` means barely seen however fine the image is, and its exponent."""
    graph = placement.graph
    if by_cell:  # the mesh would show through, since the odds grow with the square of a cell's size
        growth = (graph.sizes.mean() / graph.sizes) ** 2
        shares = shares * growth / (1 + shares * (growth - 1))
    least = min(UNSEEN, np.clip(EVEN_SHARE * shares.sum(), FEWEST_MODES, MOST_MODES) / graph.free.sum())
    exponent = float(np.log(UNSEEN) / np.log(least))
    return shares**exponent, exponent
