"""The part of the ground that a survey has seen, and cuts through its cells."""

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.electrode_arrays import is_remote, pseudo_positions
from rbl_fenicsx.io.results.stored import StoredResult, csv_bytes

REACH = 1.5  # median depths, above which some three quarters of a reading arise
FAINTEST = 0.12  # the opacity of what is not seen at all
# By VTK's code of a cell of degree 1 or 2.
_CORNERS = {5: 3, 22: 3, 69: 3, 9: 4, 28: 4, 70: 4, 10: 4, 24: 4, 71: 4}
_TETRAHEDRON_EDGES = np.array(np.triu_indices(4, 1)).T


class Site:
    """Attributes:
    corners: Of the cells, as [cell, corner, axis].
    electrodes: Those of all surveys, but for remote ones.
    """

    def __init__(self, result: StoredResult) -> None:
        self.result, arrays, dimension = result, result.arrays, result.summary["dimension"]
        nodes = arrays["connectivity"].reshape(len(arrays["types"]), -1)[:, : _CORNERS[int(arrays["types"][0])]]
        self.corners = arrays["points"].reshape(-1, 3)[nodes, :dimension]
        assert result.electrodes is not None
        self._all = np.column_stack([result.electrodes[axis] for axis in "xyz"[:dimension]])
        self._surveys = result.electrodes["survey"]
        self.electrodes = np.unique(self._all[~is_remote(self._all)], axis=0)
        self.spacing = float(np.median(KDTree(self.electrodes).query(self.electrodes, k=2)[0][:, 1]))

    @cached_property
    def is_on_the_surface(self) -> bool:
        """Whether no electrode lies under another, as in a borehole or a ring."""
        plan, up = self.electrodes[:, :-1], self.electrodes[:, -1]
        runs, neighbours = KDTree(plan).query(plan, k=2)
        return bool(np.mean(np.abs(np.diff(up[neighbours]))[:, 0] > 2 * runs[:, 1]) < 0.1)

    @cached_property
    def pseudo(self) -> tuple[Array, Array] | None:
        """Each reading's midpoint and median depth, if those mean something."""
        table = self.result.survey
        if table is None or not self.is_on_the_surface or not np.isfinite(table.get("a", np.nan)).all():
            return None
        abmn = np.column_stack([table[role] for role in "abmn"]).astype(int)
        before = np.searchsorted(self._surveys, table["survey"])[:, None]
        return pseudo_positions(self._all, np.where(abmn > 0, abmn + before, 0))

    @cached_property
    def outline(self) -> Array:
        """Points whose convex hull is the surveyed part."""
        axes, low, high = np.eye(self.corners.shape[2]), self.electrodes.min(axis=0), self.electrodes.max(axis=0)
        if self.pseudo is None:
            margin = max(self.spacing, 0.1 * (high - low).max())
            below = self.electrodes - self.is_on_the_surface * 0.25 * (high - low).max() * axes[-1]
        else:
            margin, reach = self.spacing / 2, REACH * self.pseudo[1][:, None]
            sideways = [sign * axis for sign in (-1, 1) for axis in axes[:-1] * (len(axes) == 2)]
            below = np.concatenate([self.pseudo[0] + reach * (side - axes[-1]) for side in sideways])
            below[:, :-1] = np.clip(below[:, :-1], low[:-1], high[:-1])
        points = (np.vstack([self.electrodes, below]) + margin * np.vstack([axes, -axes])[:, None]).reshape(
            -1, len(axes)
        )
        return points[ConvexHull(points - low).vertices]

    def covers(self, points: Array) -> Mask:
        planes = ConvexHull(self.outline - self.outline[0]).equations
        return ((points - self.outline[0]) @ planes[:, :-1].T + planes[:, -1] <= 0).all(axis=1)

    @cached_property
    def surveyed(self) -> Mask:
        """The cells that reach into the surveyed part."""
        inside = self.covers(self.corners.reshape(-1, self.corners.shape[2]))
        return inside.reshape(len(self.corners), -1).any(axis=1)

    @cached_property
    def opacity(self) -> Array:
        """How strongly to draw each cell. It falls where the run calls a cell barely seen, unless that is known."""
        arrays = self.result.arrays
        seen = arrays.get("sensitivity", np.full(len(self.corners), np.inf))
        seen = np.where((seen == 0) & (arrays["conductivity"] == arrays["start"]), np.inf, seen)
        return np.interp(seen, [0, self.result.summary.get("unseen_below") or 1.0], [FAINTEST, 1])

    @cached_property
    def prominence(self) -> Array:
        """How much each cell counts in a picture: by its width, so that neither the small nor the large prevail."""
        widths = np.ptp(self.corners, axis=1).max(axis=1)
        return widths * self.opacity**2 * (1e-12 + self.covers(self.corners.mean(axis=1)))

    def cut(self, axis: int, level: float) -> tuple[Indices, Array]:
        """Return the tetrahedra that a plane crosses, and their polygons in the other two axes."""
        heights = self.corners[:, :, axis] - level
        cells = np.flatnonzero((heights.min(axis=1) <= 0) & (heights.max(axis=1) > 0))
        first, second = np.moveaxis(heights[cells][:, _TETRAHEDRON_EDGES], 2, 0)
        crossed = (first > 0) != (second > 0)
        ends = np.delete(self.corners[cells], axis, axis=2)[:, _TETRAHEDRON_EDGES]
        share = (first / np.where(crossed, first - second, 1.0))[..., None]
        points = ends[:, :, 0] + share * (ends[:, :, 1] - ends[:, :, 0])
        # An edge that is not crossed repeats one that is.
        points = np.where(crossed[..., None], points, points[np.arange(len(cells)), crossed.argmax(axis=1), None])
        order = np.argsort(np.angle((points - points.mean(axis=1, keepdims=True)) @ [1, 1j]), axis=1)
        return cells, np.take_along_axis(points, order[..., None], axis=1)


def section_csv(site: Site) -> bytes:
    """Return the resistivity of each subdomain in the surveyed part, column by column."""
    image, dimension = site.result.table("conductivity.csv"), site.corners.shape[2]
    points = np.column_stack([image[axis] for axis in "xyz"[:dimension]])
    probes = (site.corners + site.corners.mean(axis=1, keepdims=True)).reshape(-1, dimension) / 2
    owners, inside = site.result.arrays["subdomain"].repeat(site.corners.shape[1]), site.covers(probes)
    counts, *sums = (np.bincount(owners, inside * each, len(points)) for each in (1, *probes.T))
    moved = ~site.covers(points) & (counts > 0)  # those that reach in from outside stand where they do so
    points[moved] = np.transpose(sums)[moved] / counts[moved, None]
    axes = "xyz" if dimension == 3 else "xy" if site.surveyed.all() else "xz"
    columns = dict(zip(axes, points.T, strict=True)) | {"resistivity": 1 / image["conductivity"]}
    if (site.result.folder / "sensitivity.csv").exists():
        columns["sensitivity"] = site.result.table("sensitivity.csv")["sensitivity"]
    order = np.lexsort([-points[:, -1], *np.round(points[:, :-1] / site.spacing, 6).T[::-1]])
    return csv_bytes(list(columns), np.column_stack(list(columns.values()))[order[site.covers(points)[order]]])
