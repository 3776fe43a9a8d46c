"""How users describe a survey."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rbl_fenicsx.affine.ports import dipoles
from rbl_fenicsx.conduction.experiment import Exchange, Flux, Transfer, Value
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.measured import Noise, Origin
from rbl_fenicsx.surveys.protocols import protocol_rows


@dataclass(frozen=True, eq=False)
class Readings:
    """What a survey measured, with a row for each reading and a column for each electrode.

    Args:
        currents: The current into each electrode.
        pairs: The reading is this row times the electrodes' potentials.
        voltages: NaN marks a missing one. May be left out for `simulate`.
        std: Each voltage's standard deviation. With it the survey needs no `noise`.
        factors: Each reading's geometric factor k, by which its resistance gives an apparent resistivity.
        origin: Set by the readers of files, for messages.

    Example:
        One Wenner reading in three ways, and the usual patterns of a ring of 16 electrodes:

        >>> wenner = rbl.Readings([[1, 0, 0, -1]], [[0, 1, -1, 0]], [0.25])
        >>> wenner = rbl.Readings.from_table(4, [[1, 4, 2, 3]], [0.25])
        >>> wenner = rbl.Readings.from_matrices([[1], [0], [0], [-1]], [[0], [1], [-1], [0]], [[0.25]])
        >>> np.shape(rbl.Readings.from_protocol(16, "adjacent", np.ones(208)).currents)
        (208, 16)
    """

    currents: ArrayLike
    pairs: ArrayLike
    voltages: ArrayLike | None = None
    _: KW_ONLY
    std: ArrayLike | None = None
    factors: ArrayLike | None = None
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def from_table(
        cls,
        count: int,
        abmn: ArrayLike,
        voltages: ArrayLike | None = None,
        *,
        current: ArrayLike = 1.0,
        std: ArrayLike | None = None,
    ) -> Self:
        """Readings with four electrodes each.

        Args:
            count: The electrodes, which are numbered from 1.
            abmn: A row for each reading. Current enters at a and leaves at b, and the voltage is U_m − U_n.
                For b or n, 0 means none.
            voltages, std: One for each reading.
            current: One for all readings, or one for each.
        """
        table = np.asarray(abmn)
        if table.ndim != 2 or table.shape[1] != 4 or np.shape(current) not in ((), (len(table),)):
            raise InputError(f"abmn has shape {table.shape}. Give rows of a, b, m, n, and one current or one a row.")
        if len(unknown := np.argwhere(~np.isin(table, np.arange(count + 1)))):
            row, column = unknown[0]
            raise InputError(f"row {row + 1}: there is no electrode {table[row, column]}. They run from 1 to {count}.")
        table = table.astype(int)
        currents = np.reshape(current, (-1, 1)) * dipoles(table[:, :2], count)
        return cls(currents, dipoles(table[:, 2:], count), voltages, std=std)

    @classmethod
    def from_protocol(
        cls, count: int, protocol: str, voltages: ArrayLike | None = None, *, current: float = 1.0
    ) -> Self:
        """A bare vector, in an order of pyEIT and EIDORS.

        Args:
            count: The electrodes on the ring.
            protocol: Such as "adjacent", "opposite" or "skip 4".
            voltages: With or without the pairs that touch a driven electrode.
            current: That of every injection.
        """
        abmn, idle = protocol_rows(protocol, count)
        shape = (idle.sum(),) if voltages is None else np.shape(voltages)
        if shape not in ((len(abmn),), (idle.sum(),)):
            raise InputError(
                f'the voltages have shape {shape}. The protocol "{protocol}" has {idle.sum()} readings, or '
                f"{len(abmn)} with those that carry current."
            )
        return cls.from_table(count, abmn if shape == (len(abmn),) else abmn[idle], voltages, current=current)

    @classmethod
    def from_matrices(cls, currents: ArrayLike, pairs: ArrayLike, voltages: ArrayLike | None = None) -> Self:
        """Every pair under every injection.

        Args:
            currents: A column for each injection.
            pairs: A column for each difference of potentials.
            voltages: As [pair, injection].
        """
        injected, read = np.transpose(currents), np.transpose(pairs)
        if voltages is not None and np.shape(voltages) != (len(read), len(injected)):
            raise InputError(
                f"the voltages have shape {np.shape(voltages)}. Give a row for each of the {len(read)} pairs and a "
                f"column for each of the {len(injected)} injections."
            )
        flat = None if voltages is None else np.ravel(voltages, order="F")
        return cls(np.repeat(injected, len(read), axis=0), np.tile(read, (len(injected), 1)), flat)


@dataclass(frozen=True, eq=False)
class Survey:
    """Many injections through one set of electrodes or wells. It goes among the experiments of a `Problem`.

    Args:
        electrodes: Places on the boundary; or for points, rows of coordinates or groups of one point.
        contact: The contact impedance, as a number or an `Unknown`: one for all, or one each. Points have none.
        data: `Readings`; those of rank 0 count.
        reference: The same readings, or just their voltages, taken where σ is the start. In a `Series`, "first".
        boundary: Where u is held at zero, or leaks. Without it only differences of u are fixed.
        exchange: An `Exchange` with the ambient 0.
        noise: A `Noise`. Without it, the noise is found from the readings.
        thickness: Of a plane body. Without it, currents are per unit depth.
        screen: Leave out the readings that cannot be right, and turn a sign that is reversed throughout.

    Example:
        Nine wells are pumped in turn, and the others are read:

        >>> wells, far = [[x, y] for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8)], [rbl.Value("all", 0.0)]
        >>> pairs = [[a, 0, m, 0] for a in range(1, 10) for m in range(1, 10) if m != a]
        >>> plan = rbl.Survey(wells, boundary=far, data=rbl.Readings.from_table(9, pairs, current=-2.0))
        >>> (heads,) = rbl.simulate(square, plan, conductivity=truth, noise=1e-3)
        >>> aquifer = rbl.Problem(square, rbl.Survey(wells, boundary=far, data=heads), subdomains=(2, 1))
        >>> np.unique(rbl.reconstruct(aquifer).conductivity.x.array.round(1))
        array([1., 2.])
    """

    electrodes: Any
    _: KW_ONLY
    contact: float | Sequence[float] | None = None
    data: Readings | None = None
    reference: Readings | ArrayLike | None = None
    boundary: Sequence[Value | Flux | Transfer] = ()
    exchange: Exchange | None = None
    noise: Noise | None = None
    thickness: float | None = None
    screen: bool = True

    @property
    def entry_count(self) -> int:
        """The potentials that belong to no node."""
        return 0 if self.contact is None else len(self.electrodes)

    def __post_init__(self) -> None:
        if isinstance(self.electrodes, str) or not hasattr(self.electrodes, "__len__") or not len(self.electrodes):
            raise InputError(f"electrodes = {self.electrodes!r} lists none. Give places, or rows of coordinates.")
