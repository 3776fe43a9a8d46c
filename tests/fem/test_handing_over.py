"""What scripts hand over is used whole, or refused with the way to give it."""

import json

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import rbl_fenicsx as rbl

from support import HEATED, ROOT, python

SQUARE = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
X = ufl.SpatialCoordinate(SQUARE)


def fitted(setup, data, **keys):
    return rbl.reconstruct(rbl.Problem(SQUARE, rbl.Experiment(**setup, data=data), **keys))


def test_a_field_on_the_boundary_keeps_all_its_readings():
    SQUARE.topology.create_connectivity(1, 2)
    rim = mesh.create_submesh(SQUARE, 1, mesh.exterior_facet_indices(SQUARE.topology))[0]
    trace = fem.Function(fem.functionspace(rim, ("Lagrange", 1)))
    trace.interpolate(lambda x: -x[0] / 4)
    result = fitted({"boundary": [rbl.Flux("left", 1.0), rbl.Flux("right", -1.0)]}, rbl.Field(trace), subdomains=[1, 1])
    assert result.summary["readings"] == 64
    assert result.conductivity.x.array == pytest.approx(4)


def test_values_by_cell_count_at_the_middles():
    cells = fem.Function(fem.functionspace(SQUARE, ("DG", 0)))
    cells.interpolate(lambda x: (1 - x[0]) / 4)
    result = fitted({"boundary": [rbl.Flux("left", 1.0), rbl.Value("right", 0.0)]}, rbl.Field(cells), subdomains=[4, 4])
    assert result.conductivity.x.array == pytest.approx(4, rel=1e-5)


def test_an_expression_on_another_mesh_is_carried_over():
    other = mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
    (u,) = rbl.simulate(other, rbl.Experiment(source=1.0, boundary=rbl.Value("all", 273.15)), conductivity=3.0)
    assert fitted(HEATED, rbl.Field(u - 273.15), subdomains=[1, 1]).conductivity.x.array == pytest.approx(3, rel=0.01)
    with pytest.raises(rbl.InputError, match="another mesh"):
        fitted(HEATED, rbl.Field(u), start=1 + u)


@pytest.mark.parametrize(
    ("key", "times"),
    [
        ("exchange", lambda h: rbl.Exchange(2 * h / 0.5)),
        ("source", lambda h: h * (1 + X[0])),
        ("source", lambda h: -(np.float64(2) * h)),
    ],
)
def test_an_unknown_with_known_factors_is_still_fitted(key, times):
    setup = {"boundary": [rbl.Flux("left", 1.0), rbl.Value("right", 0.0)]}
    (u,) = rbl.simulate(SQUARE, rbl.Experiment(**setup, **{key: times(3.0)}), conductivity=2.0)
    result = fitted({**setup, key: times(rbl.Unknown(1.0, "h"))}, rbl.Field(u), subdomains=[1, 1])
    assert result.summary["unknowns"]["h"]["value"] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("use", [lambda h: h + 1, lambda h: 1 / h, lambda h: h**2, lambda h: h * h, lambda h: X[0] - h])
def test_other_arithmetic_on_an_unknown_is_refused(use):
    with pytest.raises(rbl.InputError, match="cannot be fitted"):
        use(rbl.Unknown(2.0))


@pytest.mark.parametrize(
    ("words", "setup", "sigma"),
    [
        ("MeshTags", {"boundary": [rbl.Value(np.arange(3), 0.0)]}, 1.0),
        ("tags=", {"boundary": [rbl.Value(1, 0.0)]}, 1.0),
        ("no test function", {**HEATED, "source": X[0] * ufl.dx}, 1.0),
        ("anisotropy", HEATED, fem.Constant(SQUARE, np.eye(2))),
    ],
)
def test_an_ordinary_mistake_is_told_what_to_give(words, setup, sigma):
    with pytest.raises(rbl.InputError, match=words):
        rbl.simulate(SQUARE, rbl.Experiment(**setup), conductivity=sigma)


@pytest.mark.slow
def test_on_two_ranks_no_reading_is_lost_and_kept_results_hold_no_communicators():
    done = python(2, ROOT / "tests" / "ranks" / "handing_over.py")
    found = json.loads(done.out)
    assert found["readings"] == [81] * 3
    assert "other ranks" in found["ensemble"]
    assert found["line"] == pytest.approx(2, rel=1e-6)
    assert found["communicators a result"] < 0.5
