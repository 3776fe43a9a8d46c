"""The affine components B^k: one at a time for users, and all at once for the solver."""

from typing import Any

import numpy as np
import ufl
from dolfinx import common, cpp, fem
from petsc4py import PETSc
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Array, Indices, Mask
from rbl_fenicsx.fem.compat import renumbered
from rbl_fenicsx.fem.forms.coefficients import Coefficient, at_quadrature
from rbl_fenicsx.fem.forms.jit import compiled_form
from rbl_fenicsx.fem.forms.space import Space, local_matrix
from rbl_fenicsx.fem.geometry.subdomains import Subdomains


def _quadrature_degree(space: Space) -> int:
    return space.quadrature_degree(2 * (space.degree - space.domain.is_simplex))


def _diffusion(
    space: Space, functions: fem.FunctionSpace, coefficient: Any, anisotropy: Array | None, cells: Mask | None = None
) -> ufl.Form:
    u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
    flux = ufl.grad(u)
    if anisotropy is not None:
        flux = ufl.as_vector([space.domain.cell_function(factors) * flux[i] for i, factors in enumerate(anisotropy)])
    return space.cell_integral(coefficient * ufl.inner(flux, ufl.grad(v)), _quadrature_degree(space), cells)


def affine_component(space: Space, subdomains: Subdomains, number: int, anisotropy: Array | None = None) -> PETSc.Mat:
    """Assemble B^k, the form whose coefficient is subdomain k's DG0 indicator. Collective."""
    # Not at the top: once this module is loaded, some builds of h5py can no longer be imported.
    from dolfinx.fem.petsc import assemble_matrix

    indicator = space.domain.cell_function(subdomains.parameters.ids[subdomains.of_cell] == number)
    matrix = assemble_matrix(
        compiled_form(space.domain.comm, _diffusion(space, space.functions, indicator, anisotropy))
    )
    matrix.assemble()
    return matrix


def torn_space(space: Space, cell_dofs: Indices, length: int) -> fem.FunctionSpace:
    """Return the space with `space`'s element and a numbering that is private to this rank."""
    msh, whole = space.domain.mesh, space.functions
    with_ghosts = np.zeros_like(whole.dofmap.list)  # ghost cells need a row, and are never visited
    with_ghosts[: len(cell_dofs)] = cell_dofs
    index_map = common.IndexMap(msh.comm, length)
    dofmap = cpp.fem.DofMap(
        whole.dofmap.dof_layout, index_map, space.block, cpp.graph.AdjacencyList_int32(with_ghosts), space.block
    )
    return renumbered(whole, dofmap)


def _same_as_before(subdomains: Subdomains, before: Subdomains) -> Indices:
    """Return the former subdomain that has just the same cells on this rank, or -1."""
    count = len(subdomains.parameters.ids)
    twins = np.zeros(count, int)
    twins[subdomains.of_cell] = before.of_cell
    is_mixed = np.bincount(subdomains.of_cell, twins[subdomains.of_cell] != before.of_cell, count) > 0
    is_smaller = np.bincount(subdomains.of_cell, minlength=count) != np.bincount(before.of_cell)[twins]
    return np.where(is_mixed | is_smaller, -1, twins)


def _carried_over(old: BrokenStiffness, twins: Indices, starts: Indices) -> sparse.csr_matrix:
    """Return the blocks of subdomains that have stayed, in their new places."""
    stays, sizes = twins >= 0, np.diff(starts)
    rows = np.flatnonzero(np.repeat(stays, sizes))
    moves = np.repeat((starts[:-1] - old.starts[twins])[stays], sizes[stays])
    kept, lengths = old.matrix[rows - moves], np.zeros(starts[-1] + 1, old.matrix.indptr.dtype)
    lengths[rows + 1] = np.diff(kept.indptr)
    parts = (kept.data, kept.indices + np.repeat(moves, lengths[rows + 1]), np.cumsum(lengths))
    return sparse.csr_matrix(parts, (starts[-1],) * 2)


def broken_stiffness(
    space: Space,
    subdomains: Subdomains,
    experiments: int,
    profile: Coefficient | None = None,
    anisotropy: Array | None = None,
    shifts: Array | None = None,
    former: tuple[Subdomains, BrokenStiffness] | None = None,
) -> BrokenStiffness:
    """Assemble every B^k in one sweep, on a space in which each subdomain has its own nodes.

    Args:
        profile: A factor on the conductivity that may vary within subdomains.
        anisotropy: Factors on it, as [axis, cell]. Across a profile, that along x holds.
        shifts: Each experiment's squared wavenumber, in 2.5D.
        former: The same on other subdomains. Those that have stayed are not assembled again.
    """
    count, corners = len(subdomains.parameters.ids), space.element.dim
    rows = np.repeat(subdomains.of_cell.astype(np.int32), corners)
    copies = sparse.csr_matrix((np.ones(len(rows), bool), (rows, space.cell_dofs.ravel())), (count, space.length))
    copies.data = np.arange(copies.nnz, dtype=np.int32)
    cell_dofs = np.asarray(copies[rows, space.cell_dofs.ravel()]) if len(rows) else rows
    del rows
    factor = 1 if profile is None else at_quadrature(space.domain, profile, _quadrature_degree(space), True)
    torn = torn_space(space, cell_dofs.reshape(-1, corners), copies.nnz)
    twins = None if former is None else _same_as_before(subdomains, former[0])
    cells = None if twins is None else twins[subdomains.of_cell] < 0
    matrix = local_matrix(space.domain, _diffusion(space, torn, factor, anisotropy, cells), copies.nnz)
    # Right angles give couplings that are zero but for round-off; without them factors are sparser.
    scale = np.sqrt(matrix.diagonal())
    negligible = 1e-13 * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    matrix.data[np.abs(matrix.data) < negligible] = 0
    matrix.eliminate_zeros()
    if former is not None and twins is not None:
        matrix = matrix + _carried_over(former[1], twins, copies.indptr)
    blocks = (copies.indices.copy(), copies.indptr, space.length, experiments)
    if shifts is None:
        return BrokenStiffness(matrix.copy(), *blocks)
    degree = space.quadrature_degree(2 * space.degree)
    across = 1 if profile is None else at_quadrature(space.domain, profile, degree, True)
    across = across if anisotropy is None else across * space.domain.cell_function(anisotropy[0])
    form = space.cell_integral(across * ufl.TrialFunction(torn) * ufl.TestFunction(torn), degree)
    mass = local_matrix(space.domain, form, copies.nnz)
    both = matrix + 1j * mass  # which gives them one pattern
    plane = sparse.csr_matrix((both.data.real.copy(), both.indices, both.indptr), both.shape)
    return BrokenStiffness(plane, *blocks, shifts, both.data.imag.copy())
