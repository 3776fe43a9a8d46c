"""What the methods ask of a full model. Every call is collective."""

from collections.abc import Callable
from typing import Any, Protocol

from rbl_fenicsx.affine.graph import SubdomainGraph
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.methods.steps.variable import Variable
from rbl_fenicsx.reduced.joint.surrogate import Surrogate
from rbl_fenicsx.reduced.rbl.residual_estimator import L2Product
from rbl_fenicsx.reduced.stability import Stability

Operator = Callable[[Array], Array]


class Point(Protocol):
    """F at one conductivity and one set of the unknowns' factors, with its derivative and adjoint there."""

    sigma: Array
    factors: Array
    state: Array
    residual: Array
    misfit: float

    def derivative(self, direction: Array) -> Array:
        """Return F′(σ) direction."""

    def adjoint(self, values: Array, rough: bool = False) -> Array:
        """Return F′(σ)* values; if `rough`, two digits will do."""

    def partials(self, values: Array) -> tuple[Array, Array]:
        """Return F′ᵀ W values, roughly: this rank's parts for its subdomains, and the entries for the factors."""

    def scaling_tangent(self) -> Array:
        """Return the derivative of the state as all free subdomains are scaled by a factor."""

    def tangent(self, direction: Array, of_factors: Array, rough: bool = False) -> Array:
        """Return the derivative of the state along a change of σ and of the factors."""

    def dual_for(self, values: Array, rough: bool = False) -> Array:
        """Return the dual solution for any values like the data."""

    def dual(self, guess: Array | None = None, of_correction: bool = False) -> Array:
        """Return the dual solution for the residual, accurate enough to span a basis, or to show what `guess` lacks."""

    def gradient(self) -> Array:
        """Return the Landweber update F′(σ)* residual."""


class Neighbours(Protocol):
    """The borders between free subdomains."""

    areas: Array
    distances: Array

    def jumps(self, values: Array) -> Array:
        """Return the difference across each border."""

    def diffusion(self, conductances: Array, mass: float) -> Operator:
        """Return g ↦ y with (mass·size + graph Laplacian) y = size·g. Valid until the next call."""


class GraphSolver(Protocol):
    """Solves with a Laplacian of the subdomains' graph: exactly, or by a fixed symmetric approximation."""

    def set_values(self, conductances: Array, diagonal: Array, movable: Mask) -> None:
        """Take this rank's part for each border, and the owned diagonal. What cannot move is cut loose."""

    def solve(self, right: Array) -> Array:
        """Return the solution for one column or many."""


class Constants(Protocol):
    """What the estimators need, each at a reference conductivity. Most cost a few solves."""

    def observation(self, reference: Array) -> Stability:
        """Return γ, the norm of the observation from the energy norm."""

    def imbalance(self, reference: Array) -> Callable[[Array], float]:
        """Return a cheap bound on a functional's dual norm in the energy norm."""

    def residual(self, reference: Array) -> Stability:
        """Return the factor from a residual's L2 norm to the error in the data."""

    def l2_product(self) -> L2Product: ...


class Model(Protocol):
    """The discretised forward problem.

    Attributes:
        delta: The noise level in the data norm; a stand-in unless `noise_is_known`.
        given_delta: That level if the user gave it, and did not leave it to be estimated.
        has_reference: Whether data were also taken at the start, which is thus the true background.
        is_anchored: Whether the penalty should also count departures from that background.
        operator_groups: The experiments that share each operator.
        reading_count: The number of measured values.
        length: The domain's size to the power 1/dimension.
        reading_spacing: The distance between readings, were they spread evenly.
        solves: The linear systems solved so far, one for each experiment.
    """

    system: AffineSystem
    delta: float
    noise_is_known: bool
    given_delta: float | None
    has_reference: bool
    is_anchored: bool
    operator_groups: list[list[int]]
    reading_count: int
    length: float
    reading_spacing: float
    solves: int

    @property
    def constants(self) -> Constants: ...

    def evaluate(self, sigma: Array, guess: Array | None = None, factors: Array | None = None) -> Point: ...

    def snapshot(self, sigma: Array, factors: Array, guess: Array) -> Point:
        """Solve just well enough to show what `guess` lacks."""

    def with_level(self, point: Point, bounds: tuple[Array, Array], target: float) -> tuple[Point, float]:
        """Fit a factor on the start, unless that is about right already: it may be the true background."""

    def confirm(self, point: Point) -> Point:
        """Go on with a point's solve until its misfit can decide a run."""

    def surrogate(self, limit: int, megabytes: float) -> Surrogate:
        """Return an empty model for the reduced Newton method."""

    def tighten(self, factor: float) -> None:
        """Make later forward solves `factor` times more accurate, if that is above 1."""

    def neighbours(self) -> Neighbours: ...

    def noise_sample(self, seed: int) -> Array:
        """Return white noise of norm δ, the same on any number of ranks."""


class Stages(Protocol):
    """The full model and its subdomains, which the reduced Newton method may change during a run.

    Attributes:
        variance: That of one reading's noise in the data norm, were δ = 1.
    """

    variance: float

    @property
    def refines(self) -> bool:
        """Whether subdomains may be divided."""

    @property
    def model_error(self) -> float:
        """A misfit that is known to be the model's own, and that no image should explain."""

    @property
    def model(self) -> Model: ...

    @property
    def graph(self) -> SubdomainGraph: ...

    @property
    def graph_solver(self) -> GraphSolver: ...

    def bounds(self, logarithmic: bool) -> Variable: ...

    def white_shares(self, residual: Array) -> tuple[float, float]:
        """Return the share of a residual's squared norm that may be independent noise, and that fields show to be."""

    def divisible(self) -> Mask:
        """Mark the local subdomains that can be divided."""

    def displace(self, state: Array, residual: Array, unexplained: Operator) -> list[Any] | None:
        """Move electrodes to where they seem to be, and return each survey's shifts; None if nothing changes.

        `unexplained` takes columns like the surveys' `residual` to what an image would leave of them.
        """

    def advance(self, point: Point, wanted: Mask | None) -> tuple[Point, Indices, Array] | None:
        """Divide the wanted subdomains, and weigh the readings anew. Return None if nothing changes.

        Otherwise return the point in the new model, each subdomain's parent, and how their starts differ.
        """

    def finish(self, point: Point) -> tuple[Point, Indices, Array] | None:
        """Go on to the user's subdomains, if the run is still on coarser ones. Returns as `advance` does."""
