"""A mesh with its groups and its geometry."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.jit import compiled_form
from rbl_fenicsx.fem.mpi_sums import rank_sums
from rbl_fenicsx.notices import log
from rbl_fenicsx.parallel import together

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Group:
    """Tagged cells, facets, edges or points. `entities` are this rank's, ghosts included."""

    dimension: int
    number: int
    name: str | None
    entities: Indices

    def __str__(self) -> str:
        return f'{self.number} "{self.name}"' if self.name else str(self.number)


def groups_of(msh: mesh.Mesh, tags: Iterable[mesh.MeshTags], names: Mapping[tuple[int, int], str]) -> list[Group]:
    """Split mesh tags into groups. `names` is keyed by dimension and number. Collective."""
    found: dict[tuple[int, int], list[Indices]] = {}
    for layer in tags:
        numbers = np.unique(np.concatenate(msh.comm.allgather(np.unique(layer.values))))
        order = np.argsort(layer.values, kind="stable")
        parts = np.split(layer.indices[order], np.searchsorted(layer.values[order], numbers[1:]))
        for number, part in zip(numbers, parts, strict=False):
            found.setdefault((layer.dim, int(number)), []).append(part)
    keys = sorted(found, key=lambda key: (-key[0], key[1]))
    return [Group(*key, names.get(key), np.unique(np.concatenate(found[key]))) for key in keys]


_SHARED: WeakValueDictionary[tuple[int, Any], Any] = WeakValueDictionary()


def shared(msh: mesh.Mesh, key: Any, make: Callable[[], T]) -> T:
    """Return one object for all problems on a mesh: spaces and vectors hold communicators, and MPICH has 2,048.

    It must keep the mesh alive. Collective.
    """
    found = _SHARED.get((id(msh), key))
    if msh.comm.allreduce(found is None):
        _SHARED[id(msh), key] = found = make()
    return cast(T, found)


def cell_space_of(msh: mesh.Mesh) -> fem.FunctionSpace:
    return shared(msh, "cells", lambda: fem.functionspace(msh, ("DG", 0)))


