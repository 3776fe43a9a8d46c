"""Where the data determine σ."""

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.protocol import Model, Point

UNSEEN = 0.1


def sensitivity(model: Model, point: Point, probes: int) -> Array:
    """Return for each subdomain a number from 0 (not seen by the data) to 1 (well seen).

    With J the derivative in log σ and α the noise variance of one reading, the diagonal of the
    resolution matrix JᵀJ (JᵀJ + α)⁻¹ is the share of a unit prior variance that the data remove.
    JᵀJ is sketched by the adjoints of `probes` noise samples, which cost one solve each. A sketch
    holds no more than `probes` modes, so the diagonal is given relative to an even share of them.
    """
    parameters = model.system.parameters
    weight = parameters.size / parameters.mean_size
    columns = [point.adjoint(model.noise_sample(seed), rough=True) for seed in range(probes)]
    variance = model.delta**2 / model.reading_count
    sketch = np.array(columns).T * (point.sigma * weight / variance)[:, None] / probes**0.5
    gram = parameters.ranks.sum(sketch[parameters.owned].T @ sketch[parameters.owned])
    strengths, modes = np.linalg.eigh(gram)
    resolution = (sketch @ modes) ** 2 @ (1 / (strengths + 1 + 1e-12 * strengths[-1]))
    free_size = parameters.ranks.sum(float(parameters.local_size @ parameters.free))
    return np.minimum(resolution / np.minimum(probes * parameters.size / free_size, 1.0), 1.0)
