"""Drawing a figure with Matplotlib, for machines without OpenGL. A solid is shown as one slice."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Canvas

from rbl_fenicsx.plot.views import Figure, Panel, surface_of


def _draw_panel(axes: Any, figure: Figure, panel: Panel) -> None:
    scale, mesh = panel.scale, figure.mesh_with(panel)
    norm = (colors.LogNorm if scale.logarithmic else colors.Normalize)(scale.low, scale.high)
    look = {"cmap": colormaps[scale.colours].with_extremes(bad="lightgrey"), "norm": norm}
    plane = surface_of(mesh) if figure.dimension == 2 else mesh.slice("z", origin=figure.focus)
    plane = plane.triangulate().point_data_to_cell_data()
    values = plane.cell_data["values"] if isinstance(panel.place, str) else np.full(plane.n_cells, np.nan)
    image = axes.tripcolor(*plane.points[:, :2].T, plane.regular_faces, facecolors=np.ma.masked_invalid(values), **look)
    if not isinstance(panel.place, str):
        axes.scatter(*panel.place[:, :2].T, c=panel.values, s=30, **look)
    if figure.outline is not None and figure.dimension == 2:
        ends = figure.outline.points[figure.outline.lines.reshape(-1, 3)[:, 1:], :2]
        axes.add_collection(LineCollection(ends, colors="red", linewidths=2))
    axes.plot(*figure.sensors[:, :2].T, "r.", markersize=4)
    where = f" at z = {figure.focus[2]:.3g}" if figure.dimension == 3 else ""
    axes.set(title=panel.title + where, aspect="equal")
    axes.margins(0.01)
    axes.figure.colorbar(image, ax=axes, location="bottom", shrink=0.8, label=scale.label)


def render(figure: Figure) -> Any:
    """Return the picture as an array of RGB bytes."""
    rows = [[panel for panel in row if panel.solid is None] for row in figure.rows]
    canvas = Canvas(figsize=(4.4 * len(rows[0]), 5.2 * len(rows)), dpi=100, layout="constrained")
    for panels, row in zip(rows, canvas.subplots(len(rows), len(rows[0]), squeeze=False), strict=True):
        for panel, axes in zip(panels, row, strict=True):
            _draw_panel(axes, figure, panel)
    raster = FigureCanvasAgg(canvas)
    raster.draw()
    return np.asarray(raster.buffer_rgba())[:, :, :3]
