"""Bisecting a box until its cells are small near given points, and have a node on each."""

import itertools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.compat import entities_to_geometry
from rbl_fenicsx.fem.geometry.meshing import MeshArrays, distribute

SIMPLEX = {2: "triangle", 3: "tetrahedron"}
LEAST_VOLUME = 0.2  # share that a cell keeps when the box is bent and nodes are moved, or else it is divided
MOST_ROUNDS = 120  # three rounds halve a cell, and double precision ends before forty halvings
# By dimension: the longest edge at an electrode in spacings, and its growth with the distance.
EDGE = {2: 0.4, 3: 0.6}
GROWTH = {2: 0.45, 3: 0.9}

Check = Callable[[int], None]


def bricks(centre: Array, side: float, half: bool) -> tuple[Array, Indices]:
    """Return the simplices of the cubes that meet at `centre`, mirror images of one another; or of the lower half."""
    dimension = len(centre)
    paths = [
        np.cumsum([np.zeros(dimension), *(np.diag(signs)[list(order)])], axis=0)
        for signs in itertools.product((-1, 1), repeat=dimension)
        for order in itertools.permutations(range(dimension))
        if signs[-1] < 0 or not half
    ]
    corners, cells = np.unique(np.concatenate(paths) + 0.0, axis=0, return_inverse=True)
    return centre + side * corners, cells.reshape(-1, dimension + 1)


def _volumes(corners: Array) -> Array:
    return np.linalg.det(corners[:, 1:] - corners[:, :1])


def graded(
    coarse: tuple[Array, Indices],
    longest_edge: Callable[[Array], Array],
    bend: Callable[[Array], Array],
    check: Check,
) -> tuple[Array, Array, Indices]:
    """Return the nodes before and after `bend`, and the cells. Local to this rank.

    Args:
        longest_edge: What is allowed about given points of the unbent box.
        bend: Takes all nodes to their final places. A cell that it squashes is divided.
        check: Sees each count of cells.
    """
    dimension = coarse[0].shape[1]
    msh = distribute(MPI.COMM_SELF, MeshArrays(SIMPLEX[dimension], 1, *coarse)).mesh
    for _ in range(MOST_ROUNDS):
        topology, nodes = msh.topology, msh.geometry.x[:, :dimension]
        check(count := topology.index_map(dimension).size_local)
        topology.create_entities(1)
        for pair in ((1, dimension), (dimension, 1), (dimension, dimension)):
            topology.create_connectivity(*pair)
        ends = nodes[entities_to_geometry(msh, 1, np.arange(topology.index_map(1).size_local, dtype=np.int32))]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        marked = np.flatnonzero(lengths > longest_edge(ends.mean(axis=1)))
        if not len(marked):
            cells = entities_to_geometry(msh, dimension, np.arange(count, dtype=np.int32))
            bent = bend(nodes)
            shares = _volumes(bent[cells]) / _volumes(nodes[cells])
            edges = topology.connectivity(dimension, 1).array.reshape(count, -1)
            edges = edges[shares / np.median(shares) < LEAST_VOLUME]  # bending may mirror all of them
            if not len(edges):
                return nodes.copy(), bent, cells
            marked = np.unique(edges[np.arange(len(edges)), lengths[edges].argmax(axis=1)])
        msh = mesh.refine(msh, marked.astype(np.int32))[0]
    raise InputError("no mesh could be fitted to these electrodes. Check their positions, or give a mesh of your own.")


def edge_limit(points: Array, at_points: Array, growth: float) -> Callable[[Array], Array]:
    """Return a limit that is `at_points` there, and grows with the distance; twice as fast once past their spread."""
    tree, spread = KDTree(points), np.ptp(points, axis=0).max()

    def limit(places: Array) -> Array:
        distances, nearest = tree.query(places, k=2)
        return (at_points[nearest] + growth * (distances + np.maximum(distances - spread, 0))).min(axis=1)

    return limit


def block_middles(corners: Array, low: Array, side: float) -> Array:
    """Halve the box that was bisected for as long as that cuts no cell. Return the middle of each cell's part.

    Such blocks lie in level layers, where single cells would show an interface as a row of teeth.
    """
    first, last, margin = corners.min(axis=1), corners.max(axis=1), 1e-9 * np.ptp(corners, axis=1)
    sizes = np.full(first.shape, float(side))
    middles = low + sizes * (np.floor((corners.mean(axis=1) - low) / side) + 0.5)
    while True:
        blocks = np.unique(middles, axis=0, return_inverse=True)[1].ravel()
        cuts = (first + margin < middles) & (middles < last - margin)
        is_free = np.column_stack([np.bincount(blocks, cut) == 0 for cut in cuts.T])[blocks]
        if not is_free.any():
            return middles
        sizes = np.where(is_free, sizes / 2, sizes)
        middles = middles + is_free * np.sign(first + last - 2 * middles) * sizes / 2
