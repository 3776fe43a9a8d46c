"""Sections, slices and pseudosections. Matplotlib alone draws them, which spares the start of VTK."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.patches import Polygon
from scipy.spatial import ConvexHull

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.io.results.field_site import Site
from rbl_fenicsx.plot.scales import Colours, Scale

WIDTH, LEFT, RIGHT, ABOVE, BELOW = 11.0, 1.0, 1.4, 0.4, 0.55  # inches; laying out by hand halves the time
SLICES = (0.06, 0.22, 0.45, 0.75)  # of the surveyed depth, closer where more is resolved


def resistivity_scale(label: str, values: Array, weights: Array | None = None) -> Scale:
    """Leave out the extremes, which a few cells beside electrodes would set."""
    order = np.argsort(values)[np.sort(values) > 0]
    shares = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
    low, high = np.interp([0.005, 0.995], shares / shares[-1], values[order]) if len(order) else (1.0, 1.0)
    widening = max(1.5 * low / high, 1.0) ** 0.5  # so that uniform ground looks uniform
    return Scale(label, low / widening, high * widening, "turbo", logarithmic=True)


def _panels(heights: list[float], columns: int = 1, width: float = WIDTH) -> tuple[Any, list[Any]]:
    total, step = sum(heights) + len(heights) * (ABOVE + BELOW), (width - RIGHT) / columns
    canvas, top, panels = Canvas(figsize=(width, total), dpi=110), total, []
    for height in heights:
        top -= ABOVE + height + BELOW
        for column in range(columns):
            box = ((LEFT + column * step) / width, (top + BELOW) / total, (step - LEFT) / width, height / total)
            panels.append(canvas.add_axes(box))
            panels[-1].ticklabel_format(useOffset=False, style="plain")
    return canvas, panels


def _add_bar(scale: Scale, top: Any, bottom: Any, extend: str) -> None:
    canvas, low, high = top.figure, bottom.get_position(original=True).y0, top.get_position(original=True).y1
    width = canvas.get_figwidth()
    place = canvas.add_axes((1 - (RIGHT - 0.2) / width, low, 0.18 / width, high - low))
    scale.add_bar(canvas, ScalarMappable(**scale.look), cax=place, extend=extend)


def pixels_of(canvas: Any) -> Any:
    raster = FigureCanvasAgg(canvas)
    raster.draw()
    return np.asarray(raster.buffer_rgba())[:, :, :3]


def paint(axes: Any, polygons: Array, colours: Array, outline: Array, electrodes: Array) -> None:
    """Draw cells to scale, inside the convex hull of `outline`."""
    cells = axes.add_collection(PolyCollection(polygons, facecolors=colours, linewidths=0, antialiaseds=False))
    cells.set_snap(False)
    cells.set_clip_path(Polygon(outline[ConvexHull(outline - outline[0]).vertices], transform=axes.transData))
    axes.plot(*electrodes.T, "k.", markersize=4, clip_on=False)
    low, high = outline.min(axis=0), outline.max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")


def _section(site: Site, colours: Array, title: str) -> tuple[Any, list[Any]]:
    across, up = np.ptp(site.outline, axis=0)
    room = WIDTH - LEFT - RIGHT
    height = float(np.clip(room * up / across, 2.2, 6.0))
    canvas, panels = _panels([height], width=LEFT + RIGHT + min(room, height * across / up))
    paint(panels[0], site.corners, colours, site.outline, site.electrodes)
    is_ring = site.surveyed.all()
    panels[0].set(
        title=title, xlabel="x (m)" if is_ring else "distance (m)", ylabel="y (m)" if is_ring else "elevation (m)"
    )
    if (stretch := height / (room * up / across)) > 1.5:
        panels[0].set(aspect="auto", title=f"{title}, heights stretched {stretch:.1f} times")
    return canvas, panels


def _slices(site: Site, colours: Array, title: str) -> tuple[Any, list[Any]]:
    extent, room = np.ptp(site.outline, axis=0), (WIDTH - RIGHT) / 2 - LEFT
    top, bottom = site.electrodes[:, 2].max(), site.outline[:, 2].min()
    shares = SLICES if site.is_on_the_surface else (0.1, 0.3, 0.5, 0.7)
    logarithms = np.log(site.result.arrays["resistivity"])
    strangest = np.argmax(site.prominence * (logarithms - np.average(logarithms, weights=site.prominence)) ** 2)
    low, high = site.electrodes.min(axis=0), site.electrodes.max(axis=0)
    # A cut along the very rim would show little. The odd figure keeps it off the cells' faces.
    middle = np.clip(site.corners[strangest].mean(axis=0), low + 0.203 * (high - low), high - 0.203 * (high - low))
    cuts = [*((2, top - share * (top - bottom)) for share in shares), (1, middle[1]), (0, middle[0])]
    shapes = [extent[1] / extent[0]] * 2 + [extent[2] / extent[:2].min()]
    canvas, panels = _panels([float(np.clip(room * shape, 1.0, 3.2)) for shape in shapes], columns=2)
    for axes, (axis, level) in zip(panels, cuts, strict=True):
        cells, polygons = site.cut(axis, level)
        paint(axes, polygons, colours[cells], *(np.delete(some, axis, 1) for some in (site.outline, site.electrodes)))
        across, up = (f"{name} (m)" for name in "xyz".replace("xyz"[axis], ""))
        digits = max(0, 1 - int(np.floor(np.log10(site.spacing))))
        axes.set(title=f"{title} at {'xyz'[axis]} = {level:.{digits}f}", xlabel=across, ylabel=up)
        axes.locator_params("x", nbins=4)
    return canvas, panels


def colours_of(scale: Scale, values: Array, strength: Array | float = 1.0) -> Array:
    look = scale.look
    return 1 - np.reshape(strength, (-1, 1)) * (1 - look["cmap"](look["norm"](np.ma.masked_invalid(values)))[:, :3])


def _image(site: Site, title: str, values: Array, scale: Scale, faded: bool = False) -> Any:
    colours = colours_of(scale, values, site.opacity if faded else 1.0)
    canvas, panels = (_section if site.corners.shape[2] == 2 else _slices)(site, colours, title)
    _add_bar(scale, panels[0], panels[-1], "both" if faded else "neither")
    return pixels_of(canvas)


def _pseudosections(site: Site, table: dict[str, Array], midpoints: Array, depths: Array, chosen: Colours) -> Any:
    measured, fitted = table["measured_apparent_resistivity"], table["fitted_apparent_resistivity"]
    scale = chosen.on(resistivity_scale("apparent resistivity (Ω m)", measured))
    misfit = 100 * (fitted / np.where(measured == 0, np.nan, measured) - 1)
    most = max(float(np.nanquantile(np.abs(misfit), 0.98)), 0.1)
    signed = Scale("misfit (%)", -most, most, "coolwarm")
    canvas, panels = _panels([1.9] * 3)
    size = np.clip(72 * (WIDTH - LEFT - RIGHT) * site.spacing / np.ptp(site.outline[:, 0]), 3, 9)
    shown = {"measured": (measured, scale), "fitted": (fitted, scale), "fitted less measured": (misfit, signed)}
    for axes, (title, (values, own)) in zip(panels, shown.items(), strict=True):
        axes.scatter(midpoints[:, 0], depths, size**2, colours_of(own, values), marker="s", linewidths=0)
        axes.set(title=title, ylabel="median depth (m)", ylim=(1.06 * depths.max(), 0))
        axes.set_xlim(site.outline[:, 0].min(), site.outline[:, 0].max())
    panels[-1].set_xlabel("distance (m)")
    _add_bar(scale, panels[0], panels[1], "both")
    _add_bar(signed, panels[2], panels[2], "both")
    return pixels_of(canvas)


def pictures(site: Site, chosen: Colours) -> Iterator[tuple[str, Any]]:
    """Yield the name of each picture's file, and its RGB bytes."""
    arrays, table = site.result.arrays, site.result.survey
    resistivity = arrays["resistivity"]
    scale = chosen.on(resistivity_scale("resistivity (Ω m)", resistivity, site.prominence))
    yield "conductivity", _image(site, "resistivity", resistivity, scale, faded=True)
    if "sensitivity" in arrays:
        yield (
            "sensitivity",
            _image(site, "sensitivity", arrays["sensitivity"], Scale("0 unseen, 1 well seen", 0, 1, "cividis")),
        )
    if ((deviations := arrays.get("uncertainty", np.zeros(1))) > 0).any():
        known = np.where(deviations > 0, deviations, np.nan)
        scale = Scale.spanning("deviation of ln ρ", known[site.surveyed], colours="magma")
        yield "uncertainty", _image(site, "uncertainty", known, replace(scale, logarithmic=scale.low > 0))
    has_readings = np.isfinite((table or {}).get("fitted_apparent_resistivity", np.nan)).any()
    if table and has_readings and site.pseudo and site.corners.shape[2] == 2:
        yield "pseudosection", _pseudosections(site, table, *site.pseudo, chosen)
