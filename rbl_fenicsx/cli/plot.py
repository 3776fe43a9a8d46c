"""The command `plot`. It starts no MPI; under mpirun only the first rank draws."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from rbl_fenicsx.cli.console import Console
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.drawing import draw, view


def draw_and_tell(folder: Path, console: Console, **options: Any) -> None:
    result = StoredResult(folder)
    if draw(folder, **options) != "pyvista" and not (result.is_of_the_field or result.summary["dimension"] == 1):
        console.say("PyVista could not draw here (no OpenGL?), so Matplotlib did.")
    console.say(f"Open {folder / 'report.html'} to see it.")


def run(arguments: argparse.Namespace, console: Console) -> int:
    if not console.speaks:
        return 0
    colours = {"limits": arguments.limits, "cmap": arguments.cmap}
    draw_and_tell(arguments.folder, console, animate=arguments.animate, **colours)
    if arguments.show:
        if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
            raise InputError("--show needs a display, and there is none. Open report.html, or connect with ssh -X.")
        view(arguments.folder, arguments.view, **colours).show()
    return 0
