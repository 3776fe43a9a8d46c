"""What each picture shows, apart from how it is drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError, suggestion
from rbl_fenicsx.io.results.field_site import Site
from rbl_fenicsx.io.results.stored import StoredResult, numbered, of_image
from rbl_fenicsx.plot.field_pictures import resistivity_scale
from rbl_fenicsx.plot.scales import AS_FOUND, Colours, Scale

VIEWS = ("conductivity", "state", "sensitivity", "uncertainty")
MOST_EXPERIMENTS = 6
MOST_MARKS = 1_000  # sensors; more would hide the image
STRONG = 0.5  # of the largest change: from here on a cell belongs to a body
MOST_PLACES = 1_000  # in a body, all of whose pairs are compared to find its middle


@dataclass(frozen=True, eq=False)
class Panel:
    """Values on the cells, at the nodes or at sensors.

    Attributes:
        place: "cells", "nodes", or the sensors' positions.
        solid: In 3D, the cells to show whole in place of slices.
    """

    title: str
    values: Array
    place: str | Array
    scale: Scale
    solid: Any = None


@dataclass(frozen=True, eq=False)
class Figure:
    """Rows of panels on one mesh.

    Attributes:
        outline: The edges of the observed region, unless all or nothing is observed.
        focus: In 3D, the point that the slices pass through.
        labels: The numbers of electrodes, and where to write them.
    """

    grid: Any
    dimension: int
    rows: list[list[Panel]]
    outline: Any = None
    sensors: Array = field(default_factory=lambda: np.zeros((0, 3)))
    focus: Array = field(default_factory=lambda: np.zeros(3))
    labels: Sequence[tuple[str, Array]] = ()

    @property
    def is_flat(self) -> bool:
        """Whether it is seen from above. A surface in space is not, and neither is it cut as a solid is."""
        return self.dimension < 3 and np.ptp(self.grid.bounds[4:]) <= 1e-9 * self.grid.length

    def mesh_with(self, panel: Panel) -> Any:
        """Return a copy of the mesh that carries the panel's values as "values", unless they are at sensors."""
        mesh = self.grid.copy(deep=False)
        mesh.clear_data()
        if isinstance(panel.place, str):
            (mesh.cell_data if panel.place == "cells" else mesh.point_data)["values"] = panel.values
        return mesh


class _SurveyedPart(StoredResult):
    """A field result without its padding."""

    @cached_property
    def grid(self) -> Any:
        return super().grid.extract_cells(Site(self).surveyed)


@dataclass(frozen=True)
class _OneImage(StoredResult):
    """A Parameter, with its arrays under the names that the conductivity has."""

    name: str = "conductivity"
    positive: bool = True

    @cached_property
    def grid(self) -> Any:
        grid = super().grid
        for array in ("conductivity", "start", "truth", "subdomain", "sensitivity", "uncertainty"):
            if of_image(self.name, array) in grid.cell_data:
                grid.cell_data[array] = grid.cell_data[of_image(self.name, array)]
            elif self.name != "conductivity" and array in grid.cell_data:  # a capacity has no truth beside σ's
                grid.cell_data.remove(array)
        return grid


def _images(result: StoredResult) -> list[StoredResult]:
    own: list[StoredResult] = [_OneImage(result.folder, **image) for image in result.summary.get("images", ())]
    return own or [_SurveyedPart(result.folder) if result.is_of_the_field else result]


def _name_and_sign(result: StoredResult) -> tuple[str, bool]:
    return (result.name, result.positive) if isinstance(result, _OneImage) else ("conductivity", True)


def surface_of(cells: Any) -> Any:
    import pyvista

    # From 0.47 on PyVista has a choice of algorithms, and warns unless one is named.
    return cells.extract_surface(**{"algorithm": "dataset_surface"} if pyvista.version_info >= (0, 47) else {})


def edges_of(cells: Any, dimension: int) -> Any:
    """Return the border of a plane region, or the sharp edges of a solid."""
    surface = surface_of(cells)
    if dimension == 3:  # DOLFINx orients cells either way, which would make every edge look sharp
        surface = surface.triangulate().compute_normals(consistent_normals=True)
    return surface.extract_feature_edges(
        40, feature_edges=dimension == 3, non_manifold_edges=False, manifold_edges=False
    )


def _sensor_points(sensors: dict[str, Array]) -> Array:
    return np.column_stack([sensors.get(axis, np.zeros_like(sensors["x"])) for axis in "xyz"])


