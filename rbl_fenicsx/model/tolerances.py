"""How accurately each kind of linear system is solved."""

from dataclasses import dataclass, replace

import numpy as np

from rbl_fenicsx.model.discretisation import Discretisation

EXACT = 1e-11
AT_START = 1e-8  # for F(start), which enters the data of a survey with a reference
SNAPSHOT = 0.1  # of the reduced solution's error, in a basis of both primal and dual snapshots
CHEAP_BELOW = 15_000  # unknowns; there accuracy costs next to nothing


@dataclass(frozen=True)
class Tolerances:
    """Errors in the energy norm, relative to the solution. By default exact but for round-off.

    Attributes:
        state: For forward solves.
        verdict: For a forward solve that decides whether the discrepancy is met.
        derivative: For F′ and its adjoint.
        rough: For solutions that only span a space: dual snapshots and sensitivity probes.
    """

    state: float = EXACT
    verdict: float = EXACT
    derivative: float = EXACT
    rough: float = EXACT

    def tightened(self, factor: float) -> "Tolerances":
        state = max(self.state / factor, EXACT)
        return replace(self, state=state, verdict=min(self.verdict, state))

    @classmethod
    def for_noise(cls, discretisation: Discretisation) -> "Tolerances":
        """Return tolerances whose effect is far below the noise."""
        system, unknowns = discretisation.system, discretisation.space.global_count
        noise = discretisation.delta / max(system.data_norm(system.data), discretisation.delta)
        # The flux estimator sees a snapshot's imbalance magnified by the cells across the domain.
        state = min(3e-2 * noise / unknowns ** (1 / discretisation.domain.dimension), 1e-5)
        loose = np.array([state, 1e-2 * state, min(0.1 * noise, 1e-3), 1e-2])
        return cls(*np.maximum(loose * (1e-5 if unknowns < CHEAP_BELOW else 1), EXACT).tolist())
