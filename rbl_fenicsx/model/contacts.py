"""Contact impedances that double precision cannot set beside the conductivity."""

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.model.discretisation import Discretisation

LARGEST_RATIO = 1e8  # the readings lose about as many digits as this has


def require_sound_contacts(discretisation: Discretisation, sigma: Array) -> None:
    """Compare each electrode's conductance through its contact with that of the cells under it. Collective."""
    plates = [(n, s.electrodes) for n, s in enumerate(discretisation.surveys, start=1) if not s.electrodes.are_points]
    if not plates:
        return
    stiffness, space, ranks = discretisation.system.stiffness, discretisation.space, discretisation.domain.ranks
    entries = np.repeat(sigma, np.diff(stiffness.starts)) * stiffness.matrix.diagonal()
    diagonal = space.total(np.bincount(stiffness.dofs, entries, space.length))
    for number, electrodes in plates:
        contacts = abs(electrodes.equation.transfer[space.length :, : space.length][: len(electrodes)])
        ratios = ranks.sum(contacts @ (1 / diagonal)) / ranks.sum(np.diff(contacts.indptr).astype(float))
        if ratios.max() > LARGEST_RATIO:
            raise InputError(
                f"survey[{number}]: the contact of electrode {ratios.argmax() + 1} is so small beside the conductivity "
                f"that round-off would spoil the readings. One that is {10 ** np.ceil(np.log10(ratios.max()) - 5):.0e} "
                "times as large shorts the electrode just as well; use that."
            )
