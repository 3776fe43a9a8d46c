"""Long runs of plain Landweber steps whose cost depends on neither p nor the mesh."""

from typing import NamedTuple

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.reduced.rbl.forms import StoredForms
from rbl_fenicsx.reduced.rbl.model import ReducedModel


class Position(NamedTuple):
    """An iterate of the fast loop: its two packed reduced matrices and the sum of its a ⊗ z."""

    steps: int
    matrices: Array
    products: Array


def _pack(primal: Array, dual: Array) -> Array:
    triangles = [matrix[(..., *np.triu_indices(matrix.shape[-1]))] for matrix in (primal, dual)]
    return np.concatenate(triangles, axis=-1)


class FastLoop:
    """σ ← σ + ω Q (a ⊗ z), followed through the reduced matrices alone.

    Both matrices are linear in σ, so a step moves them by a fixed small matrix times a ⊗ z.
    Every rank takes the same steps, and nothing is communicated until σ is asked for.

    Args:
        target: The loop does not enter an iterate whose misfit is at most this.
        monotone: Nor one whose misfit has grown.
    """

    @staticmethod
    def suits(model: ReducedModel) -> bool:
        """Return whether there are dense Q^k of a symmetric form, and the small matrix would take under 80 MB."""
        is_dense = isinstance(model.forms, StoredForms)
        return is_dense and model.system.is_symmetric and 0 < len(model.primal) * len(model.dual) <= 3000

    def __init__(self, model: ReducedModel, sigma: Array, step: float, target: float, monotone: bool) -> None:
        if not isinstance(model.forms, StoredForms):
            raise TypeError("the fast loop needs the dense Q^k")
        self._model, self._forms, self._sigma, self._step = model, model.forms, sigma, step
        self._limits = (target**2, 1.0 if monotone else np.inf)
        projection, parameters = model.forms.projection, model.system.parameters
        entries = len(model.primal) * len(model.dual)
        updates = parameters.representer(projection.mixed.reshape(-1, entries))
        self._motion = step * parameters.ranks.sum(_pack(projection.primal, projection.dual).T @ updates)
        self.start = Position(0, _pack(model.primal_matrix(sigma), model.dual_matrix(sigma)), np.zeros(entries))

    def advance(self, position: Position, count: int) -> Position:
        """Take `count` steps, or as many as pass the tests on the misfit. Collective."""
        moved, failed_at = self._run(position, count)
        # Ranks on different processors may round differently; they must not part ways.
        failed_at = -int(self._model.system.ranks.max(-float(failed_at)))
        return moved if failed_at > count else self._run(position, max(failed_at - 1, 0))[0]

    def _run(self, position: Position, count: int) -> tuple[Position, int]:
        from rbl_fenicsx.reduced.rbl.kernel import take_steps

        model = self._model
        matrices, products = position.matrices.copy(), position.products.copy()
        centre = (model.centre, model.centre_misfit_squared, model.centre_slope, model.centre_dual_load)
        data = (model.data_gram, model.data_coupling)
        failed_at = take_steps(count, matrices, products, self._motion, model.load, *centre, *data, *self._limits)
        return Position(position.steps + count, matrices, products), failed_at

    def sigma(self, position: Position) -> Array:
        parts = self._forms.summed_update(position.products)
        return self._sigma + self._step * self._model.system.parameters.representer(parts)
