"""How much each sensor counts."""

from mpi4py import MPI

import numpy as np
import pytest

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.observations.sensors import observe_sensors

from support import HEATED

POINTS = [[0.2, 0.2], [0.5, 0.5], [0.7, 0.2]]


def observed(values, noise, **keys):
    space = Space(box(MPI.COMM_WORLD, [2, 2], [1, 1], "triangle"), 1)
    seen = observe_sensors(space, rbl.Sensors(POINTS, values, **keys), noise)
    return seen.weight.diagonal()[np.argsort(seen.keys)] ** -0.5 * seen.delta / seen.per_deviation


def test_each_readings_deviation():
    np.testing.assert_allclose(observed([1, -10, 100], rbl.Noise(each=0.1)), [0.1, 1, 10])
    np.testing.assert_allclose(observed([0, -10, 100], rbl.Noise(each=0.1, std=2)), [2, 3, 12])
    np.testing.assert_allclose(observed([1, 2, 3], rbl.Noise(std=0.5), weights=[8, 2, 4]), [0.5, 2, 1])
    with pytest.raises(rbl.InputError, match=r"row 1: the reading is 0.*floor"):
        observed([0, 1, 2], rbl.Noise(each=0.1))


def test_a_field_has_no_single_readings():
    experiment = rbl.Experiment(**HEATED, data=rbl.Field([1, 2, 3], points=POINTS), noise=rbl.Noise(each=0.1))
    with pytest.raises(rbl.InputError, match="compared by area"):
        rbl.Problem(box(MPI.COMM_WORLD, [2, 2], [1, 1], "triangle"), [experiment], subdomains=[1, 1], start=1.0)
