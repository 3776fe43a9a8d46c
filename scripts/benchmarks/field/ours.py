"""Our side: the whole command on a file of readings, and its section beside pyGIMLi's."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from rbl_fenicsx.io.results.field_site import Site
from rbl_fenicsx.io.results.stored import StoredResult
from rbl_fenicsx.plot.field_pictures import colours_of, paint, resistivity_scale

from ..running import run
from .peer import cpu_seconds


def is_chosen(name: str) -> bool:
    """RBL_FIELD_ONLY may list parts of the cases' names, with commas between them."""
    return any(part in name for part in os.environ.get("RBL_FIELD_ONLY", "").split(","))


def solved(path: Path, out: Path, *settings: str) -> tuple[Site, float, float]:
    """Return the result, and the CPU seconds and megabytes of the whole process. Like pyGIMLi's, it draws nothing."""
    words, megabytes = [word for setting in settings for word in ("--set", setting)], list[float]()
    seconds = cpu_seconds(lambda: megabytes.extend(run("solve", path, "--out", out, "--no-plot", *words)))
    return Site(StoredResult(out)), seconds, megabytes[0]


def values_at(points: np.ndarray, corners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Read an image on triangles, each point in the cell that holds it."""
    near = KDTree(corners.mean(axis=1)).query(points, k=24)[1]
    sides = np.swapaxes(corners[near][:, :, 1:] - corners[near][:, :, :1], 2, 3)
    shares = np.linalg.solve(sides, (points[:, None] - corners[near][:, :, 0])[..., None])[..., 0]
    inside = np.minimum(shares.min(axis=2), 1 - shares.sum(axis=2))
    return values[near[np.arange(len(points)), inside.argmax(axis=1)]]


def save_side_by_side(path: Path, site: Site, others: dict[str, dict[str, Any]]) -> None:
    """Each of `others` has "corners" and "resistivity". A volume is cut along its middle line."""
    ours, strength, corners = site.result.arrays["resistivity"], site.opacity, site.corners
    shown = {name: (other["corners"], other["resistivity"], 1.0) for name, other in others.items()}
    axes = [0, -1]
    if corners.shape[2] == 3:
        level = site.electrodes[:, 1].mean() + 0.01 * site.spacing
        cells, corners = site.cut(1, level)
        ours, strength = ours[cells], strength[cells]
        for name, (bricks, values, _) in shown.items():
            crossed = (bricks[:, :, 1].min(axis=1) < level) & (level < bricks[:, :, 1].max(axis=1))
            shown[name] = bricks[crossed][:, [0, 1, 5, 4]][:, :, axes], values[crossed], 1.0
    scale = resistivity_scale("resistivity (Ω m)", np.concatenate([values for _, values, _ in shown.values()]))
    shown = {"rbl-fenicsx": (corners, ours, strength), **shown}
    canvas = Figure(figsize=(5.5 * len(shown), 2.6), layout="constrained")
    for panel, (name, (polygons, values, faded)) in zip(canvas.subplots(1, len(shown)), shown.items(), strict=True):
        paint(panel, polygons, colours_of(scale, values, faded), site.outline[:, axes], site.electrodes[:, axes])
        panel.set(title=f"{path.stem}: {name}", aspect="auto")
    scale.add_bar(canvas, ScalarMappable(**scale.look), ax=canvas.axes)
    path.parent.mkdir(exist_ok=True)
    canvas.savefig(path, dpi=100)
