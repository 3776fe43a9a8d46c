"""A test of whether the discrete problem keeps the signs that the continuous one does."""

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.fem.forms.equation import Equation
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.model.discretisation import Discretisation
from rbl_fenicsx.parallel import gather_rows

ROUND_OFF = 1e-12


def _has_positive_coupling(space: Space, stiffness: sparse.csr_matrix, equation: Equation) -> bool:
    comm, ranks = space.domain.comm, space.domain.ranks
    matrix = (stiffness + equation.transfer).tocoo()
    scale = np.sqrt(space.total(matrix.diagonal()))
    chosen = (matrix.row < matrix.col) & equation.free[matrix.row] & equation.free[matrix.col]
    ends = np.column_stack([matrix.row[chosen], matrix.col[chosen]])
    couplings = matrix.data[chosen] / scale[ends].prod(axis=1)
    # Only a coupling between two shared nodes can have parts on several ranks.
    split = (space.total(np.ones(space.length)) > 1)[ends].all(axis=1)
    pairs = gather_rows(comm, np.sort(space.keys[ends[split]], axis=1))
    joined = np.bincount(np.unique(pairs, axis=0, return_inverse=True)[1].ravel(), gather_rows(comm, couplings[split]))
    return ranks.largest(np.append(couplings[~split], joined)) > ROUND_OFF


def keeps_signs(discretisation: Discretisation, sigma: Array) -> bool:
    """Return whether A(σ)⁻¹, the observation and the mass matrix have no negative entry. Collective.

    A positive definite matrix with no positive entry off its diagonal has such an inverse.
    """
    space, system, broken = discretisation.space, discretisation.system, discretisation.system.stiffness
    if (
        space.degree > 1
        or discretisation.own
        or system.floating
        or system.ports
        or system.ranks.smallest(system.observation.data) < -ROUND_OFF
    ):
        return False
    torn = broken.matrix.tocoo()
    entries = torn.data * np.repeat(sigma, broken.entry_counts)
    stiffness = sparse.csr_matrix((entries, (broken.dofs[torn.row], broken.dofs[torn.col])), (space.length,) * 2)
    return not any(_has_positive_coupling(space, stiffness, equation) for equation in discretisation.equations)
