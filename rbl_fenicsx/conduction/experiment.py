"""How users describe an experiment: its sources and its boundary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from rbl_fenicsx.fem.forms.coefficients import Coefficient
from rbl_fenicsx.fem.geometry.selection import Place
from rbl_fenicsx.fem.measured import Field, Noise, Sensors


@dataclass(frozen=True, eq=False)
class Value:
    """u = value on the facets `on`, or on a group of points."""

    on: Place
    value: Coefficient


@dataclass(frozen=True, eq=False)
class Flux:
    """σ ∂u/∂n = flux on the facets `on`, so that inflow is positive."""

    on: Place
    flux: Coefficient


@dataclass(frozen=True, eq=False)
class Transfer:
    """σ ∂u/∂n = transfer · (ambient − u) on the facets `on`."""

    on: Place
    transfer: Coefficient
    ambient: Coefficient = 0.0


@dataclass(frozen=True, eq=False)
class PointSource:
    """A total inflow `rate` at the coordinates `at`, or at each point of the group `at`."""

    at: ArrayLike | str | int
    rate: float


@dataclass(frozen=True, eq=False)
class Exchange:
    """Adds transfer · (ambient − u) to the source."""

    transfer: Coefficient
    ambient: Coefficient = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """−div(σ∇u) = source with its boundary conditions and, to reconstruct from, its data.

    The boundary is insulated where no entry applies, and a later entry overrides an earlier one.
    If nothing fixes the level of u, the inflows must balance and the data count up to a constant.

    With `initial`, a coefficient or "steady", the equation gains c ∂u/∂t, and a `History` may stand in place of
    a source, rate, flux, value or ambient.
    """

    source: Coefficient = 0.0
    points: Sequence[PointSource] = ()
    exchange: Exchange | None = None
    boundary: Sequence[Value | Flux | Transfer] = ()
    data: Field | Sensors | None = None
    noise: Noise | Literal["estimate"] | None = None
    initial: Coefficient | None = None

    def __post_init__(self) -> None:
        for key in ("points", "boundary"):
            if isinstance(entry := getattr(self, key), PointSource | Value | Flux | Transfer):
                object.__setattr__(self, key, [entry])
