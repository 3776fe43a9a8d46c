"""What worked with a release still works, and what it stored still opens."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import rbl_fenicsx as rbl

import released
from support import DATA, SMALL, conductivity, solve, summary

RECORD = DATA / "release_0.1.0"
NEWTON_RECORDS = [DATA / "release_0.2.0", DATA / "release_0.3.0"]
ENDS = json.loads((RECORD / "ends.json").read_text())


@pytest.mark.parametrize("record", [RECORD, *NEWTON_RECORDS], ids=lambda record: record.name)
def test_the_surface_is_only_added_to(record):
    then, now = json.loads((record / "surface.json").read_text()), released.surface()
    # A table's default lists its keys that are not set, and may gain more.
    before, after = ({re.sub(r"(, )?'\w+': None", "", line) for line in each["offered"]} for each in (then, now))
    assert sorted(before - after) == []
    # A key that took no table may come to take one, with keys of its own.
    owners = {line.split(": ")[0] for line in then["offered"] if not line.startswith("file.") or "takes object" in line}
    owners -= {"file.experiment.source"}  # its table of groups still needs no `guess`
    assert [line for line in now["required"] if line.split(": ")[0] in owners and line not in then["required"]] == []


def assert_same_end(found, name):
    # The release spent 12 solves for each experiment on its sensitivity map.
    report = summary("out")
    extra = report["sensitivity_solves"] - 12 * report["experiments"]
    assert {key: count - extra if key.endswith("_solves") else count for key, count in found[0].items()} == ENDS[name][
        0
    ]
    np.testing.assert_allclose(found[1], ENDS[name][1], rtol=1e-5)


@pytest.mark.parametrize("name", released.RUNS)
def test_the_same_counts_and_conductivity(name):
    assert_same_end(released.solved(SMALL, "out", released.RUNS[name]), name)


@pytest.mark.parametrize("method", released.RESUMED)
def test_its_checkpoints_resume_to_the_same_end(method):
    shutil.copytree(RECORD / method, "out")
    assert_same_end(
        released.solved(RECORD / "problem.toml", "out", {"method": method}, "--resume"), f"resumed {method}"
    )
    assert not any("to resume from" in text for text in summary("out")["warnings"])


@pytest.mark.parametrize("name", released.NEWTON_PROBLEMS)
@pytest.mark.parametrize("record", NEWTON_RECORDS, ids=lambda record: record.name)
def test_newton_checkpoints_resume_to_the_same_image(record, name):
    shutil.copytree(record / f"{name}-checkpoint", "out")
    counts, sigma = released.solved(released.PROBLEMS / f"{name}.toml", "out", {}, "--resume")
    assert counts["stop_reason"] == "settled"
    assert not any("to resume from" in text for text in summary("out")["warnings"])
    # The weight and the penalty may improve, so the image need only be the same to the eye.
    then = np.log(released.end_of(record / f"{name}-finished")[1])
    assert np.std(np.log(sigma) - then) < 0.4 * np.std(then)


@pytest.mark.slow
@pytest.mark.parametrize("name", released.NEWTON_PROBLEMS)
@pytest.mark.parametrize("record", NEWTON_RECORDS, ids=lambda record: record.name)
def test_newton_results_are_drawn(record, name):
    shutil.copytree(record / f"{name}-finished", "out")
    rbl.draw("out")
    assert Path("out/conductivity.png").stat().st_size > 1000
    assert summary("out")["message"][:20] in Path("out/report.html").read_text()


def test_a_series_takes_up_new_frames():
    shutil.copytree(NEWTON_RECORDS[-1] / "series", "out")
    then = json.loads(Path("out/series.data/frames.jsonl").read_text().splitlines()[1])["record"]
    for order in ("cuc", "cucu"):  # the second run reads frames of both formats
        result = released.series("out", order, resume=True)
        assert (result.converged, result.summary["frames"][1]) == (True, then)
    first, _, third, fourth = (np.log(result.conductivity(frame).x.array) for frame in range(4))
    assert np.corrcoef(first, third)[0, 1] > 0.9
    assert np.std(fourth) < 1e-3 * np.std(first)


def test_a_line_takes_up_new_days_on_the_mesh_and_the_readings_that_it_began_with():
    shutil.copytree(NEWTON_RECORDS[-1] / "line", ".", dirs_exist_ok=True)
    then = json.loads(Path("series/series.data/frames.jsonl").read_text())["record"]
    for _ in range(2):
        result = rbl.Series.load("days/*.ohm")[0].reconstruct("series", resume=True)
        assert (result.converged, result.summary["frames"][0], len(result.summary["frames"])) == (True, then, 2)
    first, second = (result.conductivity(frame) for frame in (0, 1))
    assert (
        len(second.x.array)
        == len(first.x.array)
        != rbl.load_problem("days/1.ohm")[0].mesh.topology.index_map(2).size_local
    )
    x, z, _ = second.function_space.tabulate_dof_coordinates().T
    assert np.median(second.x.array[(abs(x - 7) < 5) & (z > -1)]) == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "heading", "rounds", "doubt"),
    [
        ("sensors", "T", 1, 'and not "T"'),
        ("field", "weight", 1, "weights differ"),
        ("sensors", "heater", 2, "than noise"),
    ],
)
def test_tables_with_other_columns_run_as_they_did(kind, heading, rounds, doubt):
    """σ = 2, for which u is x (1 − x) / 4."""
    places = [(x / 8, y / 8) for x in range(9) for y in range(9)]
    rows = [
        f"{x},{y},{x * (1 - x) / 4 + 1e-3 * (turn - (rounds - 1) / 2)},{turn if rounds > 1 else 1 + x}\n"
        for turn in range(rounds)
        for x, y in places
    ]
    Path("data.csv").write_text(f"x,y,u,{heading}\n" + "".join(rows))
    Path("problem.toml").write_text(
        "mesh.cells = [8, 8]\nconductivity = { subdomains = [1, 1], start = 1.0 }\n[[experiment]]\nsource = 1.0\n"
        'boundary = [{ on = "left", value = 0.0 }, { on = "right", value = 0.0 }]\n'
        f'data = {{ file = "data.csv", kind = "{kind}" }}\n'
    )
    assert any(doubt in text for text in solve("problem.toml")["warnings"])
    np.testing.assert_allclose(conductivity("out"), 2, rtol=0.01)
