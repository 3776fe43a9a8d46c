"""The penalty R(x) on x = log(σ/start), and its curvature. docs/method.md has the formulas."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.newton.edges import beside_abrupt_edges

# A slope is a change of x over one resolution length.
FLAT = 5e-4  # a slope below which total variation is rounded off
FAINTEST = 0.003  # a slope that even a flat image may have missed
LEVEL = 1e-4  # the factor on ½ ∫ x², which settles only what neither the data nor the slopes do
KNEE = 0.2  # a jump beyond which more of it costs ever less, when edges are sharpened
LINEAR = 0.1  # the share of a cost that stays past a knee, at a known interface or for a trend, lest any run off
ANCHOR = 100.0  # departures from a reference over slopes, in a region of size 1: bodies of a fiftieth pay both alike
SATURATION = 1.5  # a departure beyond which the readings barely change, and which is therefore the anchor's knee
DUAL_SHARE = 0.98  # below 1, so that the curvature stays definite


def gradient_weights(graph: SubdomainGraph) -> sparse.csr_matrix:
    """Return W for which W jumps² is the square of the gradient in each owned subdomain, whatever its direction."""
    weights, dimension = graph.sides.copy(), graph.centroids.shape[1]
    borders, own = weights.indices, np.repeat(np.arange(graph.count), np.diff(weights.indptr))
    arms = graph.differences @ graph.centroids
    between = np.linalg.norm(arms, axis=1, keepdims=True)
    directions = np.where(between > 1e-9, arms / np.maximum(between, 1e-9), dimension**-0.5)
    i, j = np.triu_indices(dimension)
    products = directions[:, i] * directions[:, j] * np.where(i == j, 1.0, 2**0.5)
    weights.data, of_links = (graph.areas * graph.distances)[borders], products[borders]
    for _ in range(8):  # multiplicative updates towards Σ weight · direction ⊗ direction = 1 keep the weights positive
        weights.data /= np.einsum("ij,ij->i", (weights @ products).take(own, axis=0), of_links)
    weights.data *= (np.where(graph.interfaces, LINEAR, 1.0) / graph.distances)[borders] ** 2
    return weights


class Lengths:
    """Σ_g measure_g φ(t_g) for the lengths t = √(W d²) of groups of differences d, rounded off below `flat`.

    φ(t) is t or, with a knee k, mostly k log(1 + t/k). The curvature is that of the primal-dual Newton
    method of Chan, Golub and Mulet (SIAM J. Sci. Comput. 20, 1999), with φ′ lagged.
    """

    def __init__(self, weights: sparse.csr_matrix, measure: Array, knees: Array | float | None = None) -> None:
        self._weights, self._transposed, self.measure, self._knees = weights, weights.T, measure, knees
        self._group = np.repeat(np.arange(len(measure)), np.diff(weights.indptr))
        self._dual, self._normal = 0 * weights, 0 * weights
        self.factor = self.flat = 1.0

    def value(self, differences: Array) -> float:
        squares = self._weights @ differences**2
        costs = lengths = squares / (np.sqrt(squares + self.flat**2) + self.flat)
        if self._knees is not None:
            costs = (1 - LINEAR) * self._knees * np.log1p(lengths / self._knees) + LINEAR * lengths
        return self.factor * float(self.measure @ costs)

    def linearise(self, differences: Array) -> Array:
        """Return the stiffness of each difference: the gradient is its product with it."""
        self._lengths = lengths = np.sqrt(self._weights @ differences**2 + self.flat**2)
        self._pull = self.factor * self.measure / lengths
        if self._knees is not None:
            self._pull *= (1 - LINEAR) / (1 + (lengths - self.flat) / self._knees) + LINEAR
        self._normal.data = self._weights.data * differences[self._weights.indices] / lengths[self._group]
        self._backward = self._dual.T, self._normal.T
        return self._transposed @ self._pull

    def relief(self, change: Array) -> Array:
        """Return by how much the curvature along `change` is below the stiffness."""
        pull, (dual, normal) = DUAL_SHARE / 2 * self._pull, self._backward
        return dual @ (pull * (self._normal @ change)) + normal @ (pull * (self._dual @ change))

    def own_relief(self) -> Array:
        """Return the diagonal of `relief`."""
        products = DUAL_SHARE * self._pull[self._group] * self._dual.data * self._normal.data
        return np.bincount(self._weights.indices, products, self._weights.shape[1])

    def follow(self, change: Array) -> None:
        """Move the dual variable along with a step from the point of the last `linearise`."""
        weights, group = self._weights, self._group
        moved = weights.data * change[weights.indices] - self._dual.data * (self._normal @ change)[group]
        dual = self._normal.data + moved / self._lengths[group]
        sizes = np.bincount(group, dual**2 / weights.data, len(self.measure)) ** 0.5
        self._dual.data = dual / np.maximum(sizes, 1.0)[group]


class Curvature(NamedTuple):
    """R near one image.

    Attributes:
        conductances, diagonal: A graph Laplacian that is close to the curvature.
        apply: The product with the curvature itself.
    """

    gradient: Array
    conductances: Array
    diagonal: Array
    apply: Callable[[Array], Array]


@dataclass
class PenaltyChoice:
    """The kind in use: "tv", "sharp", "smooth" or "none"."""

    penalty: str = ""

    @staticmethod
    def first(setting: str) -> str:
        return "tv" if setting == "auto" else setting


class Penalty:
    """R on the owned subdomains. All methods are collective.

    Each term is the same function of the slope in local resolution lengths, summed over resolution volumes.

    Args:
        seen: The number of resolution volumes in each subdomain over its size, beside a typical one.
        anchored: The start is known to be the background, so that departures from it count too.
    """

    def __init__(self, graph: SubdomainGraph, choice: PenaltyChoice, seen: Array, anchored: bool) -> None:
        self._graph, self._anchored, self.weights = graph, anchored, gradient_weights(graph)
        self.volumes, self._length, self._slope = graph.own_sizes * seen, 1.0, 1.0
        # Slopes and departures weigh alike everywhere, or a body that is barely seen would spread out and fade.
        self.areas = self.volumes if anchored else graph.own_sizes * seen ** (1 - 1 / graph.dimension)
        self._choice, arms = choice, graph.differences @ graph.centroids
        self._arms = np.hstack([arms * (graph.layers[graph.ends[0], None] == i) for i in range(graph.layer_count)])
        self.choose(choice.penalty)

    @property
    def kind(self) -> str:
        return self._choice.penalty

    def choose(self, kind: str) -> None:
        graph, self._choice.penalty, self._smooth = self._graph, kind, np.zeros(len(self._graph.areas))
        self._level = self.volumes * (LEVEL**0.5 if kind == "none" else LEVEL)
        self._of_jumps: list[Lengths] = []
        self._of_values: list[Lengths] = []
        if kind == "smooth":
            self._smooth = self.conductances
        elif kind != "none":
            self._of_jumps = [Lengths(self.weights, self.areas)]
        if self._anchored and self._of_jumps:
            self._of_values = [Lengths(sparse.identity(graph.count, format="csr"), ANCHOR * self.volumes, SATURATION)]

    def _sharpen(self, x: Array) -> None:
        """Beside the abrupt edges of `x`, count each border's jump with a knee in place of the gradient."""
        graph, share = self._graph, beside_abrupt_edges(self._graph, x)
        measure = graph.sides.T @ (share * self.areas / graph.own_sizes) / 2 * graph.areas * graph.distances
        measure *= np.where(graph.interfaces, LINEAR, 1.0)
        self._of_jumps[0].measure = (1 - share) * self.areas
        self._of_jumps.append(Lengths(sparse.diags(graph.distances**-2, format="csr"), measure, KNEE / graph.distances))

    def adapt(self, length: float, x: Array) -> None:
        """Take the resolution length, and the present image.

        Departures from a reference count as far as the image suggests small bodies of strong contrast.
        They would shrink and overstate faint ones, and where half of the domain has changed there is no background.
        """
        self._length, graph = length, self._graph
        if self.kind == "sharp" and len(self._of_jumps) == 1:
            self._sharpen(x)
        if self.kind == "smooth":  # at the mean slope it pulls as hard as total variation
            self._slope = self.mean(self.slopes(x)) + FAINTEST / length
        for term in self._of_jumps:
            term.flat = FLAT / length
        for term in self._of_values:
            contrasts = np.abs(np.tanh(x / 2))
            first, second = (self.mean(contrasts**power, graph.own_sizes) for power in (1, 2))
            contrast = second / (first or 1.0)
            filled, width = first / (contrast or 1.0), graph.total(self.volumes) ** (1 / graph.dimension)
            term.factor, term.flat = contrast**2 * max(1 - 2 * filled, 0.0) / width, KNEE / 4

    @property
    def conductances(self) -> Array:
        """Those of the Laplacian that measures lengths as the penalty does."""
        return self.weights.T @ (self.areas**2 / self.volumes)

    @property
    def is_concave(self) -> bool:
        return self.kind == "sharp" or bool(self._of_values)

    def slopes(self, x: Array) -> Array:
        return (self.weights @ self._graph.jumps(x) ** 2) ** 0.5

    def mean(self, values: Array, sizes: Array | None = None) -> float:
        """Average over what the data see."""
        sizes = self.volumes if sizes is None else sizes
        return self._graph.total(sizes * values) / self._graph.total(sizes)

    def variance(self, x: Array) -> float:
        return self.mean((x - self.mean(x)) ** 2)

    def _trend_flows(self, jumps: Array) -> Array | float:
        """Return the relief of the smooth term for the nearest uniform slope, which would else fade at the rim."""
        if self.kind != "smooth":
            return 0.0
        arms, total = self._arms, self._graph.sharing.ranks.sum
        weighted = arms.T * self._smooth
        return (
            (1 - LINEAR) * np.linalg.lstsq(total(weighted @ arms), total(weighted @ jumps))[0] @ weighted / self._slope
        )

    def __call__(self, x: Array) -> float:
        jumps = self._graph.jumps(x)
        flows = self._smooth * jumps / self._slope - self._trend_flows(jumps)
        value = (self._level @ x**2 / self._length + jumps @ flows) / 2
        value += sum(term.value(jumps) for term in self._of_jumps) + sum(term.value(x) for term in self._of_values)
        return self._graph.sharing.ranks.sum(float(value))

    def linearise(self, x: Array) -> Curvature:
        graph, jumps = self._graph, self._graph.jumps(x)
        across = sum((term.linearise(jumps) for term in self._of_jumps), self._smooth / self._slope)
        within = sum((term.linearise(x) for term in self._of_values), self._level / self._length)
        diagonal = within - sum(term.own_relief() for term in self._of_values)
        gathering = graph.differences.T

        def apply(change: Array) -> Array:
            jumps = graph.jumps(change)
            flows = across * jumps - self._trend_flows(jumps) - sum(term.relief(jumps) for term in self._of_jumps)
            return graph.sharing.collected(gathering @ flows) + diagonal * change

        gradient = graph.sharing.collected(gathering @ (across * jumps - self._trend_flows(jumps))) + within * x
        return Curvature(gradient, across - sum(term.own_relief() for term in self._of_jumps), diagonal, apply)

    def follow(self, step: Array) -> None:
        for terms, change in ((self._of_jumps, self._graph.jumps(step)), (self._of_values, step)):
            for term in terms:
                term.follow(change)
