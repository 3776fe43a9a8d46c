"""Uniform refinement that keeps groups and curved cells, for every cell type."""

import itertools

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.meshing import MeshArrays, TagLayer, distribute


def _children(domain: Domain) -> Array:
    """Return the children's vertices in the reference cell, as [child, vertex, axis]."""
    vertices = basix.geometry(domain.cell_type)
    at_corners = [(vertices + corner) / 2 for corner in vertices]
    if not domain.is_simplex:
        return np.array(at_corners)
    if domain.dimension == 2:
        inner = [[(0, 1), (1, 2), (0, 2)]]
    else:  # the octahedron in the middle, cut around one diagonal
        ring = [(0, 1), (0, 3), (2, 3), (1, 2), (0, 1)]
        inner = [[(0, 2), (1, 3), *pair] for pair in itertools.pairwise(ring)]
    return np.concatenate([at_corners, vertices[np.array(inner)].mean(axis=2)])


def _places(points: Array, lattice: Array) -> Indices:
    return np.linalg.norm(points[..., None, :] - lattice, axis=-1).argmin(axis=-1)


def refine(domain: Domain) -> Domain:
    """Halve every edge. The new nodes are those of the Lagrange space of twice the degree. Collective."""
    msh, dimension, degree = domain.mesh, domain.dimension, domain.geometry_element.degree
    equispaced = basix.LagrangeVariant.equispaced
    space = fem.functionspace(msh, basix.ufl.element("Lagrange", domain.cell_type, 2 * degree, equispaced))
    lattice, index_map = space.element.basix_element.points, space.dofmap.index_map
    dofs = space.dofmap.list[: domain.cell_count]
    nodes = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
    children = _children(domain)
    child_nodes = basix.create_element(basix.ElementFamily.P, domain.cell_type, degree, equispaced).points
    shape = basix.create_element(basix.ElementFamily.P, domain.cell_type, 1).tabulate(0, child_nodes)[0, :, :, 0]
    cells = nodes[:, _places(shape @ children, lattice)].reshape(-1, len(child_nodes))
    corners = _places(children, lattice)
    layers = []
    for group in domain.groups:
        msh.topology.create_connectivity(dimension, group.dimension)
        faces = np.array(basix.topology(domain.cell_type)[group.dimension])
        of_cell = msh.topology.connectivity(dimension, group.dimension).array.reshape(-1, len(faces))
        child_faces, parts = corners[:, faces].reshape(-1, faces.shape[1]), []
        for face, closure in enumerate(space.element.basix_element.entity_closure_dofs[group.dimension]):
            tagged = np.isin(of_cell[: domain.cell_count, face], group.entities)
            parts.append(nodes[tagged][:, child_faces[np.isin(child_faces, closure).all(axis=1)]])
        entities = np.concatenate(parts).reshape(-1, faces.shape[1])
        layers.append(TagLayer(group.dimension, entities, np.full(len(entities), group.number)))
    names = {(group.dimension, group.number): group.name for group in domain.groups if group.name}
    points = space.tabulate_dof_coordinates()[: index_map.size_local, :dimension]
    return distribute(domain.comm, MeshArrays(domain.cell_type.name, degree, points, cells, layers, names))
