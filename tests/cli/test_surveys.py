"""Surveys through the commands: files in, files out, checkpoints and ranks."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases.surveys import EXPRESSIONS, WELLS

from rbl_fenicsx.io.results.stored import StoredResult

from support import cli, commands_on, conductivity, sets, solve, summary, table

HEAD = """
[mesh]
cells = [16, 16]
size = [1, 1]
[conductivity]
subdomains = [4, 4]
start = 1.0
truth = "1 + (x < 0.5 and y > 0.5)"
"""
PLATES = f"""
[[survey]]
electrodes = {json.dumps(EXPRESSIONS)}
contact = {{ guess = 0.05 }}
"""
TANK = HEAD + PLATES + 'data = { file = "data.csv" }\nreference = { file = "water.csv" }\n'
ALL_KINDS = f"""{HEAD}
[[experiment]]
source = 2.0
boundary = [{{ on = "all", value = 0 }}]
data = {{ file = "all.csv", kind = "field" }}
noise = {{ relative = 0.01 }}
{PLATES}
data = {{ file = "all_survey1.csv" }}
noise = {{ relative = 0.01 }}
[[survey]]
electrodes = "wells.csv"
boundary = [{{ on = "left", value = 0 }}]
data = {{ file = "all_survey2.csv" }}
noise = {{ relative = 0.01 }}
"""


def run(*words):
    done = cli(*words)
    assert done.status == 0, done.err
    return done


@pytest.fixture
def tank():
    Path("p.toml").write_text(TANK)
    assert "40 readings with the usual patterns" in run("simulate", "p.toml", "--out", "data.csv", "--noise", 0.002).err
    told = run("simulate", "p.toml", "--out", "water.csv", *sets("conductivity.truth=1")).err
    assert "the patterns of data.csv" in told
    return "p.toml"


def test_check_describes_a_survey(tank):
    found = json.loads(run("check", tank, "--json").out)
    (survey,) = found["surveys"]
    assert 0.001 < survey.pop("reciprocity_error") < 0.006
    counts = {"electrodes": 8, "injections": 8, "readings": 40, "independent_readings": 20}
    assert survey == {**counts, "kind": "boundary", "reference": True}
    assert (found["delta"], found["method"], found["unknowns"]) == (None, "reduced-newton", {"survey[1].contact": 0.05})
    assert "electrodes 8, kind boundary, injections 8" in run("check", tank).out
    Path(tank).write_text(HEAD + PLATES)
    assert "reciprocity error unknown" in run("check", tank).out


def test_the_result_files(tank):
    solve(tank)
    result = StoredResult(Path("out"))
    data, water, rows = table("data.csv"), table("water.csv"), result.survey
    np.testing.assert_array_equal(
        np.transpose([rows[name] for name in (*"abmn", "measured")]), data[:, [0, 1, 2, 3, 5]]
    )
    np.testing.assert_allclose(rows["measured_change"], data[:, 5] - water[:, 5])
    np.testing.assert_allclose(rows["fitted"] - rows["measured"], rows["misfit"], atol=1e-15)
    assert np.linalg.norm(rows["misfit"]) == pytest.approx(result.summary["residual"])
    assert np.linalg.norm(rows["misfit"]) < 0.05 * np.linalg.norm(rows["measured_change"])
    assert (result.electrodes["x"][3], result.electrodes["y"][3]) == pytest.approx((1, 3 / 8))
    assert list(result.grid.point_data) == ["state"]


def test_any_patterns_go_through_matrices(tank):
    cosines = np.cos(np.outer(np.arange(8) + 0.5, np.arange(1, 4)) * np.pi / 8)
    np.savez("plan.npz", currents=cosines, pairs=np.eye(8)[:, :7] - np.eye(8)[:, 1:])
    Path(tank).write_text(HEAD + PLATES + 'data = { file = "plan.npz" }')
    assert "in an NPZ file" in cli("simulate", tank, "--out", "no.csv").err
    run("simulate", tank, "--out", "plan.npz", "--refine", 1, *sets("mesh.cells=[8, 8]"))
    assert (
        solve(tank, "conductivity.start='1 + (x < 0.5 and y > 0.5)'", "solver.max_steps=0", expect=3)["readings"] == 21
    )
    rows = StoredResult(Path("out")).survey
    assert "a" not in rows
    assert np.linalg.norm(rows["misfit"]) < 0.01 * np.linalg.norm(rows["measured"])


def test_a_checkpoint_knows_its_readings(tank):
    solve(tank, "solver.max_outer_steps=2", expect=3)
    for other in ("survey.reference.file=data.csv", f"survey.electrodes={json.dumps(EXPRESSIONS[::-1])}"):
        assert "belongs to another problem" in cli("solve", tank, "--out", "out", "--resume", *sets(other)).err
    run("solve", tank, "--out", "out", "--resume", "--no-plot")
    solve(tank, out="whole")
    np.testing.assert_allclose(conductivity("out"), conductivity("whole"), rtol=0.01)


@pytest.mark.slow
def test_two_ranks_agree_with_one_and_take_over_its_checkpoint():
    Path("p.toml").write_text(ALL_KINDS)
    np.savetxt("wells.csv", WELLS, delimiter=",", header="x,y", comments="")
    run("simulate", "p.toml", "--out", "all.csv", "--noise", 0.01)
    assert json.loads(run("check", "p.toml", "--json").out)["inflow"] == pytest.approx([2.0])
    by_rbl = ("solver.method=rbl", "survey[1].contact=0.05")
    solve("p.toml", out="one")
    solve("p.toml", *by_rbl, out="rbl one")
    solve("p.toml", "solver.max_outer_steps=2", out="resumed", expect=3)
    *good, bad = commands_on(
        2,
        [
            ["simulate", "p.toml", "--out", "two.csv", "--noise", 0.01],
            ["solve", "p.toml", "--no-plot", "--out", "two"],
            ["solve", "p.toml", "--no-plot", "--out", "rbl two", *sets(*by_rbl)],
            ["solve", "p.toml", "--no-plot", "--out", "resumed", "--resume"],
            ["check", "p.toml", *sets(f"survey[1].electrodes={json.dumps([*EXPRESSIONS[:7], 'right'])}")],
        ],
    )
    assert [done.status for done in good] == [0] * 4, good
    assert (bad.status, bad.err.count("electrodes 4 and 8 overlap")) == (2, 1)
    for number in (1, 2):
        np.testing.assert_allclose(table(f"two_survey{number}.csv"), table(f"all_survey{number}.csv"), rtol=1e-8)
    for first, second, tolerance in (("one", "two", 1e-4), ("rbl one", "rbl two", 1e-3), ("one", "resumed", 0.01)):
        np.testing.assert_allclose(conductivity(second), conductivity(first), rtol=tolerance)
    np.testing.assert_allclose(*(StoredResult(Path(name)).survey["fitted"] for name in ("one", "two")), rtol=1e-4)
    assert summary("two")["ranks"] == 2
