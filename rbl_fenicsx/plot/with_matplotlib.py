"""Drawing a figure with Matplotlib, for lines and for machines without OpenGL. A solid is shown as one slice."""

from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Canvas

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.plot.field_pictures import pixels_of
from rbl_fenicsx.plot.views import Figure, Panel, surface_of

_INK = "#1f5f8b"
_HALO = patheffects.withStroke(linewidth=2, foreground="white")


def _is_nearest_level(figure: Figure, place: Array) -> bool:
    """Of labels above one another, a slice shows the one that is nearest to it."""
    places = np.array([other for _, other in figure.labels])
    in_line = np.linalg.norm(places[:, :2] - place[:2], axis=1) < 0.03 * figure.grid.length
    return bool(place[2] == min(places[in_line, 2], key=lambda z: abs(z - figure.focus[2])))


def _draw_graph(axes: Any, figure: Figure, panel: Panel) -> None:
    """On a line, values are drawn over the coordinate along which it reaches farthest."""
    scale, grid = panel.scale, figure.grid
    axis = int(np.argmax(np.ptp(grid.points, axis=0)))
    if not isinstance(panel.place, str):
        axes.plot(panel.place[:, axis], panel.values, "o", color=_INK)
    else:
        ends = grid.cells.reshape(grid.n_cells, -1)[:, 1:3]
        places, values = grid.points[ends, axis], panel.values[ends] if panel.place == "nodes" else panel.values
        values = np.broadcast_to(values.reshape(len(ends), -1), ends.shape)
        order = np.lexsort([places.mean(axis=1).repeat(2), places.ravel()])
        axes.plot(places.ravel()[order], values.ravel()[order], color=_INK)
    axes.plot(
        figure.sensors[:, axis],
        0 * figure.sensors[:, axis],
        "r^",
        transform=axes.get_xaxis_transform(),
        clip_on=False,
        in_layout=False,
    )
    axes.set(title=panel.title, xlabel="xyz"[axis], ylabel=scale.label, yscale="log" if scale.logarithmic else "linear")
    axes.update_datalim([[grid.bounds[2 * axis], scale.low], [grid.bounds[2 * axis + 1], scale.high]])
    axes.autoscale_view()


def _draw_panel(axes: Any, figure: Figure, panel: Panel) -> None:
    scale, mesh = panel.scale, figure.mesh_with(panel)
    look = scale.look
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
    for text, place in figure.labels:
        if figure.dimension == 2 or _is_nearest_level(figure, place):
            axes.text(*place[:2], text, ha="center", va="center", size=8, path_effects=[_HALO], in_layout=False)
            axes.update_datalim([place[:2]])
    where = f" at z = {figure.focus[2]:.3g}" if figure.dimension == 3 else ", from above" * (not figure.is_flat)
    axes.set(title=panel.title + where, aspect="equal")
    axes.margins(*(0.03 * figure.grid.length / np.ptp(plane.points[:, :2], axis=0) if figure.labels else [0.01]))
    scale.add_bar(axes.figure, image, ax=axes, location="bottom", shrink=0.9)


def render(figure: Figure) -> Any:
    """Return the picture as an array of RGB bytes."""
    rows = [[panel for panel in row if panel.solid is None] for row in figure.rows]
    width = max(map(len, rows))
    canvas = Canvas(
        figsize=(4.4 * width, (3.3 if figure.dimension == 1 else 5.5) * len(rows)), dpi=100, layout="constrained"
    )
    for panels, row in zip(rows, canvas.subplots(len(rows), width, squeeze=False), strict=True):
        for panel, axes in zip_longest(panels, row):
            if panel is None:
                axes.set_axis_off()
            else:
                (_draw_graph if figure.dimension == 1 else _draw_panel)(axes, figure, panel)
    return pixels_of(canvas)
