"""How users describe what they measured: fields, sensors and noise."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.selection import Place


@dataclass(frozen=True, eq=False)
class Origin:
    """Where readings came from, for messages. `lines` has the file's line for each, and `names` each sensor's."""

    name: str = "data"
    lines: Any = None
    _: KW_ONLY
    names: Any = field(default=None, repr=False)

    def sensor(self, index: int) -> str:
        return str(index + 1) if self.names is None else self.names[index]

    def number(self, index: int) -> int:
        """Return a reading's data row, counted from 1."""
        return index + 1

    def row(self, index: int) -> str:
        if self.names is not None:
            return f"sensor {self.sensor(index)}"
        number = self.number(index)
        return f"row {number}" if self.lines is None else f"line {self.lines[index]} (data row {number})"


@dataclass(frozen=True, eq=False)
class Field:
    """Readings that cover an area, and are compared in L2 over it. NaN marks a hole.

    Readings on a boundary mesh, on one face of a solid, or at other points of a curved surface than its nodes, are
    compared one by one.

    Args:
        values: A Function or UFL expression on any mesh, a function of x, or an array that goes with `points`.
            A DG0 Function counts at the middles of its cells.
        points: A row of coordinates for each value.
        region: A place. Only its cells are used; a test is made at their centroids.
        check_units: Refuse points that look to be in another length unit than the mesh.
        pixels: The points are centres of pixels, which are averaged where they are finer than the mesh.
        times: With them, `values` is a list of frames, or an array with a row for each time.
        origin: Set by the readers of files, for messages.

    Example:
        >>> lower_half = rbl.Field(u, region=lambda x: x[1] < 0.5)
        >>> nodes = u.function_space.tabulate_dof_coordinates()[:, :2]
        >>> from_arrays = rbl.Field(u.x.array, points=nodes)
    """

    values: Any
    _: KW_ONLY
    points: ArrayLike | None = None
    region: Place | None = None
    check_units: bool = True
    pixels: bool = False
    times: ArrayLike | None = None
    origin: Origin = Origin()


class FieldShares(Field):
    """A field of which each rank has some points and their values. No point stands twice."""


@dataclass(frozen=True, eq=False)
class Sensors:
    """Readings that are compared point by point.

    Args:
        points: A row of coordinates for each sensor.
        values: Their readings. NaN marks a missing one.
        std: Each sensor's standard deviation. With it the experiment needs no `noise`.
        weights: In proportion to one over each deviation, where only their ratios are known.
        region: A place. Only the sensors in its cells are used.
        check_units: Refuse points that look to be in another length unit than the mesh.
        times: With them, `values` has a row for each time, as `std` and `weights` may.
        origin: Set by the readers of files, for messages.

    Example:
        One sensor tells the σ of a uniform body:

        >>> middle = rbl.Sensors([[0.5, 0.5]], [0.0245], std=[1e-4])
        >>> uniform = rbl.Problem(square, rbl.Experiment(**heating, data=middle), subdomains=(1, 1))
        >>> print(f"{rbl.reconstruct(uniform).conductivity.x.array[0]:.1f}")
        3.0
    """

    points: ArrayLike | None
    values: ArrayLike | None
    _: KW_ONLY
    std: ArrayLike | None = None
    weights: ArrayLike | None = None
    region: Place | None = None
    check_units: bool = True
    times: ArrayLike | None = None
    origin: Origin = Origin()


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The noise level. Give exactly one argument; only `each` and `std` go together.

    Args:
        delta: Its size in the data norm.
        relative: That size over the norm of the data.
        std: The standard deviation of one reading.
        each: For sensors and surveys: each reading's deviation is this share of its size, plus `std` as a floor.

    Example:
        >>> camera = rbl.Noise(std=0.05)
        >>> resistivity_meter = rbl.Noise(each=0.03, std=1e-4)
    """

    delta: float | None = None
    relative: float | None = None
    std: float | None = None
    each: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) != 1 and given.keys() != {"each", "std"}:
            raise InputError("give the noise as exactly one of delta, relative, std and each, or as each and std.")
        for name, value in given.items():
            if not 0 < value < math.inf:
                raise InputError(f"the noise's {name} is {value}. Give a positive number: it says when to stop.")
