"""Layers come out as layers, and closed bodies as they are."""

from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from matplotlib import colormaps
from PIL import Image

import rbl_fenicsx as rbl
from rbl_fenicsx.surveys.assembly import LARGEST_STATE
from rbl_fenicsx.surveys.wavenumbers import wavenumbers_for

from support import cli, table


def over_two_layers(x, abmn, top, bottom, depth):
    """The series of images."""
    r = np.abs(x[abmn[:, :2, None] - 1] - x[abmn[:, None, 2:] - 1]).reshape(-1, 4, 1)
    orders = np.arange(1, 200)
    images = 2 * ((bottom - top) / (bottom + top)) ** orders / np.hypot(r, 2 * orders * depth)
    return top / (2 * np.pi) * (1 / r[..., 0] + images.sum(axis=2)) @ [1, -1, -1, 1]


def dipoles(count):
    return np.array([[i + 1, i, i + n + 1, i + n + 2] for n in range(1, 9) for i in range(1, count - n - 1)])


@pytest.mark.parametrize(("bottom", "depth"), [(20, 1.5), (500, 1.2), (10, 2.3)])
def test_a_flat_interface_is_flat(bottom, depth):
    x, abmn = np.arange(28.0), dipoles(28)
    voltages = over_two_layers(x, abmn, 100, bottom, depth) * np.random.default_rng(0).normal(1, 0.02, len(abmn))
    ground = rbl.ground_mesh(np.column_stack([x, 0 * x]))
    survey = rbl.Survey(ground.electrodes, data=rbl.Readings.from_table(28, abmn, voltages))
    sigma = rbl.reconstruct(rbl.Problem(ground, survey, degree=2)).conductivity.x.array
    corners, is_top = ground.nodes[ground.cell_nodes], np.log(100 * sigma) / np.log(100 / bottom) < 0.5
    middle = (np.abs(corners[:, :, 0] - 13.5) < 6.75).all(axis=1) & (corners[:, :, 1] > -2 * depth - 1).all(axis=1)
    deepest, shallowest = -corners[middle & is_top, :, 1].min(), -corners[middle & ~is_top, :, 1].max()
    assert deepest - shallowest < 1 / 3
    assert deepest == pytest.approx(depth, rel=0.25)


def test_water_over_the_electrodes_and_the_colours_of_its_picture():
    x, abmn = np.arange(16.0), dipoles(16)
    ground = rbl.ground_mesh(np.column_stack([x, 0 * x - 1]), surface=0.0)
    plan = rbl.Survey(ground.electrodes, data=rbl.Readings.from_table(16, abmn))
    (data,) = rbl.simulate(ground, plan, conductivity=lambda x: np.where(x[1] > -1, 0.05, 0.004), degree=2, noise=1e-4)
    keys = {"start": lambda x: np.where(x[1] > -1, 0.05, 0.01), "fixed": [lambda x: x[1] > -1], "degree": 2}
    result = rbl.reconstruct(rbl.Problem(ground, rbl.Survey(ground.electrodes, data=data), **keys))
    result.save("out")
    assert result.converged and Path("out/section.csv").read_text().startswith("x,z,resistivity,sensitivity\n")
    _, z, resistivity, seen = table("out/section.csv").T
    assert resistivity[(z < -1) & (seen > 0.1)] == pytest.approx(250, rel=0.1)
    assert cli("plot", "out", "--limits", "25", "2500", "--cmap", "viridis").status == 0
    pixels = np.asarray(Image.open("out/conductivity.png").convert("RGB")).reshape(-1, 3)
    assert np.mean(np.abs(pixels - 255 * np.array(colormaps["viridis"](0.5)[:3])).sum(axis=1) < 15) > 0.1
    assert [cli("plot", "out", *words).status for words in (["--cmap", "mud"], ["--limits", "5", "1"])] == [2, 2]


@pytest.mark.parametrize(("count", "stagger", "axis"), [(4, 0, 2), (8, 0.5, 0), (12, 0, 1)])
def test_a_column_has_its_volume(count, stagger, axis):
    rings = [
        [np.cos(angle), np.sin(angle), 0.7 * level]
        for level in range(3)
        for angle in 2 * np.pi * (np.arange(count) + stagger * level) / count
    ]
    column = rbl.ground_mesh(np.roll(rings, axis + 1, axis=1), body="column", ends=(-1, 4))
    assert column.size == pytest.approx(5 * np.pi, rel=0.025)
    assert np.abs(column.nodes[:, None] - column.electrodes).sum(axis=2).min(axis=0).max() == 0


@pytest.mark.parametrize(("count", "refinements"), [(400, 0), (100, 2)])
def test_layers_get_no_line_refused_that_fits_without_them(count, refinements):
    ground = rbl.ground_mesh(np.column_stack([np.arange(float(count)), np.zeros(count)])).affordable(refinements)
    nodes = fem.functionspace(ground.mesh, ("Lagrange", 2)).dofmap.index_map.size_global * 4**refinements
    assert count * len(wavenumbers_for(ground.electrodes, False).values) * nodes < LARGEST_STATE
    assert ground.notes[-1].startswith("no thin layers")
