"""The models of problem files, through the commands, on one and two ranks."""

import re
from pathlib import Path

import numpy as np
import pytest

from support import DATA, cli, commands_on, conductivity, sets, solve, table

RIGHT = {"well": 100, "face_loss": 50, "pipe": 15, "anisotropy": 20, "floating": [50, 15]}


def case(name):
    return DATA / "cases" / name / "problem.toml"


@pytest.mark.parametrize("method", ["rbl", "landweber", "gauss-newton"])
@pytest.mark.parametrize("name", RIGHT)
def test_the_cases_give_their_answers(name, method):
    assert solve(case(name), f"solver.method={method}")["warnings"] == []
    np.testing.assert_allclose(conductivity("out"), RIGHT[name], rtol=0.02)


def write_wells(place):
    """A 4 x 4 square with the physical points "well" in the middle and "datum" at the origin."""
    grid = np.arange(1, 26).reshape(5, 5)
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1).reshape(-1, 4)
    nodes = [f"{i + 1} {i % 5 / 4} {i // 5 / 4} 0" for i in range(25)]
    elements = ["15 2 5 1 13", "15 2 6 2 1", *(f"3 2 1 1 {a} {b} {c} {d}" for a, b, c, d in quads)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", "2", '0 5 "well"', '0 6 "datum"']
    lines += ["$EndPhysicalNames", "$Nodes", "25", *nodes, "$EndNodes", "$Elements", "18"]
    lines += [*(f"{i} {element}" for i, element in enumerate(elements, start=1)), "$EndElements", ""]
    Path("wells.msh").write_text("\n".join(lines))
    Path("wells.toml").write_text(
        f'[mesh]\nfile = "wells.msh"\n[conductivity]\ntruth = 2.0\n[[experiment]]\nsource = 3.0\n'
        f'points = [{{ {place}, rate = -3.0 }}]\nboundary = [{{ on = "datum", value = 7.0 }}]\n'
    )


def simulate_wells(out):
    return ["simulate", "wells.toml", "--out", out, "--refine", 2, "--noise", 0]


@pytest.mark.parametrize("place", ['at = "well"', "on = 5"])
def test_physical_points_survive_refinement(place):
    for out, where in (("group.csv", place), ("coordinates.csv", "at = [0.5, 0.5]")):
        write_wells(where)
        assert cli(*simulate_wells(out)).status == 0
    u = table("group.csv")[:, 2]
    np.testing.assert_allclose(u, table("coordinates.csv")[:, 2], rtol=1e-9)
    np.testing.assert_allclose(u[[0, 4, 20, 24]], 7)  # nothing flows through the datum
    assert u[12] < 6.5


def test_a_flux_on_points_is_refused():
    write_wells("on = 5")
    done = cli(*simulate_wells("u.csv"), *sets('experiment.boundary=[{ on = "datum", flux = 1.0 }]'))
    assert done.status == 2
    assert "rate in points" in done.err


def test_every_model_in_the_template_runs():
    write_wells("on = 5")
    text = cli("init", "wells.msh").out
    assert 'at = "well"' in text
    Path("all.toml").write_text(
        re.sub(r"^# (?=(axisymmetric|anisotropy|points|exchange|truth) =)", "", text, flags=re.M)
    )
    assert cli("simulate", "all.toml", "--out", "u.csv", "--noise", 0.01).status == 0
    assert solve("all.toml")["converged"]


def test_r_and_z_name_the_axes_of_a_body_of_revolution():
    Path("rod.toml").write_text(
        "[mesh]\ncells = [2, 2]\ndegree = 2\naxisymmetric = true\n[conductivity]\ntruth = 1.0\n"
        '[[experiment]]\nboundary = [{ on = "all", value = "r**2 - 2*z**2" }]\n'
    )
    assert cli("simulate", "rod.toml", "--out", "u.csv", "--noise", 0).status == 0
    r, z, u = table("u.csv").T
    np.testing.assert_allclose(u, r**2 - 2 * z**2, atol=1e-9)


def test_two_ranks_agree_with_one():
    write_wells('at = "well"')
    commands = [["solve", case(name), "--out", name, "--no-plot"] for name in RIGHT]
    commands.append(["solve", case("kelvin"), "--out", "kelvin", "--no-plot"])
    commands.append(["check", case("floating"), *sets("experiment.source=1e5")])
    *solved, kelvin, unbalanced, wells = commands_on(2, [*commands, simulate_wells("two.csv")])
    for name, done in zip(RIGHT, solved, strict=True):
        assert done.status == 0, done.err
        solve(case(name))
        np.testing.assert_allclose(conductivity(name), conductivity("out"), rtol=1e-4)
    assert kelvin.err.count("differ by about 273: ") == 1
    assert (unbalanced.status, unbalanced.err.count("net inflow of 500")) == (2, 1)
    assert wells.status == cli(*simulate_wells("one.csv")).status == 0
    np.testing.assert_allclose(table("two.csv"), table("one.csv"), rtol=1e-7)
