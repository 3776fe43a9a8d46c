"""One basis for the primal and dual snapshots of all experiments that share an operator."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.system import AffineSystem
from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.reduced.basis import Basis
from rbl_fenicsx.reduced.joint.forms import JointForms
from rbl_fenicsx.reduced.projection import padded


def _on_support(matrix: sparse.csr_matrix) -> tuple[Indices | slice, sparse.csr_matrix]:
    """Most terms lie on a boundary, and so touch few entries."""
    touched = np.flatnonzero(np.diff(matrix.indptr) + np.bincount(matrix.indices, minlength=matrix.shape[0]))
    return (touched, matrix[touched][:, touched]) if 4 * len(touched) < matrix.shape[0] else (slice(None), matrix)


class JointBasis:
    """Rows of the mesh's size, and the operator and the loads on them. All methods are collective.

    The first `lifts` rows are the boundary values of the experiments that have any. The others
    are orthonormal, and zero where u is prescribed.

    Attributes:
        lifted: The coordinates of each experiment's boundary values, as [lift, experiment].
        terms: b^0 and then each unknown's matrix, on the rows.
        loads: ℓ and then each unknown's load, as [term, row, experiment].
    """

    def __init__(self, system: AffineSystem, experiments: Sequence[int], capacity: int, forms: JointForms) -> None:
        self._system, self.experiments, self.forms = system, list(experiments), forms
        length = system.stiffness.dof_count
        own = slice(experiments[0] * length, (experiments[0] + 1) * length)
        self._free = system.free[own]
        prescribed = self.parts(system.prescribed)
        has_values = system.ranks.max(prescribed.any(axis=1).astype(float)) > 0
        self.lifts, self.lifted = int(has_values.sum()), np.eye(len(experiments))[has_values]
        metric = partial(np.multiply, system.owned[own].astype(float))
        self._basis = Basis(length, capacity, metric, system.ranks, leading=prescribed[has_values])
        matrices = [m.block(experiments[0]) for m in (system.transfer, *(term.matrix for term in system.unknowns))]
        self._terms = [_on_support(matrix) for matrix in matrices]
        self.terms = np.zeros((len(matrices), 0, 0))
        self._loads = [
            sparse.csr_matrix(self.parts(load)) for load in (system.load, *(t.load for t in system.unknowns))
        ]
        self.loads = np.zeros((len(matrices), 0, len(experiments)))

    @property
    def rows(self) -> Array:
        return self._basis.vectors

    def parts(self, state: Array) -> Array:
        """Return a row for each of this basis's experiments."""
        stiffness = self._system.stiffness
        return state.reshape(stiffness.experiments, stiffness.dof_count)[self.experiments]

    def add(self, vectors: Array) -> Array:
        """Span the free entries of `vectors`, and return their coordinates as columns, without lifts."""
        return self._basis.extend(vectors * self._free).T

    def project(self) -> None:
        """Bring the projected quantities up to the present rows."""
        rows, total = self.rows, self._system.ranks.sum
        self.forms.extend(rows)
        old = self.loads.shape[1]
        new = np.ascontiguousarray(rows[old:].T)
        added = total(np.array([rows[:, part] @ (m @ new[part]) for part, m in self._terms]))
        self.terms = padded(self.terms, len(rows), len(rows))
        self.terms[:, :, old:] = added
        if not self._system.is_symmetric:
            added = total(np.array([rows[:, part] @ (m.T @ new[part]) for part, m in self._terms]))
        self.terms[:, old:] = added.transpose(0, 2, 1)
        self.loads = np.concatenate([self.loads, total(np.array([(load @ new).T for load in self._loads]))], axis=1)

    def coordinates(self, free: Array, with_lifts: bool) -> Array:
        """Complete coordinates in the first free rows to all rows."""
        whole = np.zeros((len(self.rows), len(self.experiments)))
        whole[: self.lifts] = self.lifted * with_lifts
        whole[self.lifts : self.lifts + len(free)] = free
        return whole