def _electrode_labels(result: StoredResult) -> list[tuple[str, Array]]:
    """Put each number beside its electrode, away from the middle, unless an earlier one is in the way."""
    if result.electrodes is None:
        return []
    points, surveys, numbers = (
        _sensor_points(result.electrodes),
        *(result.electrodes[k] for k in ("survey", "electrode")),
    )
    extent = np.ptp(np.reshape(result.grid.bounds, (3, 2)), axis=1)
    outward = (points - result.grid.center) / np.where(extent > 0, extent, 1.0) + [0, 1e-9, 0]
    places = points + 0.045 * extent.max() * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    chosen: list[int] = []
    for index in range(len(places)):
        is_clear = np.linalg.norm(places[chosen] - places[index], axis=1) > 0.07 * extent.max()
        chosen += [index] * bool(is_clear.all())
    several = len(set(surveys[chosen])) > 1
    return [(f"{surveys[i]:.0f}:" * several + f"{numbers[i]:.0f}", places[i]) for i in chosen]


def _change(result: StoredResult) -> Array:
    """Return how far each cell's conductivity has moved, beyond the common factor."""
    cells = result.grid.cell_data
    values, start = np.asarray(cells["conductivity"]), np.asarray(cells["start"])
    change = np.log(values / start) if _name_and_sign(result)[1] else values - start
    return change - np.median(change)


def middle_of_strongest(places: Array, change: Array, sizes: Array) -> int:
    """Return the place at the heart of the main body. The largest change itself is often a stray cell at its rim."""
    strong = np.flatnonzero(change >= STRONG * change.max())
    strong = strong[np.linspace(0, len(strong) - 1, min(len(strong), MOST_PLACES)).astype(int)]
    squares = np.sum((places[strong, None] - places[strong]) ** 2, axis=2)
    pull = (change * sizes)[strong] / (squares + (squares.mean() / 20 or 1.0))
    return int(strong[pull.sum(axis=1).argmax()])


def _figure(result: StoredResult, rows: list[list[Panel]], marks: bool = True) -> Figure:
    grid, dimension = result.grid, result.summary["dimension"]
    outline, observed = None, grid.cell_data.get("observed")
    if marks and observed is not None and not observed.all() and dimension > 1:
        outline = edges_of(grid.extract_cells(observed > 0), dimension)
    sensors = _sensor_points(result.sensors) if marks and result.sensors else np.zeros((0, 3))
    sensors = sensors if len(sensors) <= MOST_MARKS else sensors[:0]
    if marks and result.electrodes:
        sensors = np.vstack([sensors, _sensor_points(result.electrodes)])
    focus = np.array(grid.center)
    if dimension == 3 and np.ptp(change := np.abs(_change(result))) > 1e-9:
        sizes = np.abs(grid.compute_cell_sizes(length=False, area=False).cell_data["Volume"])
        cell = grid.get_cell(middle_of_strongest(grid.cell_centers().points, change, sizes))
        # Off the nodes, so that a slice never lies in the cells' faces.
        focus = (np.array([0.31, 0.27, 0.23, 0.19]) @ cell.points[[0, 1, 2, -1]] + np.array(cell.center)) / 2
    return Figure(grid, dimension, rows, outline, sensors, focus, _electrode_labels(result) if marks else ())


def _conductivity_panels(result: StoredResult) -> list[Panel]:
    cells = result.grid.cell_data
    if "resistivity" in cells:
        values = np.asarray(cells["resistivity"])
        return [Panel("reconstruction", values, "cells", resistivity_scale("resistivity", values))]
    titles = {"start": "start", "conductivity": "reconstruction", "truth": "truth"}
    arrays = {title: np.asarray(cells[name]) for name, title in titles.items() if name in cells}
    name, positive = _name_and_sign(result)
    scale = Scale.spanning(name, *arrays.values(), positive=positive)
    panels = [Panel(title, values, "cells", scale) for title, values in arrays.items()]
    change = np.abs(_change(result))
    if result.summary["dimension"] == 3 and change.max() > 1e-9:
        solid = change >= STRONG * change.max()
        panels.append(Panel("largest changes", arrays["reconstruction"], "cells", scale, solid))
    return panels


def _image_panel(result: StoredResult) -> Panel:
    return next(panel for panel in _conductivity_panels(result) if panel.title == "reconstruction")


def _state_count(result: StoredResult) -> int:
    return result.summary["experiments"] + (int(result.electrodes["survey"].max()) if result.electrodes else 0)


def _state_rows(result: StoredResult) -> list[list[Panel]]:
    count, width = _state_count(result), result.summary.get("components", 1)
    pairs = [(e, None if width == 1 else c) for e in range(1, count + 1) for c in range(width)]
    rows = (_state_panels(result, *pair) for pair in pairs)
    return list(islice(filter(None, rows), MOST_EXPERIMENTS))


