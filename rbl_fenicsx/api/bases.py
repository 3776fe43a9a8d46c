"""The snapshots of one reconstruction, as the start of another's bases."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.model.problem import Problem
from rbl_fenicsx.reduced.snapshots import Snapshot, SnapshotModel


@dataclass(frozen=True, eq=False)
class Bases:
    """An opaque handle. The data, noise, sources and boundary values may change; the mesh may not."""

    _problem: Problem
    _reduced: SnapshotModel

    def __len__(self) -> int:
        return len(self._reduced)

    def snapshots_for(self, problem: Problem, any_subdomains: bool = False) -> Iterator[Snapshot]:
        """Collective. RBL's estimator needs the σ of each snapshot, and so the same subdomains."""
        old, new = self._problem.discretisation, problem.discretisation
        same = (
            old.experiment_count == new.experiment_count
            and [survey.experiments for survey in old.surveys] == [survey.experiments for survey in new.surveys]
            and np.array_equal(old.layout.keys, new.layout.keys)
            and old.domain.cell_count == new.domain.cell_count
        )
        same_subdomains = not new.system.ranks.any(not np.array_equal(old.subdomains.of_cell, new.subdomains.of_cell))
        if new.system.ranks.any(not same) or not (same_subdomains or any_subdomains):
            raise InputError(
                "the bases come from another mesh, degree, subdomains or number of experiments or electrodes. "
                "Leave them out."
            )
        return (
            Snapshot(
                sigma if same_subdomains else new.subdomains.mean(sigma[old.subdomains.of_cell]),
                new.carried_over(old, primal),
                dual,
            )
            for sigma, primal, dual in self._reduced
        )
