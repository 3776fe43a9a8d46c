"""Where the data determine σ. docs/examination.md has the definition. All functions are collective."""

import numpy as np

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.examination.information import Information
from rbl_fenicsx.methods.newton.sensitivity import Sensitivity

UNSEEN = 0.1
FEWEST_MODES = 2.0  # that the whole surveyed region would hold, at a density that counts as barely seen


def _tail(strength: Array, width: float, dimension: int, first: float, last: float) -> Array:
    """Return the share of a subdomain's waves between two shares of all that a field sees, in a uniform flow."""
    edges = np.geomspace(min(first, last / 2), last, 17)
    ball = (2, np.pi, 4 * np.pi / 3)[dimension - 1]
    waves = 2 * np.pi * ((edges[1:] * edges[:-1]) ** 0.5 / ball) ** (1 / dimension) / width
    shares = np.zeros(len(strength))
    for wave, part in zip(waves, np.diff(edges) / (1 - edges[0]), strict=True):
        ratio = strength / wave**2 + 1e-12
        shares += part * (
            1 - ((1 + ratio) ** (-1 / dimension) if dimension < 3 else np.arctan(ratio**0.5) / ratio**0.5)
        )
    return np.where(strength > 0, shares, 0.0)


def sensitivity_map(graph: SubdomainGraph, found: Information, x: Array, variance: float) -> tuple[Array, float]:
    """Return the map on the owned subdomains, on which `UNSEEN` means barely seen, and its exponent.

    Args:
        x: ln σ over the start for an image, and zero for a few materials.
        variance: That of a reading.
    """
    sizes, free = graph.own_sizes, graph.free[: graph.count]
    # Readings answer to a body's contrast tanh(x/2). In ln σ, the inside of every strong body would count as unseen.
    boost = np.cosh(np.clip(x, -12, 12) / 2) ** 2
    columns = found.columns[: graph.count] * boost[:, None]
    felt = Sensitivity.of(graph, np.einsum("ij,ij->i", columns, columns) ** 0.5)
    # Each subdomain is judged as if it had the usual size, or the mesh's grading would show through.
    usual = np.exp(graph.total(felt.norms * np.log(sizes)) / graph.total(felt.norms))
    growth = usual / sizes if found.is_image else np.ones(len(sizes))
    columns *= growth[:, None] ** 0.5
    strengths, modes = np.linalg.eigh(graph.sharing.ranks.sum(columns.T @ columns))
    floor = variance + 1e-14 * strengths.max(initial=0.0)
    shares = np.minimum((columns @ modes) ** 2 @ (1 / (np.maximum(strengths, 0) + floor)), 1.0)
    shares = shares * growth / (1 + shares * (growth - 1))
    if found.local is not None:
        count = max(graph.total(sizes * (found.local > 0)) / usual, 1.0)
        limits = max(columns.shape[1], 1) / count, min(1.0, found.field_readings / count)
        strength = found.local * usual * boost**2 / variance
        shares += (1 - shares) * _tail(strength, usual ** (1 / graph.dimension), graph.dimension, *limits)
    exponent = float(np.log(UNSEEN) / np.log(min(UNSEEN, FEWEST_MODES * usual / felt.volume)))
    return (np.clip(shares, 0, 1) * free) ** exponent, exponent
