"""How well each sensor is predicted by the others, in a linear model y = J x + noise. Nothing is collective.

Where subdomains outnumber readings a fit absorbs a bad reading, and its residual stays small. Here x
is a random field whose roughness the data choose (restricted maximum likelihood), and each reading
is held against what all others predict (Rasmussen and Williams, Gaussian Processes for Machine
Learning, 2006, section 5.4).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri, stdtrit

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.examination.information import definite_inverse

MOST_PATCHES = 300
FALSE_ALARM = 0.002  # for all readings together, were the model exact
LEAST_DEVIATIONS = 6.0
MOST_SUSPECTS, SUSPECT_SHARE = 12, 0.2
SOFTENING = 100.0  # the most by which a jump loosens the tie across it
DISTRUST = 0.75  # added to the threshold, as a share, where the prior alone sets a prediction's spread


def threshold(readings: int, freedom: float = np.inf) -> float:
    """Return the deviations beyond which one of so many readings is an outlier."""
    chance = FALSE_ALARM / (2 * readings)
    return max(LEAST_DEVIATIONS, -float(stdtrit(freedom, chance) if np.isfinite(freedom) else ndtri(chance)))


class Patches:
    """The free subdomains, joined in boxes if they are many, and the borders between them."""

    def __init__(self, graph: SubdomainGraph) -> None:
        free, dimension = np.flatnonzero(graph.free), graph.dimension
        labels, width = np.arange(len(free)), MOST_PATCHES ** (-1 / dimension)
        while labels.max() >= MOST_PATCHES:
            labels = np.unique(np.floor(graph.centroids[free] / width + 1e-7), axis=0, return_inverse=True)[1].ravel()
            width *= 1.1
        self.members = sparse.csr_matrix((np.ones(len(free)), (free, labels)), (len(graph.sizes), labels.max() + 1))
        self._sizes = graph.sizes @ self.members
        borders = sparse.csr_matrix((graph.areas, tuple(graph.ends)), (len(graph.sizes),) * 2)
        borders = sparse.triu(self.members.T @ (borders + borders.T) @ self.members, 1).tocoo()
        ends, places = np.append(borders.row, borders.col), np.tile(np.arange(borders.nnz), 2)
        self._jumps = sparse.csr_matrix((np.repeat([1.0, -1], borders.nnz), (places, ends)), (borders.nnz, len(self)))
        self._ties = borders.data / (abs(self._jumps) @ self._sizes ** (1 / dimension) / 2)

    def __len__(self) -> int:
        return len(self._sizes)

    def covariance(self, x: Array) -> Array:
        """Return that of a field which is smooth but where `x` jumps, up to a factor."""
        squares = (self._jumps @ x) ** 2
        typical = squares.mean() if squares.any() else 1.0
        ties = self._ties / np.minimum(1 + squares / typical, SOFTENING)
        return definite_inverse((self._jumps.T @ sparse.diags(ties) @ self._jumps).toarray() + np.diag(self._sizes))


class Prediction(NamedTuple):
    """Attributes:
    deviations: Each reading less what the other kept ones predict, in standard deviations.
    x, free: The most likely field, and the sizes of the terms that have no prior.
    severity: The size of each deviation over its threshold.
    """

    deviations: Array
    x: Array
    free: Array
    severity: Array


class LinearSensors:
    """Args:
    rough: J for the patches.
    free: J for what has no prior, such as a common factor.
    least_variance: Of a reading's noise.
    caution: A factor on the thresholds.
    """

    def __init__(
        self, patches: Patches, rough: Array, free: Array, y: Array, least_variance: float, caution: float = 1.0
    ) -> None:
        self._patches, self._rough, self._y, self._least = patches, rough, y, least_variance
        self._free, self._caution = free, caution

    def predict(self, kept: Mask, edges: Array) -> Prediction:
        """Fit the kept readings, with a prior that lets x jump where `edges` does."""
        response = self._patches.covariance(edges) @ self._rough.T
        kernel, y, free = self._rough @ response, self._y[kept], self._free[kept]
        contrasts = linalg.null_space(free.T, rcond=1e-6)
        strengths, modes = np.linalg.eigh(contrasts.T @ kernel[np.ix_(kept, kept)] @ contrasts)
        strengths, modes = np.maximum(strengths, 0), contrasts @ modes
        ratios = np.geomspace(1e-2, 1e12, 57) / (max(strengths.max(), 1e-12 * kernel.max()) or 1.0)
        spreads, squares = 1 + np.outer(ratios, strengths), (y @ modes) ** 2
        found = (squares / spreads).mean(axis=1)
        variances = np.maximum(found, self._least)
        best = int(np.argmin(np.log(spreads).mean(axis=1) + np.log(variances) + found / variances))
        ratio, precision = ratios[best], modes / spreads[best] @ modes.T
        weights, covariance = precision @ y, ratio * kernel + np.eye(len(kept))
        gaps, spread = np.zeros(len(kept)), np.ones(len(kept))
        # A reading that alone decides a free term cannot be tested.
        gaps[kept], spread[kept] = weights, np.where((modes**2).sum(axis=1) > 1e-6, precision.diagonal(), np.inf)
        inverse = np.linalg.pinv(free, rcond=1e-6)
        for i in np.flatnonzero(~kept):
            contrast = np.zeros(len(kept))
            contrast[kept], contrast[i] = -self._free[i] @ inverse, 1.0
            contrast[kept] -= precision @ (covariance[kept] @ contrast)
            gaps[i], spread[i] = contrast @ self._y, max(contrast @ covariance @ contrast, 1.0)
        sizes = inverse @ (y - covariance[np.ix_(kept, kept)] @ weights)
        deviations = gaps / (spread * variances[best]) ** 0.5
        of_noise = np.minimum(np.where(kept, spread, 1 / spread), 1.0)
        limits = self._caution * threshold(len(kept), len(strengths)) * (1 + DISTRUST * (1 - of_noise))
        return Prediction(deviations, ratio * response[:, kept] @ weights, sizes, np.abs(deviations) / limits)

    def outliers(self) -> tuple[Mask, Prediction]:
        """Return which readings disagree with the others, and the prediction without them.

        Bad readings hide each other, so the worst few are set aside one by one whatever their size,
        and then taken back for as long as the rest explains them.
        """
        kept, flat = np.ones(len(self._y), dtype=bool), np.zeros(len(self._patches))
        spare = len(kept) - self._free.shape[1]
        found = self.predict(kept, flat)
        for _ in range(min(MOST_SUSPECTS, int(SUSPECT_SHARE * spare))):
            kept[np.argmax(np.abs(found.deviations) * kept)] = False
            found = self.predict(kept, found.x)
        while not kept.all():
            sizes = np.where(kept, np.inf, found.severity)
            if sizes.min() > 1:
                break
            kept |= sizes <= max(sizes.min(), 0.4)
            found = self.predict(kept, found.x)
        return ~kept, found
