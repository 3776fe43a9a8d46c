"""Doubtful problems get a warning, and sound ones that resemble them do not."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl

import rbl_fenicsx as rbl
from rbl_fenicsx.fem.geometry.meshing import box

from support import DATA, cli

CASES = DATA / "cases"


def bar():
    return box(MPI.COMM_WORLD, [20, 4], [0.1, 0.05], "triangle")


def two_materials(x):
    return np.where(x[0] < 0.05, 50.0, 15.0)


def problem(setup, truth=50.0, added=0.0, reach=0.096, **keys):
    """With sensors on the nodes up to x = `reach`."""
    domain = bar()
    (u,) = rbl.simulate(domain, rbl.Experiment(**setup), conductivity=truth)
    points = u.function_space.tabulate_dof_coordinates()
    seen = (points[:, 0] <= reach) & (points[:, 0] > 0)
    values = u.x.array[seen] + added + 0.02 * np.random.default_rng(0).normal(size=seen.sum())
    experiment = rbl.Experiment(**setup, data=rbl.Sensors(points[seen], values), noise=rbl.Noise(std=0.02))
    return rbl.Problem(domain, experiment, **{"subdomains": [10, 1], "start": 7.0, **keys})


def setups(level, flux):
    heat = rbl.Flux("left", flux)
    return {
        "value": {"boundary": [heat, rbl.Value("right", level)]},
        "ambient": {"boundary": [heat, rbl.Transfer("right", 500.0, level)]},
        "exchange": {"boundary": [heat], "exchange": rbl.Exchange(2e4, level)},
        "cooled": {"boundary": [rbl.Flux("left", -flux / 4), rbl.Value("right", level)]},
        "values": {"boundary": [rbl.Value("left", level + flux / 250), rbl.Value("right", level)]},
    }


def about_kelvin(made):
    return [text for text in made.warnings if "about 273" in text]


@pytest.mark.slow
@pytest.mark.parametrize("kind", setups(0, 0))
@pytest.mark.parametrize("truth", [50.0, two_materials])
@pytest.mark.parametrize("reach", [0.096, 0.1])
def test_mixed_temperature_scales_are_named(kind, truth, reach):
    (above,) = about_kelvin(problem(setups(20.0, 2e4)[kind], truth, 273.15, reach))
    (below,) = about_kelvin(problem(setups(293.15, 2e4)[kind], truth, -273.15, reach))
    assert "add 273.15" in above
    assert "take 273.15" in below


@pytest.mark.slow
@pytest.mark.parametrize("kind", setups(0, 0))
@pytest.mark.parametrize(("truth", "reach"), [(50.0, 0.011), (50.0, 0.096), (two_materials, 0.096)])
def test_a_part_may_really_be_that_much_hotter(kind, truth, reach):
    for level, flux in ((20.0, 1.1e5), (20.0, 1.45e5), (20.0, 2.8e5), (20.0, 5.5e5), (600.0, 5.5e5)):
        assert about_kelvin(problem(setups(level, flux)[kind], truth, reach=reach)) == []


def test_a_poorly_cooled_part_may_be_273_above_its_ambient():
    setup = {"boundary": [rbl.Flux("left", 2731.5), rbl.Transfer("right", 10.0, 20.0)]}
    assert problem(setup, two_materials).warnings == []


def test_only_boundary_values_leave_the_scale_free():
    driven = setups(20.0, 2e4)
    free = problem(driven["values"])
    assert free.scale_is_free
    assert "only ratios" in free.warnings[0]
    for known in (
        problem(driven["values"], fixed=[lambda x: x[0] < 0.02]),
        *(problem(driven[k]) for k in ("value", "ambient")),
    ):
        assert (known.scale_is_free, known.warnings) == (False, [])


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("kelvin/problem.toml", "differ by about 273"),
        ("scale_unknown/problem.toml", "only ratios"),
        ("well/narrow_source.toml", "does not resolve experiment[1].source"),
    ],
)
def test_the_commands_warn(path, message):
    assert message in cli("check", CASES / path).err
    assert message in cli("solve", CASES / path, "--out", "out", "--no-plot").err


def spot(width, centre=0.52, exp=np.exp):
    return lambda x: exp(-((x[0] - centre) ** 2 + (x[1] - 1) ** 2) / width**2)


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
@pytest.mark.parametrize("key", ["source", "flux"])
def test_narrow_sources_and_fluxes_are_reported_and_broad_ones_are_not(cell_type, key, caplog):
    dimension = 2 if cell_type == "triangle" else 3
    domain = box(MPI.COMM_WORLD, [10, 10, 2][:dimension], [1] * dimension, cell_type)
    cases = [(spot(0.012, centre), True) for centre in (0.5, 0.52, 0.55)] + [(spot(0.4), False)]
    cases += [(lambda x: 1.0 * (np.abs(x[0] - 0.5123) < 1e-9), True), (lambda x: 0.0, False)]
    if dimension == 2:
        x = ufl.SpatialCoordinate(domain.mesh)
        cases.append((spot(0.012, exp=ufl.exp)(x), True))
    for density, narrow in cases:
        caplog.clear()
        source, flux = (density, 0.0) if key == "source" else (0.0, density)
        experiment = rbl.Experiment(source=source, boundary=[rbl.Value("bottom", 0.0), rbl.Flux("top", flux)])
        rbl.simulate(domain, experiment, conductivity=1.0)
        assert (f".{key}" in caplog.text and "refine the mesh" in caplog.text) == narrow