class Domain:
    """Geometry of the cells that this rank owns. Creating it and its properties are collective.

    Attributes:
        dimension, axes: That of the cells, and the number of coordinates, which is larger on a surface in space.
    """

    def __init__(self, msh: mesh.Mesh, groups: Iterable[Group] = ()) -> None:
        self.mesh, self.comm, self.groups = msh, msh.comm, list(groups)
        self.ranks = rank_sums(self.comm)
        self.axisymmetric = False
        self.profile: bool | None = None
        self.blocks: Array | None = None  # for each cell, the middle of those that dividing keeps together
        self.lattice: Array | None = None  # and its centroid, in coordinates in which such blocks are about square
        self.dimension: int = msh.topology.dim
        self.axes: int = msh.geometry.dim
        if msh.geometry.x.dtype != np.float64:
            raise InputError("the mesh has single-precision coordinates. Create it with dtype=numpy.float64.")
        cells = msh.topology.index_map(self.dimension)
        self.cell_count, self.global_cell_count = cells.size_local, cells.size_global
        self.cell_type: basix.CellType = msh.basix_cell()
        self.is_simplex = self.cell_type.name in ("interval", "triangle", "tetrahedron")
        self.geometry_element = msh.ufl_domain().ufl_coordinate_element().basix_element
        self.nodes: Array = msh.geometry.x[:, : self.axes]
        geometry = msh.geometry
        # DOLFINx 0.10 has no `dofmaps`, and 0.11 deprecates `dofmap`.
        cell_nodes = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
        self.cell_nodes: Indices = cell_nodes[: self.cell_count]
        self.high = self.ranks.max(self.nodes.max(axis=0, initial=-np.inf))
        self.low = -self.ranks.max(-self.nodes.min(axis=0, initial=np.inf))
        self.extent = self.high - self.low
        self.spread_axes = self.extent > 1e-12 * self.extent.max()

    def warn(self, message: str) -> None:
        """Log, from one rank, what all ranks have found."""
        if self.comm.rank == 0:
            log.warning(message)

    def as_profile(self, profile: bool) -> "Domain":
        """Return this mesh as the section of a body that goes on unchanged across it, or as one that does not."""
        if profile and ((self.dimension, self.axes) != (2, 2) or self.axisymmetric):
            kind = "axisymmetric" if self.axisymmetric else f"{self.axes}D"
            raise InputError(f"profile needs a plane section, but this mesh is {kind}. Leave profile out.")
        section = copy.copy(self)
        section.profile = profile
        return section

    def revolved(self) -> "Domain":
        """Return this mesh as the section of a body of revolution, with x the radius and y the axis."""
        if self.axes == 3:
            raise InputError("axisymmetric needs a plane mesh, but this one is 3D. Mesh the section, or leave it out.")
        if self.low[0] < -1e-9 * self.extent[0]:
            raise InputError(
                f"axisymmetric takes x as the radius, but the mesh reaches x = {self.low[0]:.6g}. "
                "Mesh only the half of the section with x ≥ 0, with the axis along y."
            )
        section = copy.copy(self)
        section.axisymmetric = True
        return section

    @cached_property
    def cell_keys(self) -> Indices:
        """Each cell's place in the input, which does not depend on the ranks."""
        with suppress(RuntimeError):
            if self.ranks.max(float(len(keys := self.mesh.topology.original_cell_index) < self.cell_count)) == 0:
                return keys[: self.cell_count]
        # A submesh has no input, so its cells are numbered by position.
        places = self.comm.gather(np.round((self.centroids - self.low) / self.extent.max(), 9))
        order = places and np.argsort(np.lexsort(np.concatenate(places).T))
        return self.comm.scatter(places and np.split(order, np.cumsum([len(part) for part in places])[:-1]))

    @cached_property
    def cell_space(self) -> fem.FunctionSpace:
        return cell_space_of(self.mesh)

    def cell_function(self, values: Any, name: str = "f") -> fem.Function:
        """Return the DG0 Function with `values` on the owned cells."""
        function = fem.Function(self.cell_space, name=name)
        function.x.array[self.cell_space.dofmap.list[: self.cell_count, 0]] = values
        function.x.scatter_forward()
        return function

    def quadrature_degree(self, polynomial_degree: int) -> int:
        """Return a degree that also covers the Jacobian of cells that are not affine."""
        bending = 2 * (self.geometry_element.degree - 1)
        return polynomial_degree + (bending if self.is_simplex else bending + 1)

    @cached_property
    def _moments(self) -> Array:
        choice = fem.Constant(self.mesh, np.zeros(self.axes + 1))
        monomials = ufl.as_vector([1, *ufl.SpatialCoordinate(self.mesh)])
        measure = ufl.dx(degree=self.quadrature_degree(1 if self.is_simplex else 2))
        form = compiled_form(self.comm, ufl.dot(choice, monomials) * ufl.TestFunction(self.cell_space) * measure)
        rows = self.cell_space.dofmap.list[: self.cell_count, 0]
        moments = np.empty((self.axes + 1, self.cell_count))
        for i, unit in enumerate(np.eye(self.axes + 1)):
            choice.value[:] = unit
            moments[i] = fem.assemble_vector(form).array[rows]
        moments[1:] /= np.maximum(moments[0], np.finfo(float).tiny)
        return moments

    def check_cells(self) -> None:
        flat = ~(self.cell_sizes > 1e-16 * np.sort(self.extent)[-self.dimension :].prod() / self.global_cell_count)
        with together(self.comm):
            if flat.any():
                where = format_point(self.nodes[self.cell_nodes[np.argmax(flat), 0]])
                raise InputError(f"the mesh has a cell of zero size at {where}. Remove it, or mesh that part again.")

    @property
    def cell_sizes(self) -> Array:
        return self._moments[0]

    @property
    def centroids(self) -> Array:
        return self._moments[1:].T

    @cached_property
    def size(self) -> float:
        return self.ranks.sum(float(self.cell_sizes.sum()))

    @property
    def length(self) -> float:
        """The side of a cube of the same size."""
        return self.size ** (1 / self.dimension)

    @property
    def is_box(self) -> bool:
        """Whether the mesh fills its bounding box."""
        return not self.is_curved and bool(self.size > (1 - 1e-9) * self.extent[self.spread_axes].prod())

    @property
    def is_curved(self) -> bool:
        """Whether it is a surface or a curve that does not lie along the axes."""
        return bool(self.spread_axes.sum() > self.dimension)

    @cached_property
    def exterior_facets(self) -> Indices:
        """The boundary facets that this rank owns."""
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        return mesh.exterior_facet_indices(self.mesh.topology)

    def cell_blocks(self, points_a_cell: int) -> Iterator[slice]:
        """Cut the cells into runs whose sample points take a few megabytes."""
        length = max(200_000 // points_a_cell, 1)
        return (slice(first, min(first + length, self.cell_count)) for first in range(0, self.cell_count, length))

    def push_forward(self, reference: Array, cells: slice) -> Array:
        """Return the images of reference points, as [cell, point, axis]."""
        shape = self.geometry_element.tabulate(0, reference)[0, :, :, 0]
        # Rounding off the tabulation's noise makes a vertex come out as its very coordinates.
        exact = np.round(shape * 256) / 256
        shape, nodes = np.where(np.abs(shape - exact) < 1e-13, exact, shape), self.cell_nodes[cells]
        # One product for each axis is several times faster than one for each cell.
        return np.moveaxis(np.array([axis[nodes] @ shape.T for axis in self.nodes.T]), 0, -1)


def three_rows(points: Array) -> Array:
    """Turn a row a point into DOLFINx's layout for callables: the rows x, y and z."""
    rows = np.zeros((3, len(points)))
    rows[: points.shape[1]] = points.T
    return rows


def format_point(point: Array) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def as_domain(
    msh: mesh.Mesh | Domain,
    tags: Iterable[mesh.MeshTags],
    names: Mapping[str, tuple[int, int]] | None,
    axisymmetric: bool = False,
    profile: bool | None = None,
) -> Domain:
    """Wrap a user's mesh. `names` gives each name's dimension and number. Collective."""
    if profile is not None:
        return as_domain(msh, tags, names, axisymmetric).as_profile(profile)
    if axisymmetric:
        return as_domain(msh, tags, names).revolved()
    if isinstance(msh, Domain):
        return msh
    tags = [tags] if isinstance(tags, mesh.MeshTags) else tags
    by_key = {(key[0], key[1]): name for name, key in (names or {}).items()}
    domain = Domain(msh, groups_of(msh, [layer for layer in tags if layer is not None], by_key))
    domain.check_cells()
    _ = domain.cell_keys  # here all ranks are together
    return domain
