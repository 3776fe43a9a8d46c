"""What the reduced Newton method takes its steps on: a joint basis, or for surveys the full model itself."""

from abc import abstractmethod
from typing import Protocol

from rbl_fenicsx.affine.derivative import Derivative
from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.reduced.snapshots import SnapshotModel


class Prediction(Protocol):
    """A surrogate's solution at one conductivity. Valid until the surrogate next learns.

    Attributes:
        residual: The data less the prediction, in orthonormal coordinates of what the surrogate reaches.
        rest: The squared norm of the residual's other part.
    """

    sigma: Array
    factors: Array
    misfit: float

    @property
    def residual(self) -> Array: ...

    @property
    def rest(self) -> float: ...

    @property
    def is_exact(self) -> bool:
        """Whether the full model has been solved at this conductivity."""

    def state(self) -> Array: ...

    def dual(self) -> Array: ...

    def derivative(self) -> Derivative:
        """Return the derivative of the prediction in σ and in the factors."""

    def renewed(self) -> "Prediction":
        """Return the prediction at the same σ, with all that the surrogate has learnt since."""


class Solution(Protocol):
    """The full model's."""

    sigma: Array
    state: Array

    def dual(self, guess: Array | None = None, of_correction: bool = False) -> Array: ...


class Surrogate(SnapshotModel):
    """All methods are collective.

    Attributes:
        inner_steps: The Gauss–Newton steps that are worth taking on it between two full solves.
        stands_alone: Whether the full model has no derivative but this one's.
    """

    inner_steps: int
    stands_alone = False

    @abstractmethod
    def evaluate(self, sigma: Array, factors: Array) -> Prediction:
        """Solve with the unknown numbers at `factors` times their guesses."""

    @abstractmethod
    def learn(self, prediction: Prediction, solution: Solution) -> None:
        """Take in the full model's solution where it predicted one, so that its misfit and gradient are exact there."""

    @abstractmethod
    def switch_to(self, system: AffineSystem) -> bool:
        """Go on with other readings or weights. Return whether the same things are read."""

    def repartition(self, system: AffineSystem, parents: Indices) -> None:
        """Go on with other weights, and with subdomains that lie in their `parents`."""
        self.sigmas = self.sigmas[:, parents]
        self.switch_to(system)
