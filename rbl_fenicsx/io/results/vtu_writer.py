"""One VTU file, written by all ranks at once.

DOLFINx's writers give a file for each rank or a grid for each function; this gives the single
grid with all its arrays that `pyvista.read` and ParaView open as it is.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from dolfinx import cpp
from numpy.typing import NDArray

from rbl_fenicsx.fem.forms.layout import Layout
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.domain import three_rows
from rbl_fenicsx.io.results.shared_file import write_shared
from rbl_fenicsx.io.vtu_grid import CELL_CODES
from rbl_fenicsx.parallel import rows_before

Arrays = Mapping[str, NDArray[Any]]
_TYPES = {"float64": "Float64", "int64": "Int64", "int32": "Int32", "uint8": "UInt8"}


def write_vtu(path: Path, space: Space, at_nodes: Arrays, on_cells: Arrays, version: int, durable: bool = True) -> None:
    """Write arrays at the nodes of `space` and on its owned cells. Collective."""
    domain, owned, width = space.domain, slice(space.owned_count), space.element.dim
    index_type = np.int32 if domain.global_cell_count * width < 2**31 else np.int64
    order = np.argsort(cpp.io.perm_vtk(domain.mesh.topology.cell_type, width))
    numbers = Layout(space).numbering(np.ones(space.length, dtype=bool)).astype(index_type)
    first_cell = rows_before(domain.comm, domain.cell_count)
    groups = {
        "Points": {"points": three_rows(space.coordinates[owned]).T},
        "Cells": {
            "connectivity": numbers[space.cell_dofs[:, order]].ravel(),
            "offsets": width * (first_cell + 1 + np.arange(domain.cell_count, dtype=index_type)),
            "types": np.full(domain.cell_count, CELL_CODES[domain.cell_type.name][space.degree - 1], np.uint8),
        },
        "PointData": {name: values[owned] for name, values in at_nodes.items()},
        "CellData": on_cells,
    }
    text = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        "<UnstructuredGrid>",
        "<FieldData>",
        f'<DataArray type="Int32" Name="format" NumberOfTuples="1" format="ascii">{version}</DataArray>',
        "</FieldData>",
        f'<Piece NumberOfPoints="{space.global_count}" NumberOfCells="{domain.global_cell_count}">',
    ]
    sections: list[bytes | NDArray[Any]] = []
    offset = 0
    for group, arrays in groups.items():
        text.append(
            f"<{group} Scalars={quoteattr(next(iter(arrays)))}>" if arrays is on_cells and arrays else f"<{group}>"
        )
        for name, values in arrays.items():
            components = ' NumberOfComponents="3"' if values.ndim == 2 else ""
            kind = _TYPES[values.dtype.name]
            text.append(
                f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="appended" offset="{offset}"/>'
            )
            size = domain.comm.allreduce(values.nbytes)
            sections += [size.to_bytes(8, "little"), values]
            offset += 8 + size
        text.append(f"</{group}>")
    text.append('</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">_')
    write_shared(domain.comm, path, ["\n".join(text).encode(), *sections, b"\n</AppendedData>\n</VTKFile>\n"], durable)
