"""The arrays inside a mesh file, as data."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.meshes import vtk_parts, vtu, xdmf, xdmf_fields
from rbl_fenicsx.io.meshes.snapshots import Fields

FIELD_SUFFIXES = (*vtk_parts.SUFFIXES, *xdmf.SUFFIXES)


def read_fields(path: Path, time: float | None = None) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres. Missing readings are NaN.

    Args:
        time: Of a series; by default its last.
    """
    return (xdmf_fields if path.suffix.lower() in xdmf.SUFFIXES else vtu).read_fields(path, time)


def field_series(path: Path) -> tuple[Sequence[float], Callable[[float], tuple[Fields, Fields]]]:
    """Return a file's times in order, and what reads the arrays of one."""
    if path.suffix.lower() in xdmf.SUFFIXES:
        file = xdmf_fields.XdmfFields(path)
        times = list(file.times.values())
        read: Callable[[float], tuple[Fields, Fields]] = file.at
    else:
        times, read = vtk_parts.read_times(path), partial(vtu.read_fields, path)
    if not times:
        raise InputError('it holds no times. Remove time = "all" from data.')
    return sorted(set(times)), read
