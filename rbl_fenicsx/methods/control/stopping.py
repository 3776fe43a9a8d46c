"""Why a run ends, and the rules that are more than a comparison."""

from enum import StrEnum
from itertools import pairwise
from math import inf, log2

from rbl_fenicsx.methods.control.state import Candidate, Progress


class Reason(StrEnum):
    DISCREPANCY = "discrepancy"
    START_FITS = "start_fits"
    SETTLED = "settled"
    STAGNATION = "stagnation"
    FAULTY_INPUT = "faulty_input"
    MAX_STEPS = "max_steps"
    MAX_OUTER_STEPS = "max_outer_steps"
    DIVERGED = "diverged"
    NONPOSITIVE = "nonpositive"
    SOLVER_FAILED = "solver_failed"
    INTERRUPTED = "interrupted"
    TIME_LIMIT = "time_limit"
    CALLBACK = "callback"


CONVERGED = (Reason.DISCREPANCY, Reason.START_FITS, Reason.SETTLED)
RESUMABLE = (Reason.INTERRUPTED, Reason.TIME_LIMIT, Reason.CALLBACK, Reason.MAX_STEPS)
FAR_ABOVE = 5.0  # times a given δ: a run that settles there has not converged


class Stop(Exception):
    """Ends the iteration on all ranks."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class Plateau:
    """Watches the gain of each doubling of the effort, as a share of the way left to the target.

    A slow mode that has yet to act shows as a gain that grows, so only a gain that is small and
    not growing can mean that the target is out of reach. With few parameters the modes are far
    apart, and a gain that collapses may be a fast mode dying out in front of a slow one; there
    the gain must be steady, or nil, for three doublings.
    """

    SMALL = 0.07
    MANY_PARAMETERS = 100

    def __init__(self, marks: list[tuple[int, float]], target: float, parameters: int) -> None:
        self._marks, self._target, self._has_gaps = marks, target, parameters < self.MANY_PARAMETERS

    @property
    def next_mark(self) -> int:
        return 2 * self._marks[-1][0] if self._marks else 4

    def observe(self, effort: int, misfit: float) -> bool:
        """Note a misfit. Return whether it ends a doubling with a small gain that is not growing."""
        if effort < self.next_mark:
            return False
        self._marks.append((effort, misfit))
        gains = self._gains()[-2:]
        return len(gains) == 2 and gains[1] <= min(self.SMALL, 1.3 * gains[0])

    def _gains(self) -> list[float]:
        gains = []
        for (before, high), (after, low) in pairwise(self._marks):
            gap = max(low - self._target, 1e-9 * low) or 1.0
            gains.append((high - low) / gap / log2(after / before) if high - low > 1e-9 * low else 0.0)
        return gains

    @property
    def reached(self) -> bool:
        gains = self._gains()[-3:]
        if len(gains) < 3:
            return False
        if not self._has_gaps:
            effort = self._marks[-1][0]
            # Late in a long run, a larger gain also falls short of the target by ten million steps.
            small = max(self.SMALL, 0.7 / log2(max(1e7 / effort, 8)))
            return effort >= 64 and gains[1] <= 2 * small and gains[2] <= min(small, 1.3 * gains[0], 1.3 * gains[1])
        steady = all(0.1 * early <= late <= 1.3 * early for early, late in pairwise(gains))
        return max(gains) <= self.SMALL and (steady or gains[2] == 0)


def fruitless(history: list[Progress], target: float) -> bool:
    """Return whether the last 15 outer steps have together gained next to nothing."""
    rows = [row for row in history if row.model == "full"]
    before = min((row.residual for row in rows if row.outer_step <= rows[-1].outer_step - 15), default=inf)
    best = min(row.residual for row in rows)
    return before - best < 1e-4 * (best - target)


NEARLY_AS_GOOD = 1.1


def admit(candidates: list[Candidate], newcomer: Candidate) -> None:
    """Keep the best iterate, and a few earlier ones whose misfit is within `NEARLY_AS_GOOD` of it.

    If the target proves out of reach, the lowest misfit is the real noise level, and the first
    of these is where the discrepancy principle would have stopped at that level.
    """
    if candidates and not newcomer.misfit < candidates[-1].misfit:
        return
    if len(candidates) > 1 and candidates[-1].misfit > 0.98 * candidates[-2].misfit:
        candidates.pop()
    candidates[:] = [old for old in candidates if old.misfit <= NEARLY_AS_GOOD * newcomer.misfit] + [newcomer]
