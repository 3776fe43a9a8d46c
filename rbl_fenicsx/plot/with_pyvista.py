"""Drawing a figure with PyVista."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyvista

from rbl_fenicsx.plot.field_pictures import pixels_of
from rbl_fenicsx.plot.in_notebooks import Plotter
from rbl_fenicsx.plot.views import Figure, Panel, edges_of

PANEL_WIDTH = 440
UNKNOWN = "lightgrey"


def _rim(figure: Figure, width: float, height: float) -> float:
    """Return the room that labels need around the mesh."""
    return 0.12 * max(width, height) * bool(figure.labels)


def _panel_height(figure: Figure) -> int:
    width, height = np.ptp(np.reshape(figure.grid.bounds, (3, 2)), axis=1)[:2]
    rim = _rim(figure, width, height)
    return 130 + int(0.88 * PANEL_WIDTH * (np.clip((height + rim) / (width + rim), 0.2, 1.5) if figure.is_flat else 1))


def _add_values(plotter: Any, figure: Figure, panel: Panel, number: int) -> None:
    scale, mesh, height = panel.scale, figure.mesh_with(panel), _panel_height(figure)
    bar = {
        "title": scale.title + " " * number,  # PyVista draws one bar for each distinct title
        "fmt": scale.tick_format,
        "title_font_size": 14,
        "label_font_size": 12,
        "position_x": 0.1,
        "position_y": 10 / height,
        "width": 0.8,
        "height": 60 / height,
        "color": "black",
    }
    is_lit = panel.solid is not None or (figure.dimension == 2 and not figure.is_flat)
    look = {"cmap": scale.colours, "clim": (scale.low, scale.high), "log_scale": scale.logarithmic}
    look |= {
        "scalars": "values",
        "nan_color": UNKNOWN,
        "scalar_bar_args": bar,
        "lighting": is_lit,
        "ambient": 0.35 * is_lit,
        "line_width": 12,
    }
    if figure.dimension == 3:
        edges = edges_of(mesh, 3)
        plotter.add_mesh(edges if edges.n_points else mesh.outline(), color="dimgrey")
    if not isinstance(panel.place, str):
        if figure.dimension < 3:
            plotter.add_mesh(mesh, color=UNKNOWN, lighting=not figure.is_flat)
        cloud = pyvista.PolyData(_lifted(figure, panel.place))
        cloud["values"] = panel.values
        plotter.add_mesh(cloud, point_size=11, **look)
    elif panel.solid is not None:
        plotter.add_mesh(mesh.extract_cells(panel.solid), **look)
    elif figure.dimension < 3:
        plotter.add_mesh(mesh, **look)
    else:
        x, y, z = figure.focus
        shaded = {"lighting": True, "ambient": 0.65, "diffuse": 0.45}  # or the three planes would merge into one patch
        plotter.add_mesh(mesh.slice_orthogonal(x=x, y=y, z=z).combine(), **look | shaded)
    drawn = plotter.scalar_bars[bar["title"]]
    drawn.SetCustomLabels(pyvista.convert_array(scale.ticks, deep=True))
    drawn.UseCustomLabelsOn()
    drawn.GetTitleTextProperty().SetLineOffset(-8)


def _lifted(figure: Figure, points: Any) -> Any:
    """Bring marks in front of a plane mesh."""
    return points + np.array([0, 0, 1e-3 * figure.grid.length * figure.is_flat])


def _add_marks(plotter: Any, figure: Figure) -> None:
    if figure.outline is not None and figure.outline.n_points:
        outline = figure.outline.copy()
        outline.points = _lifted(figure, outline.points)
        plotter.add_mesh(outline, color="red", line_width=3, lighting=False)
    if len(figure.sensors):
        size = 6 if len(figure.sensors) < 300 else 3
        plotter.add_mesh(
            pyvista.PolyData(_lifted(figure, figure.sensors)), color="red", point_size=size, lighting=False
        )
    if figure.labels:
        texts, places = zip(*figure.labels, strict=True)
        look = {"font_size": 12, "bold": False, "text_color": "black", "shape": None}
        centred = {"justification_horizontal": "center", "justification_vertical": "center"}
        actor = plotter.add_point_labels(
            _lifted(figure, np.array(places)), list(texts), show_points=False, always_visible=True, **look, **centred
        )
        letters = actor.GetMapper().GetInputAlgorithm().GetTextProperty()  # a shape would not follow centred text
        letters.SetBackgroundColor(1, 1, 1)
        letters.SetBackgroundOpacity(0.8)


def _aim_camera(plotter: Any, figure: Figure) -> None:
    if not figure.is_flat:
        plotter.view_vector((1.0, -1.3, 0.9), viewup=(0, 0, 1), render=False)
        plotter.camera.zoom(0.8)
        return
    plotter.view_xy(render=False)
    plotter.enable_parallel_projection()
    width, height = np.ptp(np.reshape(figure.grid.bounds, (3, 2)), axis=1)[:2]
    pixels = _panel_height(figure)
    rim = _rim(figure, width, height)
    a_pixel = max((width + rim) / (0.88 * PANEL_WIDTH), (height + rim) / (pixels - 130))
    plotter.camera.parallel_scale = a_pixel * pixels / 2
    plotter.camera.SetWindowCenter(0, -40 / pixels)  # room for the colour bar


def _without_opengl(figure: Figure) -> Any:
    from rbl_fenicsx.plot import with_matplotlib  # slow to load

    return with_matplotlib.render(figure)


def chart_plotter(canvas: Any, **options: Any) -> Any:
    """Return a Plotter that holds a figure of Matplotlib."""
    pixels = pixels_of(canvas).copy()  # PyVista resizes the figure
    options.setdefault("window_size", pixels.shape[1::-1])
    plotter = Plotter(lambda: pixels, True, **options)
    plotter.add_chart(pyvista.ChartMPL(canvas))
    return plotter


def plotter_for(figure: Figure, still: Callable[[], Any] | None = None, **options: Any) -> Any:
    """Return a Plotter that is ready to show or to take a screenshot. `still` draws a better picture for a cell."""
    shape = (len(figure.rows), max(map(len, figure.rows)))
    options.setdefault("window_size", (PANEL_WIDTH * shape[1], _panel_height(figure) * shape[0]))
    plain = still or partial(_without_opengl, figure)
    plotter = Plotter(plain, bool(still) or figure.dimension == 1, shape=shape, border=False, **options)
    plotter.set_background("white")
    for number, (row, column) in enumerate(np.ndindex(shape)):
        if column >= len(figure.rows[row]):
            continue
        plotter.subplot(row, column)
        _add_values(plotter, figure, figure.rows[row][column], number)
        _add_marks(plotter, figure)
        plotter.add_text(figure.rows[row][column].title, position="upper_edge", font_size=11, color="black")
        _aim_camera(plotter, figure)
    if not figure.is_flat:
        plotter.add_axes(color="black", viewport=(0, 0.1, 0.2, 0.3))
        plotter.link_views()
    return plotter


def render(figure: Figure) -> Any:
    """Return the picture as an array of RGB bytes."""
    plotter = plotter_for(figure, off_screen=True)
    if figure.is_flat:  # it triples the time of a software renderer, and flat colours gain nothing
        plotter.disable_anti_aliasing()
    try:
        return plotter.screenshot(return_img=True)
    finally:
        plotter.close()
