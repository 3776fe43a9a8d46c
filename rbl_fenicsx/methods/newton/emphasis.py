"""Where the penalty of a survey counts more, and where less."""

import numpy as np

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.methods.control.run import Run
from rbl_fenicsx.methods.protocol import Point
from rbl_fenicsx.reduced.joint.model import JointModel
from rbl_fenicsx.reduced.snapshots import Snapshot

MEAN = 0.17
LEAST = 1e-3  # of the mean
WIDEST, WIDEST_ANCHORED = 20.0, 70.0  # ratios between the first and the last decile
PROBES = 32


def emphasis(run: Run, point: Point, sizes: Array) -> Array | None:
    """Return how strongly the readings feel each subdomain at the start, for its size; None but for surveys.

    They feel σ beside an electrode a thousand times more than far from it. Under an even penalty,
    spots at the electrodes would be the cheapest way to explain anything. Collective.
    """
    model, system, origin = run.model, run.model.system, run.state.origin
    if sum(len(ports.experiments) for ports in system.ports) < system.stiffness.experiments:
        return None
    if system.ranks.any(not np.array_equal(point.sigma, origin) or (point.factors != 1).any()):
        with run.setup():
            point = model.evaluate(origin)
    reduced = JointModel(system, model.operator_groups, 1, run.settings.basis_memory, projected=False)
    reduced.enrich(Snapshot(point.sigma, point.state, point.state))  # a survey needs no dual
    derivative = reduced.evaluate(point.sigma, point.factors).derivative()
    if derivative.is_stored:
        squares = np.sum(derivative.transposed() ** 2, axis=1)
    else:
        signs = 2.0 * np.random.default_rng(0).integers(2, size=(PROBES, len(derivative))) - 1
        squares = np.sum([derivative.backward(row) ** 2 for row in signs], axis=0)
    felt = squares[: len(sizes)] ** 0.5 * system.parameters.everywhere(origin) / sizes
    order = np.argsort(felt)
    low, high = np.interp([0.1, 0.9], np.cumsum(sizes[order]), felt[order])
    # The mean leaves out the peaks, which at point electrodes grow as the mesh is refined.
    relative = np.maximum(felt / (sizes @ np.minimum(felt, high) or 1.0), LEAST)
    # Below a line of electrodes it falls so steeply that deep phantoms would be cheaper than shallow bodies.
    widest = WIDEST_ANCHORED if model.has_reference else WIDEST
    power = np.log(widest) / np.log(max(high / (low or high or 1.0), widest))
    return system.ranks.first(MEAN * relative**power)
