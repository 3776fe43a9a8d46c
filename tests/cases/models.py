"""`support.CASES`, and with them a small problem for each further term of the model and each awkward mesh."""

import functools
import itertools

from mpi4py import MPI

import numpy as np

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

import support
from support import COOLED, HEATED


def mirrored(length, counts, reach):
    """Sensors on a plate's upper face, at the nodes around its middle."""
    axes = [(count // 2 + np.arange(1 - reach, 1 + reach)) / count for count in counts]
    return [[*point, length] for point in itertools.product(*axes)]


WELLS = {"points": [rbl.PointSource([0.3, 0.4], 1.0), rbl.PointSource([0.8, 0.7], -1.0)]}
LEAKY = {"source": 1.0, "exchange": rbl.Exchange(lambda x: 5 + x[0], 3.0)}
STRIP = {"boundary": [rbl.Value("bottom", 0.0), rbl.Flux("top", lambda x: 1 + np.cos(3 * x[0]))]}
PLATE = {"boundary": [rbl.Value("front", 0.0), rbl.Flux("back", lambda x: 1 + x[0] * x[1])]}
SCATTERED = np.random.default_rng(0).uniform(size=(14, 2))
SQUARE = ([6, 5], [1, 1], "triangle")
THIN_2D, THIN_3D = ([21, 4], [1, 0.02], "quadrilateral"), ([7, 7, 2], [1, 1, 0.01], "hexahedron")

# The box, for each experiment its equation and sensors (None for a field), and further arguments of Problem.
MODELS = {
    "points": (SQUARE, [({**WELLS, **HEATED}, SCATTERED)], {}),
    "exchange": (SQUARE, [(LEAKY, None), ({**LEAKY, **HEATED}, None)], {}),
    "axis": (SQUARE, [(COOLED | {"boundary": [rbl.Transfer("all", 2.0)]}, SCATTERED)], {"axisymmetric": True}),
    "thin rod": (([6, 5], [0.01, 0.01], "triangle"), [(HEATED, None)], {"axisymmetric": True, "degree": 2}),
    "anisotropy": (SQUARE, [(HEATED, None)], {"anisotropy": [0.3, 0.01]}),
    "floating": (SQUARE, [(WELLS, None), (HEATED, SCATTERED), (WELLS, SCATTERED)], {}),
    "floating, few sensors": (SQUARE, [(WELLS, SCATTERED[:3])], {"axisymmetric": True}),
    "stretched quadrilaterals": (THIN_2D, [(STRIP, mirrored(0.02, [21], 1))], {}),
    "stretched quadrilaterals, many sensors": (THIN_2D, [(STRIP, mirrored(0.02, [21], 6))], {}),
    "stretched hexahedra": (THIN_3D, [(PLATE, mirrored(0.01, [7, 7], 1))], {}),
    "stretched hexahedra, many sensors": (THIN_3D, [(PLATE, mirrored(0.01, [7, 7], 2))], {}),
}
CASES = [*support.CASES, *MODELS]


@functools.cache
def problem_of(case):
    """The data of the further problems are arbitrary, which suits tests of the model and its bounds."""
    if case not in MODELS:
        return support.problem_of(case)
    shape, setups, keys = MODELS[case]
    domain, experiments = box(MPI.COMM_WORLD, *shape), []
    for setup, sensors in setups:
        points = np.array(list(itertools.product(*([0, side] for side in shape[1]))) if sensors is None else sensors)
        values = np.cos(np.arange(len(points)))
        data = rbl.Field(values, points=points) if sensors is None else rbl.Sensors(points, values)
        experiments.append(rbl.Experiment(**setup, data=data, noise=rbl.Noise(std=1e-3)))
    return rbl.Problem(domain, experiments, subdomains=[4, 3, 1][: domain.dimension], start=1.0, **keys)
