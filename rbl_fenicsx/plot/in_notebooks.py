"""A PyVista Plotter that shows in a notebook's cell, with or without OpenGL."""

import functools
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import pyvista

from rbl_fenicsx.plot.png_files import png_bytes

_PROBE = "import pyvista; p = pyvista.Plotter(off_screen=True); p.add_mesh(pyvista.Cube()); p.screenshot()"


@functools.cache
def has_opengl() -> bool:
    """Without it VTK takes its whole process down, so a child tries."""
    try:
        return not subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=120).returncode
    except subprocess.TimeoutExpired:
        return False


class Plotter(pyvista.Plotter):
    """It falls back on a plain picture where VTK cannot draw.

    Args:
        plain: Returns the picture as Matplotlib draws it.
        prefers_plain: That picture is the better one anyway.
    """

    def __init__(self, plain: Callable[[], Any], prefers_plain: bool, **options: Any) -> None:
        with pyvista.vtk_verbosity("error"):  # VTK warns of each kind of window that it tries in vain
            super().__init__(**options)
        self._plain, self._prefers_plain = plain, prefers_plain

    def _repr_png_(self) -> bytes:
        if self._closed or not self.off_screen:
            return png_bytes(self._plain() if self.last_image is None else self.last_image)
        is_plain = self._prefers_plain or not has_opengl()
        return png_bytes(self._plain() if is_plain else self.screenshot(return_img=True))

    def show(self, *arguments: Any, **options: Any) -> Any:
        if not self.notebook or has_opengl():
            return super().show(*arguments, **options)
        from IPython.display import display

        return display(self)
