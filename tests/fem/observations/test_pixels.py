"""Averaged pixels leave no bias at the nodes, and the noise level is that of the averages."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.forms.space import Space
from rbl_fenicsx.fem.geometry.meshing import box
from rbl_fenicsx.fem.observations import pixel_fit
from rbl_fenicsx.fem.observations.field import _averaged
from rbl_fenicsx.fem.observations.nearby import Points

ELEMENTS = [("triangle", 1), ("triangle", 2), ("quadrilateral", 1), ("quadrilateral", 2)]


def to_nodes(space, points, values):
    taken, matrix = _averaged(space, Points(points, values, np.arange(len(values))))
    matrix = sparse.csr_matrix((matrix.data, taken.keys[matrix.indices], matrix.indptr), (space.length, len(values)))
    return np.where(np.diff(matrix.indptr) > 0, matrix @ np.nan_to_num(values), np.nan), matrix


def centres(width, height, right=2.0):
    x, y = np.meshgrid(right * (np.arange(width) + 0.5) / width, (np.arange(height) + 0.5) / height)
    return np.column_stack([x.ravel(), y.ravel()])


def kinked(x):
    return 20 + 3 * np.abs(x[0] - 1) + 2 * np.abs(x[1] - 0.5) - x[1]


def curved(x):
    return kinked(x) + 4 * np.maximum(x[0] - 1, 0) ** 2 - x[0] * x[1]


def at_nodes(points, values, cell="triangle", degree=1, transformed=False):
    domain = box(MPI.COMM_WORLD, [6, 4], [2, 1], cell)
    if transformed:
        x = domain.mesh.geometry.x
        x[:, 0] += 0.06 * np.sin(np.pi * x[:, 0]) * np.cos(5 * x[:, 1])
    space = Space(domain, degree)
    return space.coordinates.T, *to_nodes(space, points, values)


@pytest.mark.parametrize(("cell", "degree"), ELEMENTS)
@pytest.mark.parametrize("transformed", [False, True])
@pytest.mark.parametrize(("shape", "field"), [((41, 27), kinked), ((131, 67), curved)])
def test_no_bias_at_edges_kinks_or_bends(cell, degree, transformed, shape, field):
    points = centres(*shape)
    nodes, values, _ = at_nodes(points, field(points.T), cell, degree, transformed)
    np.testing.assert_allclose(values, field(nodes), atol=1e-8)


def test_coarse_pixels_are_interpolated():
    points = centres(5, 3)
    nodes, values, _ = at_nodes(points, points[:, 0] * points[:, 1])
    np.testing.assert_allclose(values, nodes[0] * nodes[1], atol=1e-9)


def test_dead_pixels_are_bridged_and_nothing_is_invented_in_a_hole_or_outside():
    points = centres(90, 60, right=1.5)
    pixels = np.where(np.random.default_rng(0).random(len(points)) < 0.03, np.nan, curved(points.T))
    pixels[(points[:, 0] < 0.6) & (points[:, 1] < 0.45)] = np.nan
    nodes, values, _ = at_nodes(points, pixels)
    unseen = (nodes[0] > 1.5) | ((nodes[0] < 0.6) & (nodes[1] < 0.45))
    np.testing.assert_allclose(values, np.where(unseen, np.nan, curved(nodes)), atol=1e-8)


def test_batches_do_not_matter(monkeypatch):
    points = centres(50, 30)
    whole = at_nodes(points, points[:, 0], transformed=True)[2]
    monkeypatch.setattr(pixel_fit, "PIXELS_AT_ONCE", 100)
    assert abs(whole - at_nodes(points, points[:, 0], transformed=True)[2]).max() < 1e-10


def test_delta_is_the_expected_size_of_the_averaged_noise():
    domain, points = box(MPI.COMM_WORLD, [6, 4], [2, 1], "triangle"), centres(120, 60)

    def observed(pixels):
        data = rbl.Field(kinked(points.T), points=points, pixels=pixels)
        experiment = rbl.Experiment(boundary=[rbl.Value("left", 0.0)], data=data, noise=rbl.Noise(std=0.1))
        return rbl.Problem(domain, [experiment], subdomains=[2, 1], start=1.0).discretisation.observations[0]

    averaged = observed(True)
    mixing = to_nodes(Space(domain, 1), points, points[:, 0])[1]
    noise = mixing @ np.random.default_rng(0).normal(0, 0.1, (len(points), 500))
    assert averaged.delta**2 == pytest.approx((noise * (averaged.weight @ noise)).sum(axis=0).mean(), rel=0.05)
    assert averaged.delta < observed(False).delta / 2
    areas = averaged.weight @ np.ones(len(noise))
    assert 0.1**2 * areas**2 @ averaged.variance == pytest.approx((areas @ noise).var(), rel=0.2)