def _state_panels(result: StoredResult, experiment: int, component: int | None) -> list[Panel]:
    count, end = _state_count(result), "" if component is None else f"_{component}"
    nodes = {name.removesuffix(end): array for name, array in result.grid.point_data.items() if name.endswith(end)}
    if not nodes:
        return []
    state = np.asarray(nodes[numbered("state", experiment, count)])
    if (survey := experiment - result.summary["experiments"]) > 0:
        scale = Scale.spanning("u", state, -state, colours="RdBu_r")
        return [Panel(f"first injection of survey {survey}", state, "nodes", scale)]
    place: str | Array = "nodes"
    if numbered("data", experiment, count) in nodes or result.sensors is None:
        data, misfit = (np.asarray(nodes[numbered(name, experiment, count)]) for name in ("data", "misfit"))
    else:
        own = (result.sensors["experiment"] == experiment) & (result.sensors.get("component") == component)
        place, data, misfit = (
            _sensor_points(result.sensors)[own],
            result.sensors["data"][own],
            result.sensors["misfit"][own],
        )
    if component is not None and not np.isfinite(data).any():
        return []
    suffix = ("" if component is None else f"[{component}]") + ("" if count == 1 else f" {experiment}")
    scale = Scale.spanning(f"u{suffix}", state, data, colours="inferno")
    signed = Scale.spanning(f"state - data{suffix}", misfit, -misfit, colours="RdBu_r")
    return [
        Panel(f"state{suffix}", state, "nodes", scale),
        Panel(f"data{suffix}", data, place, scale),
        Panel(f"misfit{suffix}", misfit, place, signed),
    ]


def available_views(result: StoredResult) -> list[str]:
    cells = (_images(result)[0] if result.summary.get("images") else result).grid.cell_data
    return [view for view in VIEWS if view == "state" or (view in cells and np.isfinite(cells[view]).any())]


def _uncertainty_panels(result: StoredResult) -> list[Panel]:
    deviations = np.asarray(result.grid.cell_data["uncertainty"])
    known = np.where(np.isfinite(deviations) & (deviations > 0), deviations, np.nan)
    name, positive = _name_and_sign(result)
    scale = Scale.spanning(f"deviation of ln({name})" if positive else f"deviation of {name}", known, colours="magma")
    scale = replace(scale, logarithmic=scale.low > 0)
    return [_image_panel(result), Panel("uncertainty", known, "cells", scale)]


def _sensitivity_panels(result: StoredResult) -> list[Panel]:
    seen, image = np.asarray(result.grid.cell_data["sensitivity"]), _image_panel(result)
    trusted = np.where(seen >= result.summary["unseen_below"], image.values, np.nan)
    least = float(min(seen.min(), 0.95)) if seen.min() > 0.5 else 0.0  # where all is well seen, show what differs
    panels = [Panel("sensitivity", seen, "cells", Scale("0 unseen, 1 well seen", least, 1.0, "cividis"))]
    return [*panels, Panel(f"{image.scale.label} where it is seen", trusted, "cells", image.scale)]


def _coloured(panels: list[Panel], image: Scale, chosen: Colours) -> list[Panel]:
    return [replace(panel, scale=chosen.on(image)) if panel.scale == image else panel for panel in panels]


def figure(result: StoredResult, view: str, chosen: Colours = AS_FOUND) -> Figure:
    """A Parameter's name is a view too."""
    images = _images(result)
    if named := [image for image in images if _name_and_sign(image)[0] == view]:
        images, view = named, "conductivity"
    if view not in available_views(result):
        raise InputError(
            f'this result has no view "{view}".{suggestion(view, VIEWS)} Use one of {available_views(result)}.'
        )
    if view == "state":
        return _figure(images[0], _state_rows(images[0]), marks=False)
    panels = {
        "conductivity": _conductivity_panels,
        "uncertainty": _uncertainty_panels,
        "sensitivity": _sensitivity_panels,
    }
    rows = [_coloured(panels[view](image), _image_panel(image).scale, chosen) for image in images]
    return _figure(images[0], rows)


def frames(result: StoredResult, chosen: Colours = AS_FOUND) -> Iterator[Figure]:
    (steps, iterates), images = result.iterates, _images(result)
    shown = [(image.grid.cell_data["subdomain"], *_name_and_sign(image)) for image in images]
    scales = [Scale.spanning(name, iterates[:, np.unique(own)].ravel(), positive=sign) for own, name, sign in shown]
    scales = [(chosen.of_the_inverse() if result.is_of_the_field else chosen).on(scale) for scale in scales]
    still = _figure(images[0], [])
    for step, values in zip(steps, iterates, strict=True):
        pairs = zip(shown, scales, strict=True)
        yield replace(
            still, rows=[[Panel(f"step {step:,}", values[own], "cells", scale) for (own, *_), scale in pairs]]
        )
