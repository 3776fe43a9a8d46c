"""All that an iteration needs in order to go on, apart from its snapshots."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rbl_fenicsx.arrays import Array


class Iterate(NamedTuple):
    """A conductivity with its momentum.

    Attributes:
        anchor: Where the last step ended before momentum was added.
        age: The steps taken since momentum was last dropped.
    """

    sigma: Array
    anchor: Array
    age: int = 0

    @classmethod
    def at_rest(cls, sigma: Array) -> "Iterate":
        return cls(sigma, sigma)


class Candidate(NamedTuple):
    """An iterate whose misfit the full model has confirmed."""

    misfit: float
    sigma: Array


class Progress(NamedTuple):
    """One row of the history, and the argument of a callback.

    Attributes:
        step: The updates so far.
        outer_step: The enrichments or Newton steps so far.
        model: "full" or "reduced", whichever gave the residual.
        residual: The misfit in the data norm.
        target: τδ; zero if there is no noise level.
        estimator: The bound on the reduced model's error; None for the full model.
    """

    step: int
    outer_step: int
    model: str
    residual: float
    target: float
    estimator: float | None
    pde_solves: int
    seconds: float


@dataclass
class NewtonMemory:
    """What the reduced Newton method adds to the state.

    Attributes:
        factors: The unknown numbers, over their guesses.
        radius: The largest change of log σ that an outer step may make.
        weight, freedom: The last α, and the number of readings that the fit used up with it.
        spring: The curvature that the basis seemed to lack in the last outer step.
        gains: The fall of the objective in the last few outer steps.
        calm, still: The outer steps in a row that have promised, or moved, next to nothing.
        noise, least_noise: The level δ that α rests on, and the one that the best linearised fit leaves.
        modes: How many directions of the data mattered in the last step.
        restraint: A factor on α that keeps the misfit near that level.
        resolution: The length ρ that goes with it, in units of the domain's size.
        penalty: The kind in use; none before the run begins.
        dropped: The experiment, row and deviations of each reading that is left out.
    """

    factors: list[float] = field(default_factory=list)
    radius: float = 0.7
    weight: float = 0.0
    freedom: float = 0.0
    spring: float = 0.0
    gains: list[float] = field(default_factory=list)
    calm: int = 0
    still: int = 0
    noise: float = 0.0
    least_noise: float = 0.0
    modes: int = 0
    restraint: float = 1.0
    resolution: float = 1.0
    penalty: str = ""
    dropped: list[tuple[int, int, float]] = field(default_factory=list)

    def begin_stage(self) -> None:
        """Forget the signs of having settled, since the objective has changed."""
        self.calm, self.still, self.gains = 0, 0, []


@dataclass
class State:
    """The iteration's memory.

    Attributes:
        origin: The start, after a common factor has been fitted.
        candidates: The best iterate, last, after the earlier ones that fit nearly as well.
        effort: The steps, or for Gauss–Newton the CG iterations.
        damping: The share of `step` that is taken after bad trial steps.
        marks: Effort and misfit at each doubling of the effort.
        refinements: The Newton steps taken since the discrepancy was first met.
    """

    iterate: Iterate
    origin: Array
    candidates: list[Candidate] = field(default_factory=list)
    steps: int = 0
    outer_steps: int = 0
    effort: int = 0
    step: float | None = None
    damping: float = 1.0
    start_factor: float = 1.0
    derivative_norm: float | None = None
    marks: list[tuple[int, float]] = field(default_factory=list)
    refinements: int = 0
    pde_solves: int = 0
    setup_solves: int = 0
    history: list[Progress] = field(default_factory=list)
    newton: NewtonMemory = field(default_factory=NewtonMemory)
