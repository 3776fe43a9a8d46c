"""What the methods ask of a full model. Every call is collective."""

from collections.abc import Callable
from typing import Protocol

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.residual_estimator import L2Product
from rbl_fenicsx.reduced.stability import Stability

Operator = Callable[[Array], Array]


class Point(Protocol):
    """F at one conductivity, with its derivative and adjoint there."""

    sigma: Array
    state: Array
    residual: Array
    misfit: float

    def derivative(self, direction: Array) -> Array:
        """Return F′(σ) direction."""

    def adjoint(self, values: Array, rough: bool = False) -> Array:
        """Return F′(σ)* values; if `rough`, two digits will do."""

    def scaling_tangent(self) -> Array:
        """Return the derivative of the state as all free subdomains are scaled by a factor."""

    def dual(self, guess: Array | None = None) -> Array:
        """Return the dual solution for the residual, accurate enough to span a basis."""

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
        delta: The noise level in the data norm.
        reading_count: The number of measured values.
        length: The domain's size to the power 1/dimension.
        reading_spacing: The distance between readings, were they spread evenly.
        solves: The linear systems solved so far, one for each experiment.
    """

    system: AffineSystem
    delta: float
    reading_count: int
    length: float
    reading_spacing: float
    solves: int

    @property
    def constants(self) -> Constants: ...

    def evaluate(self, sigma: Array, guess: Array | None = None) -> Point: ...

    def tighten(self, factor: float) -> None:
        """Make later forward solves `factor` times more accurate, if that is above 1."""

    def neighbours(self) -> Neighbours: ...

    def noise_sample(self, seed: int) -> Array:
        """Return white noise of norm δ, the same on any number of ranks."""
