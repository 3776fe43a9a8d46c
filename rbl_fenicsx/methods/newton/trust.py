"""How far a surrogate is followed in one outer step."""

from dataclasses import dataclass, field

WIDEST = 1.5  # in log σ
DAMPING_SHARE = 0.4  # of the curvature that would explain the last shortfall
PATIENCE = 12  # outer steps
BASIS_STEPS = 40  # if a basis has not settled by then, the data determine more than it can hold


@dataclass
class TrustRegion:
    """A basis is flat in directions that no snapshot has explored, and its minimum runs off along them.

    Attributes:
        radius: The largest change of log σ in one outer step.
        damping: Stands in for the curvature that the basis lacks, as the last shortfall shows it.
        gains: The fall of the objective in the last few outer steps, over a negligible one.
        basis_steps: The outer steps so far whose gain the surrogate did not foresee exactly.
        marquardt: Levenberg and Marquardt's damping of steps on the full model.
    """

    radius: float = 0.7
    damping: float = 0.0
    gains: list[float] = field(default_factory=list)
    basis_steps: int = 0
    marquardt: float = 0.0

    def learn(self, way: float, promised: float, gain: float, negligible: float) -> None:
        """`way` is the square of the step's length in the damping's metric."""
        self.damping = DAMPING_SHARE * 2 * max(promised - gain, 0.0) / way if way else 0.0
        self.basis_steps += bool(promised != gain)
        # Snapshots at rejected steps mend the basis, so the radius need not shrink to their length.
        self.radius = min(1.5 * self.radius, WIDEST) if gain > 0 else self.radius / 2
        self.gains = [*self.gains[1 - PATIENCE :], max(gain, 0.0) / (negligible or 1.0)]

    def learn_of_full_model(self, way: float, promised: float, gain: float, share: float) -> None:
        """The line search took `share` of the step."""
        if share < 1 or gain < promised / 4:
            self.marquardt = max(3 * self.marquardt, promised * share**2 / (way or float("inf")))
        elif gain > promised / 2:
            self.marquardt /= 3

    @property
    def is_fruitless(self) -> bool:
        return len(self.gains) == PATIENCE and sum(self.gains) <= PATIENCE
