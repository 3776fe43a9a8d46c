"""The Lagrange space of the state, and the movement of its values between ranks."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la, mesh
from numpy.typing import NDArray
from scipy import sparse

from rbl_fenicsx.arrays import Array, Indices, Mask, scramble
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.forms.coefficients import Coefficient, at_points, is_ufl, sampler
from rbl_fenicsx.fem.forms.jit import compiled_form
from rbl_fenicsx.fem.geometry.domain import Domain, shared
from rbl_fenicsx.parallel import gather_rows, together


def local_matrix(domain: Domain, form: Any, length: int, width: int | None = None) -> sparse.csr_matrix:
    """Assemble a bilinear form over this rank's cells, with nothing sent to other ranks."""
    assembled = fem.assemble_matrix(compiled_form(domain.comm, form))
    block, columns = assembled.block_size[0], assembled.index_map(1)
    parts, shape = (assembled.indices, assembled.indptr), (length, block * (columns.size_local + columns.num_ghosts))
    if block > 1:
        matrix = sparse.bsr_matrix((assembled.data.reshape(-1, block, block), *parts), shape).tocsr()
    else:
        matrix = sparse.csr_matrix((assembled.data, *parts), shape=shape, copy=True)
    matrix.eliminate_zeros()
    matrix.resize(length, length if width is None else width)
    return matrix


def local_vector(domain: Domain, form: Any) -> Array:
    """Assemble a linear form over this rank's cells, with nothing sent to other ranks."""
    return fem.assemble_vector(compiled_form(domain.comm, form)).array.copy()


def summed(vector: la.Vector, parts: NDArray[Any]) -> NDArray[Any]:
    """Add up the ranks' parts of each entry, using `vector` for the exchange. Collective."""
    vector.array[:] = parts
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array.copy()


