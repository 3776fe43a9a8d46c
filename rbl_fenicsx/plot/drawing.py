"""The public entries to the pictures."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbl_fenicsx.io.files import prepare_folder
from rbl_fenicsx.io.results.stored import StoredResult

if TYPE_CHECKING:  # Matplotlib is slow to load, and a run may draw nothing
    from rbl_fenicsx.plot.scales import Colours

LONGEST_DRAWING = 900  # seconds


def view(
    folder: str | os.PathLike[str],
    what: str = "conductivity",
    *,
    limits: Sequence[float] | None = None,
    cmap: str | None = None,
    **plotter_options: Any,
) -> Any:
    """Show a saved result in PyVista. Call it on one rank; it needs no DOLFINx.

    A solid is shown in three slices through the body that changed most, beside the cells with the largest changes.

    Args:
        folder: The result's.
        what: "conductivity", "state", "sensitivity", "uncertainty", the name of a `Parameter`, or in time "curves".
        limits, cmap: As for `draw`.
        **plotter_options: For `pyvista.Plotter`, such as `off_screen=True`.

    Returns:
        A `pyvista.Plotter`, whose `show()` opens a window. At the end of a notebook's cell it shows by itself,
        even on a machine without OpenGL.

    Example:
        >>> plotter = rbl.view("halves", "state", off_screen=True)
        >>> plotter.shape  # the state, the data and their difference
        (1, 3)
    """
    from rbl_fenicsx.plot.scales import Colours
    from rbl_fenicsx.plot.views import figure
    from rbl_fenicsx.plot.with_pyvista import chart_plotter, plotter_for

    result = StoredResult(Path(folder))
    if what == "curves" and all(image["name"] != what for image in result.summary.get("images", ())):
        from rbl_fenicsx.plot.curves_chart import curves_canvas

        return chart_plotter(curves_canvas(result), **plotter_options)
    chosen = Colours(limits, cmap)
    is_section = result.is_of_the_field and what != "state"
    still = partial(_section, result, what, chosen) if is_section else None
    return plotter_for(figure(result, what, chosen), still, **plotter_options)


def _section(result: StoredResult, what: str, chosen: "Colours") -> Any:
    from rbl_fenicsx.io.results.field_site import Site
    from rbl_fenicsx.plot.field_pictures import pictures

    return next(pixels for name, pixels in pictures(Site(result), chosen) if name == what)


def _stills(result: StoredResult, chosen: "Colours") -> dict[int, bytes]:
    """Write the film of a series, and return its pictures."""
    if not (result.folder / "series.csv").exists():
        return {}
    from rbl_fenicsx.plot.series_film import save_series_film

    return save_series_film(result, chosen)


def _draw_field(result: StoredResult, animate: bool, chosen: "Colours") -> None:
    from rbl_fenicsx.io.results.field_site import Site
    from rbl_fenicsx.plot import history_charts, png_files, report, survey_chart, with_matplotlib
    from rbl_fenicsx.plot.field_pictures import pictures

    drawn = dict(pictures(Site(result), chosen))
    for name, pixels in drawn.items():
        png_files.save_picture(result.folder, name, pixels)
    if animate:
        png_files.save_film(result, with_matplotlib.render, chosen)
    readings = {} if "pseudosection" in drawn else survey_chart.survey_chart(result)
    report.write_report(result, history_charts.charts(result) | readings, _stills(result, chosen))


def _draw_with_matplotlib(result: StoredResult, animate: bool, chosen: "Colours") -> None:
    from rbl_fenicsx.plot import png_files, with_matplotlib

    png_files.save_images(result, with_matplotlib.render, animate, chosen)


def _report_writer(result: StoredResult, chosen: "Colours") -> Callable[[], None]:
    """Draw the charts, and return what writes the report once the pictures are there."""
    from rbl_fenicsx.plot import curves_chart, history_charts, report, survey_chart

    drawn = history_charts.charts(result) | survey_chart.survey_chart(result) | curves_chart.curves_chart(result)
    return partial(report.write_report, result, drawn, _stills(result, chosen))


def draw(
    folder: str | os.PathLike[str],
    *,
    animate: bool = False,
    limits: Sequence[float] | None = None,
    cmap: str | None = None,
) -> str:
    """Write the pictures and report.html of a saved result. Call it on one rank; it needs no DOLFINx.

    Args:
        folder: The result's.
        animate: Also write iteration.gif.
        limits: The ends of the image's colour scale; of a field survey, in Ω m.
        cmap: Matplotlib's name of its colour map.

    Returns:
        "pyvista", or "matplotlib" if this machine has no OpenGL or the result is a field survey's or a line's.

    Example:
        >>> drawn_by = rbl.draw("halves", limits=(0.5, 2.5), cmap="magma")
    """
    from rbl_fenicsx.plot.scales import Colours

    result, chosen = StoredResult(Path(folder)), Colours(None if limits is None else [*map(float, limits)], cmap)
    _ = result.summary  # a folder without a result is reported before anything is started
    prepare_folder(result.folder)
    if result.is_of_the_field:
        _draw_field(result, animate, chosen)
        return "matplotlib"
    if result.summary["dimension"] == 1:
        _draw_with_matplotlib(result, animate, chosen)
        _report_writer(result, chosen)()
        return "matplotlib"
    # Without OpenGL, VTK takes its whole process down, so it gets one of its own.
    options = json.dumps([bool(animate), chosen.limits, cmap])
    command = [sys.executable, "-P", "-m", "rbl_fenicsx.plot.png_files", str(folder), options]
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]))
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": path}, **quiet) as child:  # type: ignore[call-overload]
        try:
            write_report = _report_writer(result, chosen)
            with suppress(subprocess.TimeoutExpired):
                child.wait(LONGEST_DRAWING)
        finally:
            child.kill()
    if child.returncode:
        _draw_with_matplotlib(result, animate, chosen)
    write_report()
    return "matplotlib" if child.returncode else "pyvista"
