"""One file of the VTK family as PyVista's data. Needs neither DOLFINx nor OpenGL."""

import importlib
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.limits import check_file_size
from rbl_fenicsx.io.text import read_text, require_file
from rbl_fenicsx.notices import log

# VTK's codes for the linear, the quadratic and the Lagrange cell.
CELL_CODES = {
    "point": (1,),
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}
_KINDS = {"u": "UnstructuredGrid", "p": "PolyData", "s": "StructuredGrid", "r": "RectilinearGrid", "i": "ImageData"}
# PyVista's own table lacks some parallel forms, and its readers do not report damage.
READERS = {
    **{f".vt{letter}": ("vtkIOXML", f"vtkXML{kind}Reader") for letter, kind in _KINDS.items()},
    **{f".pvt{letter}": ("vtkIOXML", f"vtkXMLP{kind}Reader") for letter, kind in _KINDS.items()},
    ".vtk": ("vtkIOLegacy", "vtkGenericDataObjectReader"),
    ".vtkhdf": ("vtkIOHDF", "vtkHDFReader"),
}
_TRIAL = """
import sys
from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader
content, reader = sys.stdin.buffer.read(), vtkGenericDataObjectReader()
reader.ReadFromInputStringOn()
reader.SetBinaryInputString(content, len(content))
reader.ReadAllScalarsOn()
reader.ReadAllFieldsOn()
reader.Update()
"""


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: it is cut off, damaged or not a {path.suffix[1:].upper()} file. Save or copy it again.")


def check_ending(path: Path) -> None:
    """Refuse an XML file that lacks its end, which VTK does not look for."""
    require_file(path)
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 200, 0))
        if b"</VTKFile>" not in file.read().replace(b"\0", b""):
            raise _damaged(path)


def _open_legacy(reader: Any, path: Path) -> None:
    """The format has no mark at its end, and some damage makes VTK end its process, so a child tries first."""
    check_file_size(path)
    content = path.read_bytes()
    if not re.match(rb".*\n.*\n\s*binary", content[:600], re.I):
        content = read_text(path).lstrip().encode()
        if not content[-1:].isspace():
            log.warning(f"{path}: its last line has no line break, so it may be cut off. Check its end.")
        content += b"\n"
    bare_heading = re.search(rb"SCALARS.*\s*(LOOKUP_TABLE *\w*|[A-Z_]*)\s*\Z", content[-300:])
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], input=content, capture_output=True, check=False)
    if bare_heading or trial.returncode < 0:
        raise _damaged(path)
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(content, len(content))
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()


class VtkFile:
    """VTK only logs a damaged file and goes on, so its log is read after each step."""

    def __init__(self, path: Path) -> None:
        self.path, suffix = path, path.suffix.lower()
        module, name = READERS[suffix]
        self._reader = getattr(importlib.import_module(f"vtkmodules.{module}"), name)()
        self._reader.SetFileName(str(path))
        if suffix == ".vtk":
            _open_legacy(self._reader, path)
        elif suffix != ".vtkhdf":
            check_ending(path)
        self._run(self._reader.UpdateInformation)

    def _run(self, step: Any, *arguments: float) -> None:
        from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

        before, heard = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
        vtkOutputWindow.SetInstance(heard)
        verbosity = vtkLogger.GetCurrentVerbosityCutoff()
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            step(*arguments)
        finally:
            vtkLogger.SetStderrVerbosity(vtkLogger.ConvertToVerbosity(verbosity))
            vtkOutputWindow.SetInstance(before)
        # The legacy reader only warns of missing numbers.
        if re.search("ERROR|Error reading", str(heard.GetOutput() or "")):
            raise _damaged(self.path)

    @property
    def times(self) -> list[float]:
        from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

        return list(self._reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())

    @property
    def piece_count(self) -> int:
        return self._reader.GetNumberOfPieces() if hasattr(self._reader, "GetNumberOfPieces") else 1

    def read(self, time: float | None = None) -> Any:
        import pyvista

        self._run(*((self._reader.Update,) if time is None else (self._reader.UpdateTimeStep, time)))
        return pyvista.wrap(self._reader.GetOutputDataObject(0))


def read_grid(path: Path) -> tuple[Any, int]:
    """Return the grid and its number of pieces."""
    file = VtkFile(path)
    grid = file.read()
    if not grid.n_points:
        raise _damaged(path)
    return grid, file.piece_count