class Space:
    """Local arrays have `length` entries, of which this rank owns the first `owned_count`."""

    def __init__(self, domain: Domain, degree: int, functions: fem.FunctionSpace | None = None) -> None:
        if functions is None and degree not in (1, 2):
            raise InputError(f"degree {degree!r} is not offered. Use 1 or 2.")
        self.domain, self.degree = domain, degree
        key = degree if functions is None else ("given", id(functions))
        self._scratch = shared(
            domain.mesh, key, lambda: fem.Function(functions or fem.functionspace(domain.mesh, ("P", degree)))
        )
        self.functions, self._exchange = self._scratch.function_space, self._scratch.x
        dofmap = self.functions.dofmap
        self._map, self.block = dofmap.index_map, int(dofmap.index_map_bs)
        self.owned_count, self.global_count = self.block * self._map.size_local, self.block * self._map.size_global
        self.length = self.owned_count + self.block * self._map.num_ghosts
        nodes = self.cell_dofs = dofmap.list[: domain.cell_count]
        if self.block > 1:
            self.cell_dofs = (self.block * nodes[..., None] + np.arange(self.block)).reshape(
                -1, self.block * nodes.shape[1]
            )
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)

    @cached_property
    def element(self) -> Any:
        return self.functions.element.basix_element

    def slow_modes(self) -> Array | None:
        """Return the owned entries of vectors of little energy, if multigrid needs others than the constant."""
        return None

    @cached_property
    def owned(self) -> Mask:
        return np.arange(self.length) < self.owned_count

    def quadrature_degree(self, polynomial_degree: int) -> int:
        """Return the degree for `cell_integral` or `facet_integral` of such a polynomial."""
        return self.domain.quadrature_degree(polynomial_degree + self.domain.axisymmetric)

    def _over_body(self, integrand: Any) -> Any:
        radius = ufl.SpatialCoordinate(self.domain.mesh)[0]
        return 2 * np.pi * radius * integrand if self.domain.axisymmetric else integrand

    def cell_integral(self, integrand: Any, degree: int) -> ufl.Form:
        """Integrate over the body. An axisymmetric mesh sweeps it out in a full turn."""
        return self._over_body(integrand) * ufl.dx(domain=self.domain.mesh, degree=degree)

    def facet_integral(self, integrand: Any, facets: Indices, degree: int) -> ufl.Form:
        """Integrate over the body's surface at some owned boundary facets, in rising order."""
        tags = mesh.meshtags(self.domain.mesh, self.domain.dimension - 1, facets, 1)
        return self._over_body(integrand) * ufl.ds(1, domain=self.domain.mesh, subdomain_data=tags, degree=degree)

    @cached_property
    def volumes(self) -> Array:
        """The functional that integrates a state over the body."""
        return local_vector(self.domain, self.cell_integral(self.test, self.quadrature_degree(self.degree)))

    def dofs_on(self, dimension: int, entities: Indices) -> Mask:
        """Mark the nodes on any rank's facets or vertices. Collective."""
        self.domain.mesh.topology.create_connectivity(dimension, self.domain.dimension)
        marked = np.zeros(self.length)
        marked[fem.locate_dofs_topological(self.functions, dimension, entities, remote=False)] = 1
        return self.total(marked) > 0

    def nodal(self, value: Coefficient, dofs: Mask) -> Array:
        """Return a coefficient's values at some nodes, and zero at the others. Collective."""
        if is_ufl(value):
            return np.where(dofs, self.interpolate(value), 0.0)
        values, points = np.zeros(self.length), self.coordinates[dofs]
        with together(self.domain.comm):
            values[dofs] = at_points(value, points)
        return values

    def total(self, parts: NDArray[Any]) -> Array:
        """Add up the ranks' parts of each entry. Collective."""
        return summed(self._exchange, parts)

    def with_ghosts(self, owned: NDArray[Any]) -> Array:
        """Complete the owned entries with those of other ranks. Collective."""
        self._exchange.array[: self.owned_count] = owned[: self.owned_count]
        self._exchange.scatter_forward()
        return self._exchange.array.copy()

    def _from_cells(self, values: Array, touched: Mask) -> Array:
        """Fill in the entries that only other ranks' cells touch."""
        owned = self.total(self.owned & touched) > 0
        others = self.total(np.where(touched, values, 0.0)) / np.maximum(self.total(touched), 1)
        return self.with_ghosts(np.where(owned, values, others))

    @cached_property
    def _touched(self) -> Mask:
        touched = np.zeros(self.length, dtype=bool)
        touched[self.cell_dofs] = True
        return touched

    @cached_property
    def coordinates(self) -> Array:
        points = np.zeros((self.length, self.domain.axes))
        for cells in self.domain.cell_blocks(self.element.dim):
            points[self.cell_dofs[cells]] = self.domain.push_forward(self.element.points, cells)
        return np.column_stack([self._from_cells(axis, self._touched) for axis in points.T])

    def interpolate(self, value: Coefficient) -> Array:
        """Return the nodal values of a Function or UFL expression on this mesh. Collective."""
        if isinstance(value, fem.Function) and value.function_space == self.functions:
            return self.with_ghosts(value.x.array)
        values = np.zeros(self.length)
        samples = sampler(self.domain, value, self.element.points)
        with together(self.domain.comm):
            for cells, block in samples:
                values[self.cell_dofs[cells]] = block
        return self._from_cells(values, self._touched)

    def function(self, values: Array, name: str = "f") -> fem.Function:
        function = fem.Function(self.functions, name=name)
        function.x.array[:] = values
        return function

    @cached_property
    def keys(self) -> Indices:
        """A name for each entry that does not depend on the ranks: a hash of its places in cells."""
        parts = np.zeros(self.length, dtype=np.int64)
        for place, dofs in enumerate(self.cell_dofs.T):
            hashes = scramble(self.domain.cell_keys * self.cell_dofs.shape[1] + place) >> np.uint64(9)
            np.add.at(parts, dofs, hashes.astype(np.int64))
        return summed(la.vector(self._map, self.block, dtype=np.int64), parts)

    def gather(self, values: Array) -> tuple[Array, Array]:
        """Return all nodes and their rows of `values` on rank 0, with x fastest. Collective."""
        comm, own = self.domain.comm, slice(self.owned_count)
        points, rows, keys = (gather_rows(comm, part[own]) for part in (self.coordinates, values, self.keys))
        order = np.lexsort([keys, *np.round((points - self.domain.low) / self.domain.extent.max(), 9).T])
        return points[order], rows[order]

    def mass_on(self, cells: Mask | None = None) -> sparse.csr_matrix:
        """Return this rank's part of the mass matrix of some cells, or of all. Collective.

        It measures data, which are taken on the mesh itself, so it has no factor 2πr.
        """
        indicator = self.domain.cell_function(1.0 if cells is None else cells)
        measure = ufl.dx(degree=self.domain.quadrature_degree(2 * self.degree))
        return local_matrix(self.domain, indicator * ufl.inner(self.trial, self.test) * measure, self.length)

    @cached_property
    def mass(self) -> sparse.csr_matrix:
        return self.mass_on()
