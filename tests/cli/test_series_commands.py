"""Series in problem files, through the commands."""

import json
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases.surveys import CEM, EXPRESSIONS, everything, square
from PIL import Image

import rbl_fenicsx as rbl

from support import HEATED, SHARED, cli, finish, needs_shared, python, solve, start_python, summary

MESH = "mesh = { cells = [16, 16], size = [1.0, 1.0] }\n"
PICKS = (np.argmax, np.argmin)


def body(number):
    return lambda x: np.where(np.hypot(x[0] - 0.3 - 0.04 * (number % 10), x[1] - 0.5) < 0.2, 2.0, 1.0)


def heat_in_one_file(times):
    lines = ["time,x,y,u"]
    for number, when in enumerate(times):
        (u,) = rbl.simulate(
            square(16, 16), rbl.Experiment(**HEATED), conductivity=body(number), noise=1e-3, seed=number
        )
        rows = zip(u.function_space.tabulate_dof_coordinates(), u.x.array, strict=True)
        lines += [f"{when},{x},{y},{value}" for (x, y, _), value in rows]
    Path("all.csv").write_text("\n".join(lines))
    Path("heat.toml").write_text(
        f'{MESH}[[experiment]]\nsource = 1.0\nboundary = [{{ on = "all", value = 0.0 }}]\n'
        'data = { file = "all.csv", kind = "field", time = "all" }\n'
    )
    return "heat.toml"


def survey_in_files(count):
    Path("frames").mkdir()
    plan = replace(CEM, data=everything(8))
    abmn = np.transpose([pick(part, axis=1) + 1 for part in (plan.data.currents, plan.data.pairs) for pick in PICKS])
    for number in range(min(count, 10)):
        (found,) = rbl.simulate(square(16, 16), plan, conductivity=body(number), noise=1e-4, seed=number)
        for copy in range(number, count, 10):
            rows = np.column_stack([abmn, found.voltages])
            np.savetxt(f"frames/f{copy + 1}.csv", rows, "%.12g", ",", header="a,b,m,n,resistance", comments="")
    Path("tank.toml").write_text(
        f"{MESH}[[survey]]\nelectrodes = {json.dumps(EXPRESSIONS)}\ncontact = 0.05\n"
        'data = { file = "frames/*.csv" }\nreference = "first"\n'
    )
    return "tank.toml"


def images(folder):
    return np.loadtxt(Path(folder, "series.csv"), delimiter=",", skiprows=1)


@pytest.mark.slow
def test_the_times_of_one_file_give_a_film_and_a_report():
    assert cli("solve", heat_in_one_file([0, 60, 120]), "--out", "out")[0] == 0
    assert [frame["time"] for frame in summary("out")["frames"]] == [0, 60, 120]
    with Image.open("out/series.gif") as film:
        assert film.n_frames == 3
    assert Path("out/report.html").read_text().count('type="radio"') == 3
    solve("heat.toml", "experiment[1].data.time=60")
    assert not {"series.csv", "series.pvd", "series.gif"} & {path.name for path in Path("out").iterdir()}


def test_a_damaged_file_is_named_by_solve_and_by_check():
    problem = survey_in_files(3)
    Path("frames/f2.csv").write_text("a,b,m,n,resistance\n1,2,3,99,0.5\n")
    status, _, errors = cli("solve", problem, "--out", "out", "--no-plot", "--quiet")
    assert status == 3 and 'frame 2 ("f2.csv") is skipped: frames/f2.csv' in errors
    assert [frame["converged"] for frame in summary("out")["frames"]] == [True, False, True]
    status, output, errors = cli("check", problem, "--json")
    assert (status, json.loads(output)["frames"], json.loads(output)["unreadable_frames"]) == (3, 3, 1)
    assert "f2.csv" in errors


def test_a_series_is_loaded_from_its_problem_file():
    series, settings = rbl.Series.load(survey_in_files(2), ["solver.weight=2.0"])
    assert series.reconstruct("out", **settings).summary["settings"]["weight"] == 2.0


def test_tables_with_other_frames_are_refused():
    heat, tank = (Path(name).read_text() for name in (heat_in_one_file([0, 1]), survey_in_files(3)))
    for table, words in ((tank, "it has 3 frames"), (tank.replace("*", "f1"), "its data are no series")):
        Path("both.toml").write_text(heat + table.removeprefix(MESH))
        status, _, errors = cli("solve", "both.toml")
        assert status == 2 and f"survey[1]: {words}" in errors


def test_a_pattern_that_the_shell_expanded_gets_advice():
    status, _, errors = cli("solve", "a.csv", "b.csv")
    assert status == 2 and "in quotes" in errors


@pytest.mark.slow
def test_two_ranks_give_the_same_images():
    solve(heat_in_one_file([1, 2, 3]))
    assert python(2, "-m", "rbl_fenicsx", "solve", "heat.toml", "--out", "two", "--no-plot").status == 0
    assert np.allclose(images("two"), images("out"), rtol=0.02)


@pytest.mark.slow
def test_a_killed_run_resumes_on_two_ranks():
    words = "-m", "rbl_fenicsx", "solve", survey_in_files(40), "--out", "out", "--no-plot"
    process, deadline = start_python(0, *words), time.monotonic() + 100
    while not Path("out/series/frame_00025.vtu").exists() and time.monotonic() < deadline:
        time.sleep(0.005)
    process.send_signal(signal.SIGKILL)
    finish(process)
    done = Path("out/series/frame_00020.vtu").stat().st_mtime_ns
    assert not summary("out")["converged"]
    Path("frames/f40.csv").write_text("")
    assert python(2, *words, "--resume").status == 3
    assert Path("out/series/frame_00020.vtu").stat().st_mtime_ns == done
    sigma = images("out")[:, 2:]
    assert sigma.shape[1] == 40 and np.abs(np.log(sigma[:, 35] / sigma[:, 15])).mean() < 0.03


@needs_shared
@pytest.mark.slow
def test_three_measured_days_run_from_a_pattern():
    solve(SHARED / "public/field/resipy/dc-2d-timelapse/data/*.csv", "survey[1].reference=first")
    x, y, march, _, may = images("out").T
    assert np.median((may / march)[(y > -0.4) & (x > 0) & (x < 5.75)]) < 0.85  # the crop has dried the topsoil
