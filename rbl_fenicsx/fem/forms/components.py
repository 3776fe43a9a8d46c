"""The affine components B^k of any form, all in one sweep. All of it is collective."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import common, cpp, fem, mesh
from scipy import sparse

from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.arrays import Indices, Mask, keyed_uniform
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.fem.compat import renumbered
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space, local_matrix, local_vector
from rbl_fenicsx.fem.geometry.subdomains import Subdomains

ROUND_OFF = 1e-13


class Factors(NamedTuple):
    """What each parameter multiplies in one experiment's operator and load. None stands for zero."""

    bilinear: Sequence[ufl.Form | None]
    linear: Sequence[ufl.Form | None] = ()


def _torn_space(space: Space, cell_nodes: Indices, length: int) -> fem.FunctionSpace:
    """Return the space with `space`'s element and a numbering that is private to this rank."""
    msh, whole = space.domain.mesh, space.functions
    with_ghosts = np.zeros_like(whole.dofmap.list)  # ghost cells need a row, and are never visited
    with_ghosts[: len(cell_nodes)] = cell_nodes
    index_map = common.IndexMap(msh.comm, length)
    dofmap = cpp.fem.DofMap(
        whole.dofmap.dof_layout, index_map, space.block, cpp.graph.AdjacencyList_int32(with_ghosts), space.block
    )
    return renumbered(whole, dofmap)


def _is_over_cells(form: ufl.Form | None) -> bool:
    return form is None or all(
        (i.integral_type(), i.subdomain_id()) == ("cell", "everywhere") for i in form.integrals()
    )


