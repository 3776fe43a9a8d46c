"""A graded, padded mesh with a node on every electrode."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import get_args

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.electrode_arrays import is_remote
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.meshing import MeshArrays, TagLayer, distribute
from rbl_fenicsx.io.account import counted
from rbl_fenicsx.io.meshes.mesh_file import size_check
from rbl_fenicsx.parallel import on_root
from rbl_fenicsx.surveys.assembly import LARGEST_STATE
from rbl_fenicsx.surveys.ground.arrangement import Body, Choices, arrange, heights, shared_places, spacings
from rbl_fenicsx.surveys.ground.closed import column, disc
from rbl_fenicsx.surveys.ground.grading import EDGE, GROWTH, SIMPLEX, Check, block_middles, bricks, edge_limit, graded

DEGREE = 2  # for the same unknowns, several times as accurate beside a point electrode as degree 1
FAR = "far"
# In spreads of the electrodes. A dipole's potential falls off as 1/r², and a pole's only as 1/r.
PADDING, POLE_PADDING = 10.0, 100.0
# By dimension: the depth in spacings of the first row of cells, which follows u at an electrode best with square
# ones; and the height of the others over their width. Volumes cost more.
FIRST_ROW, FLATNESS = {2: 0.25, 3: 0.5}, {2: 0.3, 3: 0.5}
LAYERED_DEPTH = 0.15  # in spreads, about the median depth of the widest readings
USUAL_WAVENUMBERS = 10
# By dimension, the share of a survey's largest state that layers may take. They triple a line's cells, and so cost it
# gigabytes; an area's grow by half, and go only where they would get it refused.
LAYERED_SHARE = {2: 0.25, 3: 1.0}


class Ground(Domain):
    """A mesh that was made around electrodes.

    Attributes:
        electrodes: Their positions in the mesh's coordinates.
        notes: What was assumed about them, and what was moved.
        unlayered: Makes the mesh without thin layers, if it has any. Release 0.3 stored its runs on that one.
    """

    def __init__(self, domain: Domain, electrodes: Array, notes: list[str]) -> None:
        super().__init__(domain.mesh, domain.groups)
        self.electrodes, self.notes = electrodes, notes
        self.unlayered: Callable[[], Ground] | None = None

    def affordable(self, refinements: int = 0) -> "Ground":
        """Return it without its layers if they would make the survey too large, and else itself. Collective."""
        nodes = 2 * self.global_cell_count * 2 ** (self.dimension * refinements)  # at most, for degree 2
        numbers = len(self.electrodes) * (USUAL_WAVENUMBERS if self.profile else 1) * nodes
        if self.unlayered is None or numbers <= LAYERED_SHARE[self.dimension] * LARGEST_STATE:
            return self
        plain = self.unlayered()
        plain.notes.append("no thin layers, since the survey is large")
        return plain


def _knots(values: Array, unit: float) -> tuple[Array, Array]:
    """Return some of the values, and multiples of `unit` that are about as far apart. The highest goes to zero."""
    kept = [values.max()]
    for value in np.unique(values)[::-1]:
        kept += [value] * bool(kept[-1] - value > 0.8 * unit)
    steps = np.round(-np.diff(kept) / unit)
    return np.array(kept[::-1]), -unit * np.cumsum([0, *steps])[::-1]


def _stretched(points: Array, old: list[Array], new: list[Array]) -> Array:
    """Take the knots of each axis from `old` to `new`, and shift what lies beyond them."""
    return points + np.column_stack([np.interp(x, a, b - a) for x, a, b in zip(points.T, old, new, strict=True)])


def _layers(unit: float, spread: float, dimension: int) -> tuple[Array, Array]:
    """Return `_knots` of the depth that flatten the cells under a survey, which tells depths better than places."""
    thicknesses = np.array([0, FIRST_ROW[dimension] * unit, max(LAYERED_DEPTH * spread, 2 * unit)])
    return -np.cumsum(thicknesses)[::-1], -np.cumsum(thicknesses / [1, 1, FLATNESS[dimension]])[::-1]


def _grid_axes(points: Array) -> Array:
    """Return as rows the axes along which most neighbours lie, so that a grid at any bearing meets the nodes."""
    axes = np.eye(points.shape[1])
    if len(axes) == 3:
        steps = (points[KDTree(points).query(points, k=2)[1][:, 1]] - points) @ [1, 1j, 0]
        angle = np.angle(np.sum(steps**4 / np.maximum(np.abs(steps), 1e-30) ** 4)) / 4
        axes[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return axes


def _half_space(points: Array, surface: Array, padding: float, layered: bool, check: Check) -> tuple[MeshArrays, Array]:
    """Grade a level box whose lattice is stretched to meet most electrodes, and lift it to the surface.

    Return also the cells' `block_middles` and centroids in that box.
    """
    dimension, axes = points.shape[1], _grid_axes(points)
    origin = np.append(points[0, :-1], 0.0)
    level = (points - origin) @ axes.T
    level[:, -1] -= heights(surface, points[:, :-1])
    buried = level[:, -1] < -1e-3 * spacings(points)
    level[~buried, -1] = 0.0
    unit = float(np.median(spacings(level)))
    real, lattice = map(list, zip(*(_knots(np.append(x, 0.0), unit) for x in level.T), strict=True))
    targets = _stretched(level, real, lattice)
    if layered := layered and not buried.any():
        real[-1], lattice[-1] = _layers(unit, np.ptp(targets[~is_remote(points)], axis=0).max(), dimension)
    reach = padding * np.ptp(targets[~is_remote(points)], axis=0).max() + np.ptp(targets, axis=0).max()
    side = unit * 2 ** np.ceil(np.log2(reach / unit))
    centre = np.append(unit * np.round(np.median(targets[:, :-1], axis=0) / unit), 0.0)

    def bend(nodes: Array) -> Array:
        bent = _stretched(nodes, lattice, real) @ axes + origin
        bent[:, -1] += heights(surface, bent[:, :-1])
        for chosen, candidates in ((~buried, nodes[:, -1] == 0), (buried, nodes[:, -1] < 0)):
            nearest = KDTree(nodes[candidates]).query(targets[chosen])[1]
            bent[np.flatnonzero(candidates)[nearest]] = points[chosen]
        return bent

    # Between boreholes the data resolve as much far from the electrodes as near them.
    growth = GROWTH[dimension] * (0.7 if buried.any() else 1)
    near = edge_limit(targets, EDGE[dimension] * np.minimum(spacings(targets), unit), growth)

    def limit(places: Array) -> Array:
        depths = _stretched(places[:, -1:], lattice[-1:], real[-1:]) if layered else places[:, -1:]
        return near(np.hstack([places[:, :-1], depths]))

    nodes, bent, cells = graded(bricks(centre, side, half=True), limit, bend, check)
    facets = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(dimension + 1)])
    far = facets[(np.abs(nodes[facets].mean(axis=1) - centre) > (1 - 1e-9) * side).any(axis=1)]
    layer = TagLayer(dimension - 1, far, np.ones(len(far), dtype=np.int32))
    arrays = MeshArrays(SIMPLEX[dimension], 1, bent, cells.astype(np.int64), [layer], {(dimension - 1, 1): FAR})
    return arrays, np.array([block_middles(nodes[cells], centre - side, side), nodes[cells].mean(axis=1)])


def mesh_around(
    comm: MPI.Comm,
    positions: Array,
    said: Choices,
    poles: bool,
    check: Callable[[int, str], None] = lambda cells, cell_type: None,
    layered: bool = True,
) -> Ground:
    """Collective. The mesh is made on rank 0, and so does not depend on the ranks.

    Unless it is `layered`, it is that of release 0.3.
    """

    def make() -> tuple[MeshArrays, Array, list[str], Array | None]:
        kept, rows = shared_places(positions)
        found = arrange(positions[kept], said._replace(buried=None if said.buried is None else said.buried[kept]))

        def count(cells: int) -> None:
            check(cells, SIMPLEX[found.points.shape[1]])

        blocks = None
        if found.surface is not None:
            arrays, blocks = _half_space(
                found.points, found.surface, POLE_PADDING if poles else PADDING, layered, count
            )
        else:
            arrays = column(found.points, found.axis, found.ends, count) if found.ends else disc(found.points, count)
        shared = [f"{counted(np.sum(np.bincount(rows) > 1), 'shared electrode')}"] * (len(kept) < len(rows))
        return arrays, found.points[rows], found.notes + shared, blocks

    made = on_root(comm, make)
    empty, points, notes, blocks = comm.bcast(made and (made[0].without_rows(), *made[1:]))
    ground = Ground(distribute(comm, made[0] if made else empty), points, notes)
    ground.profile = said.profile is not False if ground.dimension == 2 else None
    if layered and blocks is not None:
        ground.blocks, ground.lattice = blocks[:, ground.cell_keys]
        ground.unlayered = partial(mesh_around, comm, positions, said, poles, check, layered=False)
    return ground.affordable()


def ground_mesh(
    positions: ArrayLike,
    *,
    body: Body | None = None,
    profile: bool | None = None,
    surface: float | None = None,
    ends: Sequence[float] | None = None,
    poles: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Ground:
    """Mesh the ground around electrodes, for elements of degree 2.

    Args:
        positions: Rows of distance and elevation, or of x, y and z.
        body: "ground", "ring" for the section inside the electrodes, or "column" for the body inside stacked rings.
            By default a ring is closed, and all else is ground.
        profile: True lays even a bent line straight. False asks for the plane model in place of 2.5D.
        surface: The elevation of level ground over buried electrodes.
        ends: Where a column ends, along its axis.
        poles: Some readings use an electrode at infinity, so the mesh reaches much further. Hold "far" at 0.
        comm: The ranks that share the mesh.

    Returns:
        What `Problem` and `simulate` take as a mesh. Its `electrodes` are the positions to give to `Survey`, its
        `mesh` is the DOLFINx mesh, and the boundary group "far" is where the ground is cut off.

    Example:
        On uniform ground, a Wenner array of spacing a reads ρ/(2πa):

        >>> ground = rbl.ground_mesh([[2.0 * i, 0.0] for i in range(8)])
        >>> plan = rbl.Survey(ground.electrodes, data=rbl.Readings.from_table(8, [[3, 6, 4, 5]]))
        >>> (readings,) = rbl.simulate(ground, plan, conductivity=0.01, degree=2)
        >>> print(f"{2 * np.pi * 2.0 * readings.voltages[0]:.0f} Ω m")
        100 Ω m
    """
    if body not in (None, *get_args(Body)):
        raise InputError(f'body = {body!r} is not offered. Give "ground", "ring" or "column", or leave it out.')
    try:
        points = np.array(positions, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the electrodes' positions are no table of numbers. Give a row for each electrode.") from None
    said = Choices(body, profile, surface, None if ends is None else tuple(ends))
    return mesh_around(comm, points, said, poles, size_check(comm, DEGREE))
