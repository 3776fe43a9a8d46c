"""The film of a series: σ, and its ratio to the first frame. A solid is cut where it changes most."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure as Canvas
from PIL import Image

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.io.account import listed
from rbl_fenicsx.io.files import replace_file
from rbl_fenicsx.io.results.field_site import Site
from rbl_fenicsx.io.results.stored import StoredResult, frame_file
from rbl_fenicsx.io.text import reading
from rbl_fenicsx.io.vtu_grid import read_grid
from rbl_fenicsx.plot.field_pictures import ABOVE, BELOW, LEFT, RIGHT, colours_of, paint
from rbl_fenicsx.plot.scales import Colours, Scale
from rbl_fenicsx.plot.views import middle_of_strongest, surface_of

TITLES = ("conductivity", "ratio to the first frame")
MOST_FRAMES = 100  # evenly chosen; more would make the report heavy
LEAST_RATIO = 1.1  # that the colours span, so that no change looks like none


def _plane(result: StoredResult, last: int, focus: Array, axis: int) -> tuple[Array, Indices]:
    """Return triangles as [triangle, corner, axis], and the row of series.csv of each."""
    with reading(path := result.folder / frame_file(last + 1), "a VTU file"):
        grid = read_grid(path)[0]
    # Off the nodes, so that a slice never lies in the cells' faces.
    plane = surface_of(grid) if len(focus) == 2 else grid.slice("xyz"[axis], origin=focus + 1e-6 * grid.length)
    plane = plane.triangulate()
    return np.delete(plane.points, axis, axis=1)[plane.regular_faces], np.asarray(plane.cell_data["subdomain"])


def _layout(triangles: Array, outline: Array | None, scales: list[Scale], names: str) -> tuple[Any, list[Any]]:
    """Return a canvas with a panel for each scale, and the panels' cells."""
    across, up = np.ptp(triangles.reshape(-1, 2) if outline is None else outline, axis=0)
    is_wide = across > 2 * up  # then one panel lies above the other
    width = min(7.0, 4.0 * across / up) if is_wide else min(3.4, 5.0 * across / up)
    height = max(width * up / across, 1.5)
    step = np.array([width + LEFT + RIGHT, height + ABOVE + BELOW])
    size = step * ((1, 2) if is_wide else (2, 1)) + (0, ABOVE)
    canvas, panels = Canvas(figsize=tuple(size), dpi=90), []
    for place, title, scale in zip(((0, 1), (0, 0)) if is_wide else ((0, 0), (1, 0)), TITLES, scales, strict=True):
        corner = step * place + (LEFT, BELOW)
        panels.append(axes := canvas.add_axes((*corner / size, *(width, height) / size)))
        bar = canvas.add_axes((*(corner + np.array([width + 0.15, 0])) / size, *(0.15, height) / size))
        if outline is None:
            axes.add_collection(PolyCollection(triangles, linewidths=0, antialiaseds=False))
            axes.margins(0.01)
            axes.autoscale_view()
        else:
            paint(axes, triangles, np.ones((1, 3)), outline, np.zeros((0, 2)))
        axes.set(aspect="equal", xlabel=names[0], ylabel=names[1], title=title)
        axes.ticklabel_format(useOffset=False)
        scale.add_bar(canvas, ScalarMappable(**scale.look), cax=bar)
    return canvas, [axes.collections[0] for axes in panels]


def _pictures(result: StoredResult, indices: list[int], chosen: Colours) -> Iterator[Any]:
    dimension, records = result.summary["dimension"], result.summary["frames"]
    with reading(path := result.folder / "series.csv", "a table"), path.open(errors="replace") as lines:
        next(lines)
        table = np.loadtxt(lines, delimiter=",", usecols=[*range(dimension), *np.add(indices, dimension)], ndmin=2)
    places, sigmas = table[:, :dimension], table[:, dimension:].T
    ratios, site = sigmas / sigmas[0], Site(result) if result.is_of_the_field else None
    is_shown = site.covers(places) if site and site.covers(places).any() else np.ones(len(places), bool)
    change = np.linalg.norm(np.log(ratios), axis=0) * is_shown
    focus = places[middle_of_strongest(places, change, np.ones(len(places)))]
    axis = 1 if site and dimension == 3 else 2
    triangles, rows = _plane(result, indices[-1], focus, axis)
    outline = None if site is None else site.outline[:, [0, -1]]
    # A few cells beside electrodes would otherwise set the scale.
    tail, shown = 0.02 if site else 0.0, sigmas[:, is_shown]
    most = max(float(np.exp(np.quantile(np.abs(np.log(shown / shown[0])).max(axis=0), 1 - tail))), LEAST_RATIO)
    chosen = chosen.of_the_inverse() if site else chosen
    scales = [
        chosen.on(Scale.spanning("σ", np.quantile(shown, [tail / 2, 1 - tail / 2]), positive=True)),
        Scale("ratio", 1 / most, most, "coolwarm", logarithmic=True),
    ]
    canvas, cells = _layout(triangles, outline, scales, "xyz".replace("xyz"[axis], ""))
    cut = f", at {'xyz'[axis]} = {focus[axis]:.3g}" if dimension == 3 else ""
    title, raster = canvas.suptitle("frame", parse_math=False), FigureCanvasAgg(canvas)
    for artist in (title, *cells):  # the rest is drawn once
        artist.set_alpha(0.0)
    raster.draw()
    background = raster.copy_from_bbox(canvas.bbox)
    for index, *values in zip(indices, sigmas, ratios, strict=True):
        raster.restore_region(background)
        for panel, scale, own in zip(cells, scales, values, strict=True):
            panel.set_facecolor(colours_of(scale, own)[rows])
        time = records[index]["time"]
        title.set_text(f"frame {index + 1} of {len(records)}" + f": {listed([time])}" * (time != index + 1) + cut)
        for artist in (title, *cells):
            artist.set_alpha(1.0)
            canvas.draw_artist(artist)
        yield Image.fromarray(np.asarray(raster.buffer_rgba())[:, :, :3]).quantize(method=Image.Quantize.FASTOCTREE)


def save_series_film(result: StoredResult, chosen: Colours) -> dict[int, bytes]:
    """Write series.gif. Return its pictures as PNG files, by their places in the summary's frames."""
    fitted = [index for index, record in enumerate(result.summary["frames"]) if not record["skipped"]]
    indices = [fitted[i] for i in np.linspace(0, len(fitted) - 1, min(len(fitted), MOST_FRAMES)).round().astype(int)]
    pictures, film, stills = list(_pictures(result, indices, chosen)), io.BytesIO(), {}
    duration = int(np.clip(6000 / len(pictures), 80, 1000))
    pictures[0].save(film, "GIF", save_all=True, append_images=pictures[1:], duration=duration, loop=0)
    replace_file(result.folder / "series.gif", film.getvalue(), durable=False)
    for index, picture in zip(indices, pictures, strict=True):
        picture.save(content := io.BytesIO(), "PNG")
        stills[index] = content.getvalue()
    return stills