class Tearing:
    """A space in which each subdomain has its own nodes, so that a form's matrix has the B^k as its blocks.

    Args:
        has_load: Each block ends with a copy of one further entry of the state, which is held at 1.

    Attributes:
        dofs, starts: As in `BrokenStiffness`.
    """

    def __init__(self, space: Space, subdomains: Subdomains, has_load: bool = False) -> None:
        self._domain, self._subdomains, self._has_load = space.domain, subdomains, has_load
        nodes, block = space.functions.dofmap.list[: space.domain.cell_count], space.block
        places = subdomains.tiled(nodes).ravel(), np.repeat(subdomains.of_cell.astype(np.int32), nodes.shape[1])
        shape = (space.length // block, len(subdomains.parameters.ids))
        by_node = sparse.csr_matrix((np.ones(len(places[0]), bool), places), shape)  # whose rows are short to sort
        copies = by_node.tocsc()
        copies.data = np.arange(copies.nnz, dtype=np.int32)
        torn = np.asarray(copies.tocsr()[places] if len(nodes) else places[0]).reshape(subdomains.layers, *nodes.shape)
        self._spaces, self._length = [_torn_space(space, each, copies.nnz) for each in torn], block * copies.nnz
        self.dofs, self.starts = (
            (block * copies.indices[:, None] + np.arange(block, dtype=np.int32)).ravel(),
            block * copies.indptr,
        )
        if has_load:
            self.dofs = np.insert(self.dofs, self.starts[1:], space.length)
            self.starts = self.starts + np.arange(len(self.starts), dtype=np.int32)

    def _forms(self, factors: Sequence[ufl.Form | None], cells: Mask | None) -> list[ufl.Form]:
        forms, domain = [], self._domain
        for layer, (torn, form) in enumerate(zip(self._spaces, factors, strict=False)):
            if form is not None and cells is not None:
                chosen = np.flatnonzero(self._subdomains.by_layer(cells)[layer]).astype(np.int32)
                tags = mesh.meshtags(domain.mesh, domain.dimension, chosen, 1)
                form = ufl.Form([each.reconstruct(subdomain_id=1, subdomain_data=tags) for each in form.integrals()])
            if form is not None:
                forms.append(ufl.replace(form, {each: ufl.Argument(torn, each.number()) for each in form.arguments()}))
        return forms

    def matrix(self, factors: Factors, cells: Mask | None = None) -> sparse.csr_matrix:
        """`cells` chooses those of each layer, and needs forms that are integrals over all cells."""
        parts = [local_matrix(self._domain, form, self._length) for form in self._forms(factors.bilinear, cells)]
        matrix = sum(parts[1:], parts[0]) if parts else sparse.csr_matrix((self._length,) * 2)
        # Right angles give couplings that are zero but for round-off; without them factors are sparser.
        scale = np.sqrt(np.abs(matrix.diagonal()))
        matrix.data[
            np.abs(matrix.data) < ROUND_OFF * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        ] = 0
        matrix.eliminate_zeros()
        if not self._has_load:
            return matrix
        load = sum((local_vector(self._domain, f) for f in self._forms(factors.linear, cells)), np.zeros(self._length))
        held, entries, shape = self.starts[1:] - 1, matrix.tocoo(), (len(self.dofs),) * 2
        rows = np.delete(np.arange(len(self.dofs)), held)
        column = sparse.csr_matrix((-load, (rows, np.repeat(held, np.diff(self.starts) - 1))), shape)
        return sparse.csr_matrix((entries.data, (rows[entries.row], rows[entries.col])), shape) + column + column.T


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


class AffineForms:
    """The forms of all experiments, on one space.

    Args:
        factors: Each experiment's, or one for all.

    Attributes:
        equations: Each experiment's, with all parameters at 0.
        units: Of each parameter that may change its sign; 0 for a positive one.
        is_symmetric: Whether every operator is, whatever the parameters; None until the components are made.
        is_definite: Whether they are also positive definite, as far as is known.
    """

    is_symmetric: bool | None = None
    is_definite = False

    def __init__(self, space: Space, equations: list[Equation], factors: list[Factors]) -> None:
        self.space, self.equations, self.factors = space, equations, factors
        self.has_load = any(form is not None for each in factors for form in each.linear)
        self.units, self._twins = np.zeros(len(factors[0].bilinear)), list(range(len(factors)))

    def stiffness(
        self, subdomains: Subdomains, length: int, count: int, former: tuple[Subdomains, BrokenStiffness] | None = None
    ) -> BrokenStiffness:
        """Return the components of `count` states of that length.

        `former` has the same on other subdomains. Those that have stayed are not assembled again.
        """
        torn, matrices = Tearing(self.space, subdomains, self.has_load), {}
        for number in dict.fromkeys(self._twins):
            factors = self.factors[number]
            if former is None or not all(map(_is_over_cells, (*factors.bilinear, *factors.linear))):
                matrices[number] = torn.matrix(factors).copy()
                continue
            twins, old = (
                _same_as_before(subdomains, former[0]),
                former[1].of(number) if former[1].entries else former[1],
            )
            matrices[number] = torn.matrix(factors, twins[subdomains.of_cell] < 0) + _carried_over(
                old, twins, torn.starts
            )
        if self.is_symmetric is None:
            if self.space.domain.ranks.any(not all(np.isfinite(each.data).all() for each in matrices.values())):
                raise InputError("the factor on a Parameter is not finite everywhere. Look for a division by zero.")
            self._twins = [next(i for i in matrices if self._are_alike(matrices[i], m)) for m in matrices.values()]
            distinct = [matrices[twin] for twin in dict.fromkeys(self._twins)] + [e.transfer for e in self.equations]
            self.is_symmetric = all(self._are_alike(each, each.T) for each in distinct)
        by_state = [matrices[twin] for twin in self._twins] * (count // len(self._twins))
        return BrokenStiffness.joined(by_state, torn.dofs, torn.starts, length)

    def _are_alike(self, one: Any, other: Any) -> bool:
        """Row by row, since the unknowns of a mixed form may differ in their units."""
        probe = 1.5 + keyed_uniform(np.arange(one.shape[0])) / 2
        sizes = abs(one) @ probe
        allowed = 10 * ROUND_OFF * np.maximum(sizes, 1e-2 * sizes.max(initial=0))  # a row may be all round-off
        return not self.space.domain.ranks.any((abs(one - other) @ probe > allowed).any())
