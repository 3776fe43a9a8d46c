"""Closing seams: nodes that a file holds more than once."""

from typing import NamedTuple

import basix
import numpy as np
from scipy.spatial import KDTree

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.geometry.domain import format_point
from rbl_fenicsx.fem.geometry.joints import linked, rounding_gap


class Merged(NamedTuple):
    """What merging took away, and where one of the nodes was."""

    nodes: int = 0
    cells: int = 0
    place: str | None = None


def first_alike(rows: Indices) -> Indices:
    """Return for each row the first row that has the same entries in any order."""
    keys = np.sort(rows, axis=1)
    order = np.lexsort(keys.T)
    new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))[: len(rows)]
    first = np.empty(len(rows), dtype=np.int64)
    first[order] = order[new][np.cumsum(new) - 1]
    return first


def entities_of(cells: Indices, cell_type: str, dimension: int) -> Indices:
    """Return the vertices of the cells' edges or faces, cell by cell."""
    corners = np.array(basix.topology(basix.CellType[cell_type])[dimension])
    return cells[:, corners].reshape(-1, corners.shape[1])


def _distinct(rows: Indices) -> int:
    return int((first_alike(rows) == np.arange(len(rows))).sum())


def _first_copies(points: Array, cells: Indices, cell_type: str) -> Indices:
    """Return for each node the first that lies at its place, within rounding."""
    vertices, edges = basix.topology(basix.CellType[cell_type])[:2]
    shortest = np.full(len(cells), np.inf)
    for start, end in edges:
        shortest = np.minimum(shortest, np.linalg.norm(points[cells[:, start]] - points[cells[:, end]], axis=1))
    spacing, first = np.full(len(points), np.inf), np.arange(len(points))
    np.minimum.at(spacing, cells.ravel(), shortest.repeat(cells.shape[1]))
    # A hanging vertex may lie on the middle node of a curved neighbour, and is no copy of it.
    for role in (cells[:, : len(vertices)], cells[:, len(vertices) :]):
        nodes = np.flatnonzero(np.bincount(role.ravel()))
        if not len(nodes):
            continue
        gap = rounding_gap(spacing[nodes], np.abs(points[nodes]).max())
        nearest = KDTree(points[nodes], balanced_tree=False).query(
            points[nodes], k=[2], distance_upper_bound=2 * gap.max()
        )
        close = nearest[0][:, 0] < gap
        if close.any():
            nodes, gap = nodes[close], gap[close]
            places, one, place = np.unique(points[nodes], axis=0, return_index=True, return_inverse=True)
            near = KDTree(places).query_ball_point(places, gap[one], return_sorted=True)
            cluster = linked(np.arange(len(places)), np.array([row[0] for row in near]), len(places))[1][place.ravel()]
            first[nodes] = nodes[np.unique(cluster, return_index=True)[1]][cluster]
    return first


def merge_nodes(points: Array, cells: Indices, cell_type: str) -> tuple[Indices, Merged]:
    """Return the node that takes each node's place. Bodies that touch only at corners or edges stay apart."""
    first, same = _first_copies(points, cells, cell_type), np.arange(len(points))
    copies = np.flatnonzero(first != same)
    touched = cells[np.isin(cells, np.union1d(copies, first[copies])).any(axis=1)]
    facets = entities_of(touched, cell_type, len(basix.topology(basix.CellType[cell_type])) - 2)
    if _distinct(first[facets]) == _distinct(facets) and _conforming(touched, cell_type):
        return same, Merged()
    return first, Merged(len(copies), len(touched) - _distinct(first[touched]), format_point(points[copies[0]]))


def nodes_at(points: Array, among: Indices, strays: Indices) -> Indices:
    """Return for each of `strays` the node `among` those that lies at its place, or else itself."""
    if not len(strays):
        return strays
    distance, nearest = KDTree(points[among], balanced_tree=False).query(points[strays], k=2)
    close = distance[:, 0] < rounding_gap(distance[:, 1], np.abs(points[among]).max())
    return np.where(close, among[nearest[:, 0]], strays)


def _conforming(cells: Indices, cell_type: str) -> bool:
    """Tell whether curved cells share the nodes of exactly those edges and faces whose vertices they share."""
    kind = basix.CellType[cell_type]
    if cells.shape[1] == len(basix.geometry(kind)):
        return True
    elements = (
        basix.create_element(basix.ElementFamily.P, kind, k, basix.LagrangeVariant.equispaced) for k in range(2, 9)
    )
    inside = next(element for element in elements if element.dim == cells.shape[1]).entity_dofs
    expected = 0
    for dimension, nodes in enumerate(inside):
        if nodes[0]:
            first, rows = (
                first_alike(entities_of(cells, cell_type, dimension)),
                cells[:, nodes].reshape(-1, len(nodes[0])),
            )
            if not np.array_equal(first, first_alike(rows)):
                return False
            expected += len(np.unique(first)) * len(nodes[0])
    return expected == len(np.unique(cells))


def check_conforming(cells: Indices, cell_type: str) -> None:
    """DOLFINx takes this for granted, and corrupts its memory otherwise."""
    if not _conforming(cells, cell_type):
        raise InputError(
            "its curved cells share corners but not the nodes between them, or list their nodes in an unusual order. "
            "Mesh it again in one piece, or with straight cells."
        )
