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
        """`current` enters at a and leaves at b, and the voltage is U_m − U_n. Electrodes run from 1 to `count`."""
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
        """A bare vector in an order of pyEIT and EIDORS, such as "adjacent", with or without the driven pairs."""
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
        """Every pair under every injection. Patterns are columns, and `voltages` is [pair, injection]."""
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
    """Many injections through one set of electrodes or wells.

    Args:
        electrodes: Places on the boundary; or for points, rows of coordinates or groups of one point.
        contact: The contact impedance, one for all or one each. Points have none.
        data: Read on rank 0.
        reference: The same readings, or just their voltages, taken where σ is the start.
        boundary: Where u is held at zero, or leaks. Without it only differences of u are fixed.
        thickness: Of a plane body. Without it, currents are per unit depth.
        screen: Leave out the readings that cannot be right, and turn a sign that is reversed throughout.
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
