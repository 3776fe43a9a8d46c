"""The penalty R(x) on x = log(σ/start), and the matrix that stands in for its curvature."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.methods.newton.slopes import Lengths, gradient_lengths, pair_slopes

CONVEX = 1e12  # a knee that is never reached
QUADRATIC = 1e4  # a smoothing so wide that a length counts by its square
SMOOTHING, KNEE = 0.05, 0.2  # a slope, and a jump
LINEAR = {2: 0.1, 3: 1.0}  # by dimension; without this share a lone subdomain could run off at little cost
MOST_SHARPENED = 3000  # subdomains
PAIR_SHARE = 0.5  # of total variation; gradient lengths make up the rest
ANCHOR = {2: 55.0, 3: 5.0}  # the factor on ∫|x|; in 3D more would shrink bodies and overstate their contrast
ANCHOR_SMOOTHING, ANCHOR_KNEE = 0.05, 1.5  # values of x
LEVEL, LEVEL_ALONE = 0.01, 5.0  # factors on ½∫x², beside slopes and without them
SMOOTH_SLOPE = 15.0  # that at which "smooth" pulls as hard as total variation
DUAL_SHARE = 0.98  # below 1, so that the curvature stays definite


class Term:
    """`factor` · Σ_g measure_g φ(t_g), for lengths t that are rounded off below `smoothing`.

    φ(t) is t for the share `linear`, and for the rest k log(1 + t/k) with k = knee/width.
    The curvature is that of the primal-dual Newton method of Chan, Golub and Mulet (SIAM J. Sci.
    Comput. 20, 1999), with φ′ lagged.
    """

    def __init__(
        self, lengths: Lengths, count: int, factor: float, smoothing: float, knee: float = CONVEX, linear: float = 0.0
    ) -> None:
        self._linear = linear
        plus, minus, scale, self._group = lengths[:4]
        self._weights, self._smoothing, self._knees = factor * lengths.measure, smoothing, knee / lengths.width
        places = np.arange(len(plus))
        # A difference with a negative `minus` is the value itself.
        ends, signs = np.array([plus, np.maximum(minus, 0)]), np.array([scale, -scale * (minus >= 0)])
        self._differences = sparse.csr_matrix((signs.ravel(), (np.tile(places, 2), ends.ravel())), (len(plus), count))
        members = sparse.csr_matrix((np.ones(len(plus)), (self._group, places)), (len(self._weights), len(plus)))
        self._first, self._second = first, second = (members.T @ members).nonzero()
        products = signs[:, None, first] * signs[None, :, second]
        keys = (ends[:, None, first].astype(np.int64) * count + ends[None, :, second])[products != 0]
        keys, slots = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, count)
        parts = (products[products != 0], (slots, np.nonzero(products)[2]))
        self._assembly = sparse.csr_matrix(parts, (len(keys), len(first)))
        self._dual = np.zeros(len(plus))

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._group, values, len(self._weights))

    def value(self, x: Array) -> float:
        squares = self._sum((self._differences @ x) ** 2)
        lengths = squares / (np.sqrt(squares + self._smoothing**2) + self._smoothing)
        return float(
            self._weights
            @ ((1 - self._linear) * self._knees * np.log1p(lengths / self._knees) + self._linear * lengths)
        )

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the gradient, and the curvature's entries at `rows` and `columns`."""
        differences = self._differences @ x
        lengths = np.sqrt(self._sum(differences**2) + self._smoothing**2)
        slope = (1 - self._linear) / (1 + (lengths - self._smoothing) / self._knees) + self._linear
        pull = (self._weights * slope)[self._group]
        self._lengths = lengths[self._group]
        self._normal = normal = differences / self._lengths
        first, second, dual = self._first, self._second, self._dual
        along = (dual[first] * normal[second] + dual[second] * normal[first]) / 2
        curvature = (pull / self._lengths)[first] * ((first == second) - DUAL_SHARE * along)
        return self._differences.T @ (pull * normal), self._assembly @ curvature

    def follow(self, step: Array) -> None:
        """Move the dual variable along with a step from the point of the last `linearise`."""
        change = self._differences @ step / self._lengths
        dual = self._normal + change - self._dual * self._sum(self._normal * change)[self._group]
        self._dual = dual / np.maximum(self._sum(dual**2) ** 0.5, 1.0)[self._group]


