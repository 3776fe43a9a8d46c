"""All that an iteration needs in order to go on, apart from its snapshots."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from rbl_fenicsx.arrays import Array

Part = TypeVar("Part")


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

    Args:
        step: The updates so far.
        outer_step: The enrichments or Newton steps so far.
        model: "full" or "reduced", whichever gave the residual.
        residual: The misfit in the data norm.
        target: τδ; zero if there is no noise level.
        estimator: The bound on the reduced model's error; None for the full model.
        pde_solves: The solves so far.
        seconds: The time so far.

    Example:
        >>> rbl.reconstruct(problem, callback=lambda progress: progress.outer_step >= 2).stop_reason
        'callback'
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
class State:
    """The iteration's memory.

    Attributes:
        origin: The start, after a common factor has been fitted.
        candidates: The best iterate, last, after the earlier ones that fit nearly as well.
        effort: The steps, or for Gauss–Newton the CG iterations.
        damping: The share of `step` that is taken after bad trial steps.
        marks: Effort and misfit at each doubling of the effort.
        refinements: The Newton steps taken since the discrepancy was first met.
        factors: The unknown numbers, over their guesses.
        dropped: The experiment, row and deviations of each reading that is left out.
        shifts: Those of each survey's electrodes from their stated places, or None.
        stored: What a checkpoint or a former frame holds for the parts of the reduced Newton method.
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
    factors: list[float] = field(default_factory=list)
    dropped: list[tuple[int, int, float]] = field(default_factory=list)
    shifts: list[Any] = field(default_factory=list)
    stored: dict[str, Any] = field(default_factory=dict)
    _parts: dict[type, Any] = field(default_factory=dict)

    def part(self, kind: type[Part]) -> Part:
        """Return the one instance of a dataclass in which a part of the method keeps its own state."""
        if kind not in self._parts:
            names = {each.name for each in fields(kind)} & self.stored.keys()  # type: ignore[arg-type]
            self._parts[kind] = kind(**{name: self.stored[name] for name in names})
        return self._parts[kind]

    def of_parts(self) -> dict[str, Any]:
        return self.stored | {name: value for part in self._parts.values() for name, value in asdict(part).items()}

    def restore(self, stored: dict[str, Any]) -> None:
        """Let the parts begin anew from `stored`."""
        self.stored, self._parts = stored, {}
