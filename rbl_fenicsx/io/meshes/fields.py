"""The arrays inside a mesh file, as data."""

from pathlib import Path

from rbl_fenicsx.io.meshes import vtk_parts, vtu, xdmf, xdmf_fields
from rbl_fenicsx.io.meshes.snapshots import Fields

FIELD_SUFFIXES = (*vtk_parts.SUFFIXES, *xdmf.SUFFIXES)


def read_fields(path: Path, time: float | None = None) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres. Missing readings are NaN.

    Args:
        time: Of a series; by default its last.
    """
    return (xdmf_fields if path.suffix.lower() in xdmf.SUFFIXES else vtu).read_fields(path, time)
