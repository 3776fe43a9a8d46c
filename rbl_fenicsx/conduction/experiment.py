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
    """The condition u = value.

    Args:
        on: A place: facets on the boundary or inside, or a group of points.
        value: A coefficient, or in time a `History`.

    Example:
        >>> cold_edge = rbl.Value("left", 20.0)
        >>> slope = rbl.Value(lambda x: np.isclose(x[1], 0), lambda x: 20 + 5 * x[0])
    """

    on: Place
    value: Coefficient


@dataclass(frozen=True, eq=False)
class Flux:
    """The condition σ ∂u/∂n = flux, so that inflow is positive.

    Args:
        on: A place on the boundary.
        flux: A coefficient or an `Unknown`, or in time a `History`.

    Example:
        >>> heater = rbl.Flux("top", 2e4)
    """

    on: Place
    flux: Coefficient


@dataclass(frozen=True, eq=False)
class Transfer:
    """The condition σ ∂u/∂n = transfer · (ambient − u).

    Args:
        on: A place on the boundary.
        transfer: A coefficient or an `Unknown`.
        ambient: A coefficient, or in time a `History`.

    Example:
        >>> cooled_by_air = rbl.Transfer("all", 12.0, ambient=20.0)
    """

    on: Place
    transfer: Coefficient
    ambient: Coefficient = 0.0


@dataclass(frozen=True, eq=False)
class PointSource:
    """An inflow at a point, such as a well.

    Args:
        at: Its coordinates, or the name or number of a group of points.
        rate: The total inflow at each point, so a pumped well's is negative. A number or an `Unknown`, or in time
            a `History`.

    Example:
        >>> pumped = rbl.Experiment(points=[rbl.PointSource([0.5, 0.5], -1e-3)], boundary=[rbl.Value("all", 0.0)])
    """

    at: ArrayLike | str | int
    rate: float


@dataclass(frozen=True, eq=False)
class Exchange:
    """A loss throughout the body, which adds transfer · (ambient − u) to the source.

    Args:
        transfer: A coefficient or an `Unknown`.
        ambient: A coefficient, or in time a `History`.

    Example:
        A sheet of 1 mm loses heat from both faces, with 10 W/(m² K):

        >>> sheet = rbl.Experiment(exchange=rbl.Exchange(2 * 10 / 1e-3, ambient=20.0), boundary=[rbl.Flux("left", 6e4)])
    """

    transfer: Coefficient
    ambient: Coefficient = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """−div(σ∇u) = source, with its boundary conditions and its data.

    If nothing fixes the level of u, the inflows must balance, and the data count up to a constant.

    Args:
        source: A coefficient or an `Unknown`, or in time a `History`.
        points: A list of `PointSource`.
        exchange: An `Exchange`.
        boundary: A list of `Value`, `Flux` and `Transfer`. A later entry overrides an earlier one, and the rest of
            the boundary is insulated.
        data: A `Field` or `Sensors`. `simulate` needs none.
        noise: A `Noise`, or for a field and for data in time "estimate". The reduced Newton method can do without.
        initial: u at t = 0, as a coefficient, an `Unknown` or "steady". With it the equation gains c ∂u/∂t.

    Example:
        >>> sides = [rbl.Flux("left", 1.0), rbl.Value("right", 0.0)]
        >>> (line,) = rbl.simulate(square, rbl.Experiment(boundary=sides), conductivity=2.0)
        >>> print(f"{line.x.array.max():.3f}")
        0.500
        >>> measured = rbl.Experiment(boundary=sides, data=rbl.Field(line), noise=rbl.Noise(std=1e-3))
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
