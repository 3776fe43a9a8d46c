"""What counts as data in a mesh file: one time of a series, without ghosts and masked readings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, listed, used
from rbl_fenicsx.notices import log

Fields = tuple[Array, dict[str, Array]]  # points, and scalar arrays by name

GHOSTS = "vtkGhostType"
# Bits of that array, from vtkDataSetAttributes.h.
_DUPLICATE, _HIDDEN_POINT, _REFINED_CELL, _HIDDEN_CELL = 1, 2, 8, 32
ABSENT_CELL = _DUPLICATE | _REFINED_CELL | _HIDDEN_CELL


def as_fields(points: Array, arrays: dict[str, Array], centring: str) -> Fields:
    """Apply VTK's own arrays, and drop them. `centring` is "Node" or "Cell"."""
    if any(len(array) != len(points) for array in arrays.values()):
        raise ValueError("an array has another length than the grid")
    flags = arrays.get(GHOSTS, np.zeros(len(points))).astype(int)
    valid = flags & (_HIDDEN_POINT if centring == "Node" else _HIDDEN_CELL) == 0
    valid &= arrays.get("vtkValidPointMask", 1) != 0
    own = flags & (_DUPLICATE if centring == "Node" else _DUPLICATE | _REFINED_CELL) == 0
    named = {name: array for name, array in arrays.items() if not name.startswith("vtk") and array.dtype.kind != "b"}
    if not valid[own].all():
        left(f"{counted(np.sum(~valid[own]), 'hidden or masked ' + centring.lower())}")
    return points[own], {name: np.where(valid, array, np.nan)[own] for name, array in named.items()}


def choose_time(times: Sequence[float], wanted: float | None, path: Path) -> float | None:
    """Return the entry of `times` that is `wanted`, by default the last. None for a file without times."""
    if wanted is None:
        if len(set(times)) > 1:
            log.warning(
                f"{path}: it holds several times, and the last was taken: {times[-1]:.12g}. The key time of the data "
                f"chooses among {listed(sorted(set(times)))}."
            )
            used(f"time {times[-1]:.12g}")
            left(counted(len(set(times)) - 1, "other time"))
        return times[-1] if times else None
    if not times:
        raise InputError(f"it holds no times, so time = {wanted:.12g} cannot be taken. Remove time.")
    nearest = min(times, key=lambda time: abs(time - wanted))
    # Times are summed from steps, or stored in single precision.
    step = np.diff(np.unique(times)).min(initial=np.inf)
    if not abs(nearest - wanted) <= min(1e-6 * max(map(abs, times)), 0.01 * step):
        raise InputError(f"it has no time {wanted:.12g}. Set time to one of {listed(sorted(set(times)))}.")
    used(f"time {nearest:.12g}")
    return nearest
