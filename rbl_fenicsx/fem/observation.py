"""One experiment's data as an observation operator, a norm and a noise level."""

from dataclasses import dataclass

from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.experiment import Noise
from rbl_fenicsx.fem.selection import Place, select_cells
from rbl_fenicsx.fem.space import Space


@dataclass(frozen=True, eq=False)
class Observation:
    """This rank's rows of C, of the norm's matrix W, and of the data.

    Attributes:
        keys: A name for each row that does not depend on the ranks.
        spread: Each row's standard deviation, up to a common factor.
        count: The number of readings on all ranks.
        cells: The observed cells of a field; None for sensors.
        points: The positions of sensors; None for a field.
    """

    matrix: sparse.csr_matrix
    weight: sparse.csr_matrix
    data: Array
    keys: Indices
    spread: Array
    count: int
    delta: float
    cells: Mask | None = None
    points: Array | None = None


def noise_level(noise: Noise | str | None, data_norm: float, per_deviation: float) -> float:
    if not isinstance(noise, Noise):
        raise InputError(
            "noise is missing. Give its std, its relative size or delta; a field can also have it estimated, and "
            "sensors can bring a std column."
        )
    delta = noise.delta or (noise.relative or 0) * data_norm or (noise.std or 0) * per_deviation
    if not delta > 0:
        raise InputError("the noise level comes to zero, since the data are zero. Give it as delta.")
    return delta


def region_cells(space: Space, place: Place | None) -> Mask:
    with at("region"):
        return select_cells(space.domain, "all" if place is None else place)
