"""Small field files with a slip, each of which has one right answer."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from rbl_fenicsx.io.results.stored import StoredResult

from support import DATA, cli, commands_on, sets, solve, summary, table

TABLE = "survey.electrodes=electrodes.csv"


def case(name):
    shutil.copytree(DATA / "cases" / "field" / name, ".", dirs_exist_ok=True)


def section():
    """Return the places and the resistivities of the subdomains that are well seen."""
    rows = table("out/section.csv")
    return rows[rows[:, -1] > 0.1, :-2], rows[rows[:, -1] > 0.1, -2]


def assert_layers(top, bottom, depth):
    places, resistivity = section()
    assert np.quantile(resistivity[places[:, -1] > -depth / 2], [0.05, 0.95]) == pytest.approx(top, rel=0.15)
    *_, z, resistivity, _ = table("out/section.csv").T
    assert np.median(resistivity[z < -1.6 * depth]) == pytest.approx(bottom, rel=0.3)


@pytest.mark.parametrize(
    ("name", "words", "layers", "told"),
    [
        ("failed_injections", ["line.csv"], (70, 25, 1.5), "56 whose injection failed, .*; 56 at an electrode that"),
        ("numbered_from_zero", ["line.csv", TABLE], (100, 20, 3), "numbers the electrodes from 0"),
        ("reversed_resistances", ["line.dat"], (100, 20, 3), "opposite sign throughout"),
        ("stack_scatter_as_error", ["line.csv", TABLE], (100, 20, 3), "scatter of a stack"),
        ("syscal_with_spaces", ["line.txt"], (100, 20, 3), "^$"),
        ("crossing_lines", ["cross.ohm"], (100, 20, 3), "^$"),
    ],
)
def test_two_layers(name, words, layers, told):
    case(name)
    assert re.search(told, "".join(solve(*words)["warnings"]))
    assert_layers(*layers)


@pytest.mark.parametrize(
    ("name", "words", "resistivity", "spread"),
    [
        ("column_taken_for_boreholes", ["column.ohm"], 50, 0.1),
        ("column_taken_for_boreholes", ["column.ohm", "mesh.ends=[0, 0.4]"], 50, 0.1),
        ("flat_tank_without_mesh", ["disk.toml"], 100, 0.03),
        ("flat_tank_without_mesh", ["disk.toml", "survey.thickness=0.02"], 2, 0.03),
        ("res2dinv_factor_header", ["type0.dat"], 100, 0.08),
        ("res2dinv_factor_header", ["type1.dat"], 100, 0.08),
    ],
)
def test_uniform_bodies(name, words, resistivity, spread):
    case(name)
    solve(*words)
    assert section()[1] == pytest.approx(resistivity, rel=spread)


def test_a_body_that_is_named_is_taken_without_a_word():
    case("flat_tank_without_mesh")
    assert "profile = false for a flat tank" in cli("check", "disk.toml").err
    for key, model in (("profile=true", "2.5D"), ("profile=false", "plane"), ("body=ground", "3D")):
        done = cli("check", "disk.toml", *sets(f"mesh.{key}"))
        assert f"for a {model} mesh" in done.out and "several bodies" not in done.err


@pytest.mark.parametrize(
    ("name", "file", "cause"),
    [("binary_file", "line.bin", "it is a binary file"), ("far_electrode_message", "line.ohm", "electrode 12 at")],
)
def test_refusals(name, file, cause):
    case(name)
    for command in ("check", "solve"):
        done = cli(command, file)
        assert done.status == 2 and cause in done.err


def test_too_many_electrodes_are_refused_at_once():
    rows = "".join(f"{2 * i} 2 100\n" for i in range(5_000))
    Path("line.dat").write_text(f"long line\n2\n1\n5000\n0\n0\n{rows}0\n0\n0\n0\n")
    done = cli("check", "line.dat")
    assert done.status == 2 and "more than 5,003 solutions" in done.err


def test_the_verdict_has_the_misfit_that_was_reached():
    case("implied_error_without_floor")
    found, readings = solve("line.ohm"), StoredResult(Path("out")).survey
    rms, (noise,) = np.mean((readings["misfit"] / readings["measured"]) ** 2) ** 0.5, found["survey_noise"]
    assert f"The misfit is {100 * rms:.0f} % rms" in found["message"]
    assert f"plus a floor of {noise['std']:.2g}" in found["message"]
    found, misfits = solve("line.ohm", "survey.noise.std=0.15"), StoredResult(Path("out")).survey["misfit"]
    assert f"χ² = {np.mean(misfits**2) / 0.15**2:.2g} for the given errors" in found["message"]


def test_the_advised_noise_level_converges():
    case("reversed_resistances")
    advice = re.search(r"noise = { each = (\S+) }", solve("line.dat", "survey.noise.each=0.0005", expect=3)["message"])
    assert solve("line.dat", f"survey.noise.each={advice[1]}")["survey_noise"][0]["chi_squared"] < 1


def test_check_ends_as_solve_does_on_faulty_input():
    case("reversed_resistances")
    solved = solve("line.dat", "survey.screen=false", expect=3)
    done = cli("check", "line.dat", "--json", *sets("survey.screen=false"))
    assert (done.status, solved["stop_reason"]) == (3, "faulty_input")
    assert json.loads(done.out)["faults"][0] in solved["message"]


def test_the_topography_begins_at_the_point_that_it_names():
    case("res2dinv_first_point")
    assert "first electrode at point 2" in solve("line.dat")["warnings"][0]
    assert table("out/electrodes.csv")[0, -1] == pytest.approx(100)


def test_a_short_header_of_sciospec():
    case("sciospec_short_header")
    found = []
    for file in ("long.eit", "short.eit"):
        solve(file, "survey.electrodes=ring.csv")
        found.append(table("out/survey.csv"))
    assert len(found[0]) == 48
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize(
    ("name", "words", "header"),
    [
        ("res2dinv_taped_series", ["day*.dat", "survey.reference=first"], "x,y,day1.dat,day2.dat"),
        ("series_csv_formula", ["all.csv", "survey.data.time=all"], "x,y,'=1+1,'+2 days,'@noon"),
        ("series_frame_and_stamps", ["all.csv", "survey.data.time=all"], "x,y,1,2"),
    ],
)
def test_series(name, words, header):
    case(name)
    solve(*words)
    assert Path("out/series.csv").read_text().splitlines()[0] == header
    first, second = table("out/series.csv")[:, 2:4].T
    assert np.median(second / first) == pytest.approx(1 if "taped" in name else 100 / 90, abs=0.02)
    assert len(table("out/electrodes.csv")) == (12 if "taped" in name else 8)


@pytest.mark.slow
def test_on_two_ranks():
    commands = []
    for name, file in (("column_taken_for_boreholes", "column.ohm"), ("failed_injections", "line.csv")):
        case(name)
        solve(file, out=f"{name}1")
        commands.append(["solve", file, "--no-plot", "--out", f"{name}2"])
    case("reversed_resistances")
    *solved, checked = commands_on(2, [*commands, ["check", "line.dat", *sets("survey.screen=false")]])
    assert [done.status for done in (*solved, checked)] == [0, 0, 3]
    for *_, folder in commands:
        assert summary(folder)["warnings"] == summary(f"{folder[:-1]}1")["warnings"]
        np.testing.assert_allclose(table(f"{folder}/section.csv"), table(f"{folder[:-1]}1/section.csv"), 0.02, 0.02)
