"""The arrays inside a mesh file, as data."""

from pathlib import Path

from rbl_fenicsx.io.meshes import vtu, xdmf
from rbl_fenicsx.io.meshes.series import choose_time
from rbl_fenicsx.io.meshes.vtu import Fields

FIELD_SUFFIXES = (".vtu", ".pvtu", ".xdmf", ".xmf")


def read_fields(path: Path, time: float | None = None) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres. Missing readings are NaN.

    Args:
        time: Of a series; by default its last.
    """
    if path.suffix.lower() in (".xdmf", ".xmf"):
        return xdmf.read_fields(path, time)
    choose_time([], time, path)
    return vtu.read_fields(path)
