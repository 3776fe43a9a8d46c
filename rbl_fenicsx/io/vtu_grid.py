"""A VTU file as a PyVista grid. Needs neither DOLFINx nor OpenGL."""

from pathlib import Path
from typing import Any

from rbl_fenicsx.errors import InputError

# VTK's codes for the linear, the quadratic and the Lagrange cell.
CELL_CODES = {
    "point": (1,),
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}


def read_grid(path: Path) -> tuple[Any, int]:
    """Return the grid and its number of pieces. VTK itself only logs a damaged file, and goes on."""
    import pyvista
    from vtkmodules import vtkIOXML

    parallel = path.suffix.lower() == ".pvtu"
    reader = (vtkIOXML.vtkXMLPUnstructuredGridReader if parallel else vtkIOXML.vtkXMLUnstructuredGridReader)()
    reader.SetFileName(str(path))
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as catcher:
        reader.Update()
    grid = pyvista.wrap(reader.GetOutput())
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 200, 0))
        whole = b"</VTKFile>" in file.read()
    if not whole or not grid.n_points or any(event.alert == "ERROR" for event in catcher.events):
        raise InputError(f"{path}: it is cut off, damaged or not a VTU file. Save or copy it again.")
    return grid, reader.GetNumberOfPieces()