class Curvature(NamedTuple):
    gradient: Array
    entries: Array


class Penalty:
    """R on vectors of all subdomains followed by the unknowns, which it leaves free.

    Args:
        anchored: The start is known to be the background, so that departures from it count too.
        emphasis: A factor on each subdomain's part, for surveys.

    Attributes:
        is_very_concave: Whether it strongly favours one jump over several smaller ones.
        rows, columns: Where the curvature has entries. Those at the same place add up.
    """

    def __init__(
        self, name: str, graph: SubdomainGraph, unknowns: int, anchored: bool, emphasis: Array | None = None
    ) -> None:
        self._count = count = len(graph.sizes)
        dimension = graph.centroids.shape[1]
        each, ones = np.arange(count), np.ones(count)
        values = Lengths(each, -ones.astype(int), ones, each, graph.sizes, ones)
        factors = ones if emphasis is None else emphasis
        # Where the data place an edge only to within several subdomains, it would freeze where it first forms.
        sharpens = name == "tv" and (emphasis is None or dimension == 3) and graph.free.sum() <= MOST_SHARPENED
        self.is_very_concave = sharpens and dimension == 2
        # A little of ∫x² decides what neither the data nor the slopes do, such as a common factor.
        level = LEVEL_ALONE if name == "none" else LEVEL
        self._terms = [Term(values.weighted(factors), count, level * QUADRATIC, QUADRATIC)]
        if name == "smooth":
            slopes = gradient_lengths(graph).weighted(factors)
            self._terms.append(Term(slopes, count, QUADRATIC / SMOOTH_SLOPE, QUADRATIC))
        elif sharpens:
            self._terms += [
                Term(measure(graph).weighted(factors), count, share, SMOOTHING, KNEE, LINEAR[dimension])
                for measure, share in ((gradient_lengths, 1 - PAIR_SHARE), (pair_slopes, PAIR_SHARE))
            ]
        elif name == "tv":
            self._terms.append(Term(gradient_lengths(graph).weighted(factors), count, 1.0, SMOOTHING))
        if anchored and name == "tv":
            self._terms.append(Term(values.weighted(factors), count, ANCHOR[dimension], ANCHOR_SMOOTHING, ANCHOR_KNEE))
        self._diagonal, self._damping = np.arange(count + unknowns), 1e-3
        self.rows = np.concatenate([*(term.rows for term in self._terms), self._diagonal])
        self.columns = np.concatenate([*(term.columns for term in self._terms), self._diagonal])

    def __call__(self, x: Array) -> float:
        return sum(term.value(x[: self._count]) for term in self._terms)

    def linearise(self, x: Array, diagonal: Array) -> Curvature:
        """Return the gradient, and the curvature with `diagonal` added."""
        gradients, entries = zip(*(term.linearise(x[: self._count]) for term in self._terms), strict=True)
        gradient = np.zeros_like(x)
        gradient[: self._count] = sum(gradients)
        return Curvature(
            gradient, np.concatenate([*entries, diagonal + self._damping * (self._diagonal >= self._count)])
        )

    def restricted(self, entries: Array, movable: Mask) -> Array:
        """Return the entries with the identity in the rows and columns that cannot move."""
        if movable.all():
            return entries
        entries = entries * (movable[self.rows] & movable[self.columns])
        entries[-len(movable) :] += ~movable
        return entries

    def follow(self, step: Array) -> None:
        for term in self._terms:
            term.follow(step[: self._count])
