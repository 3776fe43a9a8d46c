"""Problem files with measurements in time: loggers' tables, films, and what is written of the fit."""

import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import pyvista
from PIL import Image
from scipy.special import exp1

from rbl_fenicsx.io.results.stored import StoredResult

from support import SHARED, cli, commands_on, needs_shared, sets, solve, summary, table

AQUIFER = """
mesh = { cells = [1000], size = [5000.0], axisymmetric = true, degree = 2 }
conductivity = { subdomains = [1] }
capacity = { value = { guess = 1e-3, name = "S" } }
time = { unit = "d", start = "2025-05-06 08:00" }
[[experiment]]
initial = 0.0
points = [{ at = [0.0], rate = -788 }]
data = { file = "heads.csv", kind = "sensors" }
"""
PLATE = """
mesh = { cells = [12, 8], size = [0.06, 0.04] }
conductivity = { subdomains = [2, 1], truth = "40 - 25 * (x > 0.03)" }
capacity = { value = 3.6e6 }
[[experiment]]
initial = 20.0
boundary = [{ on = "left", flux = { steps = [[0, 2e4], [150, 0]] } }]
data = { file = "film.csv", kind = "field" }
"""
RADII, MINUTES = {"P30": 30.0, "P90": 90.0}, np.unique(np.geomspace(3, 600, 25).round())
AT = "experiment.data.at={ P30 = [30.0], P90 = [90.0] }"
NOISE = np.random.default_rng(0).normal(0, 1e-3, (2, len(MINUTES)))
HEADS = -788 / (4 * np.pi * 460) * exp1(np.c_[[30, 90]] ** 2 * 2e-4 / (4 * 460 * MINUTES / 1440)) + NOISE
LONG = [(name, t, h) for name, row in zip(RADII, HEADS, strict=True) for t, h in zip(MINUTES, row, strict=True)]
WIDE = list(zip(MINUTES, *HEADS, strict=True))


def lines(header, rows, form):
    return "\n".join([header, *(form(*row) for row in rows), ""])


def date(minutes, form):
    return (datetime(2025, 5, 6, 8) + timedelta(minutes=minutes)).strftime(form)


def aquifer(files):
    for name, text in {"test.toml": AQUIFER, **files}.items():
        Path(name).write_text(text)
    return "test.toml"


LOGS = {
    "long with places": ({"heads.csv": lines("r,time (min),head", LONG, lambda n, t, h: f"{RADII[n]},{t},{h}")}, []),
    "long with names": ({"heads.csv": lines("well,t [h],head", LONG, lambda n, t, h: f"{n},{t / 60},{h}")}, [AT]),
    "wide": ({"heads.csv": lines("time_s,P90 (m),P30 (m)", WIDE, lambda t, a, b: f"{60 * t},{b},{a}")}, [AT]),
    "wide with gaps": (
        {"heads.csv": lines("minutes,P30,P90", WIDE, lambda t, a, b: f"{t},{a},{b if t % 3 else ''}")},
        [AT],
    ),
    "dates": (
        {"heads.csv": lines("timestamp,P30,P90", WIDE, lambda t, a, b: f"{date(t, '%Y-%m-%dT%H:%M')},{a},{b}")},
        [AT],
    ),
    "German dates": (
        {
            "heads.csv": lines(
                "Datum;Uhrzeit;P30;P90",
                WIDE,
                lambda t, a, b: date(t, "%d.%m.%Y;%H:%M:%S") + f";{a};{b}".replace(".", ","),
            )
        },
        [AT],
    ),
    "American dates": (
        {"heads.csv": lines("date,P30,P90", WIDE, lambda t, a, b: f"{date(t, '%m/%d/%y %I:%M %p')},{a},{b}")},
        [AT, "time.day_first=false"],
    ),
    "a file each": (
        {
            "P30.txt": lines("# time (min), head (m)", WIDE, lambda t, a, b: f"{t} {a}"),
            "P90.txt": lines("time (h)\thead (m)", WIDE[3:], lambda t, a, b: f"{t / 60}\t{b}"),
        },
        [AT, "experiment.data.file=P*.txt"],
    ),
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_loggers_tables_give_theis_values(kind):
    files, keys = LOGS[kind]
    found = solve(aquifer(files), *keys)
    assert [row["value"] for row in found["intervals"]] == pytest.approx([460, 2e-4], rel=0.01)
    assert found["warnings"] == []
    curves = StoredResult(Path("out")).curves
    assert curves["data"][curves["x"] == 30] == pytest.approx(HEADS[0])
    assert curves["time"][curves["x"] == 30] == pytest.approx(MINUTES / 1440)
    assert np.abs(curves["state"] - curves["data"]).max() < 4e-3


WIDE_FILE = LOGS["wide"][0]["heads.csv"]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (
            LOGS["American dates"][0]["heads.csv"],
            [AT],
            'line 2: "05/06/25 08:03 AM" may have the day or the month first',
        ),
        (LOGS["dates"][0]["heads.csv"], [AT, "time={}"], 'start = "2025-05-06T08:03"'),
        (WIDE_FILE.replace("time_s", "time (weeks)"), [AT], 'the unit of "time (weeks)" is not known'),
        (WIDE_FILE, [], "say where each sensor is"),
        (WIDE_FILE, ["experiment.data.at=[30.0]"], "a column for each sensor"),
        (WIDE_FILE, [AT.replace("P90", "P9")], 'at names "P9"'),
        (WIDE_FILE, [AT.replace("90.0", "9e4")], "sensor P90"),
        (WIDE_FILE.replace("\n240.0,", "\n,"), [AT], "line 3 has no time"),
        (WIDE_FILE, [AT, "experiment.points[1].rate={ steps = [[0]] }"], "points[1].rate.steps = [[0]] is not valid"),
        (WIDE_FILE, [AT, "experiment.points[1].rate={ step = [[0, 1]], factor = 2 }"], "Did you mean"),
        (WIDE_FILE, [AT, "experiment.points[1].rate={ steps = [[1, 1], [0, 0]] }"], "goes back in row 2"),
        (WIDE_FILE, [AT, "experiment.points[1].rate={ file = 'no.csv' }"], "rate: no.csv"),
        (WIDE_FILE, [AT, "capacity={}"], "give either value"),
        (WIDE_FILE, [AT, "experiment.data.time=3"], "fitted together"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals(text, keys, words):
    for command in ("check", "solve"):
        done = cli(command, aquifer({"heads.csv": text}), *sets(*keys))
        assert done.status == 2 and words in done.err, done.err


def test_the_keys_of_time_are_refused_in_a_steady_problem():
    steady = PLATE.replace("initial = 20.0\n", "")
    for text, words in (
        (steady.replace('"field"', '"field", times = [1, 2]'), "data.times is for readings in time"),
        (steady.replace("capacity = { value = 3.6e6 }", 'time = { unit = "s" }'), "[time] has no effect"),
        (steady.replace("data = ", "# "), "flux: a history needs an experiment in time"),
    ):
        Path("plate.toml").write_text(text)
        assert words in cli("check", "plate.toml").err


def test_a_unit_that_the_problem_does_not_state_is_said():
    problem = aquifer(LOGS["long with places"][0])
    found = solve(problem, "time={}", "experiment.points[1].rate=-0.54722")
    assert "its times are in min" in found["warnings"][0]
    assert found["intervals"][0]["value"] == pytest.approx(460 / 1440, rel=0.01)


def test_a_clocks_times_are_doubted():
    text = lines("time,P30,P90", WIDE, lambda t, a, b: f"{45783 + t / 1440},{a},{b}")
    assert "count them from the experiment's start" in cli("check", aquifer({"heads.csv": text}), *sets(AT)).err


def test_a_logged_rate_with_a_gap_is_bridged():
    rates = lines("time (min),Q,note", [(t,) for t in range(0, 601, 10)], lambda t: f"{t},{'' if t == 50 else 394},ok")
    problem = aquifer({"heads.csv": WIDE_FILE, "rate.csv": rates})
    found = solve(problem, AT, "experiment.points[1].rate={ file = 'rate.csv', factor = -2.0 }")
    assert "first in line 7" in found["warnings"][0]
    assert found["intervals"][0]["value"] == pytest.approx(460, rel=0.01)


@pytest.mark.slow
def test_the_report_has_the_curves_and_u_opens_in_time():
    text = WIDE_FILE.replace("P30 (m)", "=$P30$<b>")
    assert (
        cli("solve", aquifer({"heads.csv": text}), "--out", "out", *sets(AT.replace("P30", "'=$P30$<b>'"))).status == 0
    )
    assert 'alt="curves"' in Path("out/report.html").read_text()
    assert "1,'=$P30$<b>,30.0," in Path("out/curves.csv").read_text()
    reader = pyvista.get_reader("out/state.pvd")
    assert reader.time_values == pytest.approx(MINUTES / 1440)
    reader.set_active_time_point(10)
    (grid,) = reader.read()
    assert grid["state"][grid.points[:, 0].round(6) == 30] == pytest.approx(HEADS[0, 10], abs=4e-3)
    Path("out/state/mine.txt").touch()
    Path("steady.toml").write_text(
        'mesh = { cells = [20] }\nconductivity = { subdomains = [2], truth = "1 + (x > 0.5)" }\n[[experiment]]\n'
        'source = 1.0\nboundary = [{ on = "left", value = 0.0 }]\ndata = { file = "u.csv", kind = "field" }\n'
    )
    assert cli("simulate", "steady.toml", "--out", "u.csv", "--noise", 1e-4).status == 0
    assert [row["value"] for row in solve("steady.toml")["intervals"]] == pytest.approx([1, 2], rel=0.01)
    assert [path.name for path in Path("out").glob("[sc][tu][ar][tv]*/*")] == ["mine.txt"]
    assert not Path("out/state.pvd").exists() and not Path("out/curves.csv").exists()


def simulated_film(*options):
    Path("plate.toml").write_text(PLATE)
    assert cli("simulate", "plate.toml", "--out", "film.csv", "--times", "20:300:15", *options).status == 0
    return table("film.csv").reshape(15, -1, 4)


def assert_plate(found, tolerance=0.03):
    assert [row["value"] for row in found["intervals"]][:2] == pytest.approx([40, 15], rel=tolerance)


def test_what_simulate_writes_is_fitted():
    rows = simulated_film("--noise", 1e-3, "--refine", 1)
    assert rows[:, 0, 2] == pytest.approx(20 * np.arange(1, 16))
    assert_plate(solve("plate.toml"))
    assert json.loads(cli("check", "plate.toml", "--json").out)["readings"] == rows[..., 0].size
    assert "Say when u is wanted" in cli("simulate", "plate.toml", "--out", "film.csv").err


def test_the_capacity_as_an_image_has_its_files():
    simulated_film("--noise", 1e-4)
    found = solve("plate.toml", "capacity={ start = 2e6 }")
    assert [row["name"].split()[0] for row in found["intervals"]] == ["conductivity", "capacity"] * 2
    assert table("out/conductivity.csv")[:, -1] == pytest.approx([40, 15], rel=0.03)
    assert StoredResult(Path("out")).arrays["capacity"] == pytest.approx(3.6e6, rel=0.03)
    assert Path("out/parameters.csv").read_text().count("capacity,") == 2


@pytest.mark.parametrize("kind", ["stack.npy", "stack.tif", "frame*.csv"])
def test_a_cameras_film(kind):
    centres = [((i + 0.5) / 400, (15.5 - j) / 400) for j in range(16) for i in range(24)]
    np.savetxt("pixels.csv", centres, delimiter=",", header="x,y", comments="")
    film = simulated_film("--points", "pixels.csv", "--noise", 1e-3)[..., 3].reshape(15, 16, 24).astype(np.float32)
    np.save("stack.npy", film)
    first, *rest = map(Image.fromarray, film)
    first.save("stack.tif", save_all=True, append_images=rest)
    for number, frame in enumerate(film, start=1):
        np.savetxt(f"frame{number}.csv", frame, delimiter=",")
    keys = [f"experiment.data.file={kind}", "experiment.data.extent=[0, 0.06, 0, 0.04]"]
    assert "tell no times" in cli("check", "plate.toml", *sets(*keys)).err
    assert "15 frames and 2 times" in cli("check", "plate.toml", *sets(*keys, "experiment.data.times=[1, 2]")).err
    assert_plate(solve("plate.toml", *keys, "experiment.data.times={ first = 20, interval = 20 }"))


@pytest.mark.slow
def test_two_ranks_read_and_write_the_same():
    film = simulated_film("--noise", 1e-3)
    solve("plate.toml", out="plate1")
    solve(aquifer({"heads.csv": WIDE_FILE}), AT, out="test1")
    commands = [["solve", "plate.toml", "--out", "plate2"], ["solve", "test.toml", "--out", "test2", *sets(AT)]]
    commands += [["simulate", "plate.toml", "--out", "two.csv", "--times", "20:300:15", "--noise", "1e-3"]]
    commands += [["check", "test.toml"], ["solve", "plate.toml", "--out", "plate2", "--resume"]]
    done = commands_on(2, [[*words, "--no-plot"] for words in commands])
    assert [each.status for each in done] == [0, 0, 0, 2, 0] and done[3].err.count("error") == 1
    assert table("two.csv") == pytest.approx(film.reshape(-1, 4), rel=1e-6)
    for name in ("plate", "test"):
        one, two = ([row["value"] for row in summary(f"{name}{ranks}")["intervals"]] for ranks in (1, 2))
        assert two == pytest.approx(one, rel=1e-3)
    one, two = (StoredResult(Path(f"test{ranks}")).curves for ranks in (1, 2))
    assert one["sensor"].tolist() == two["sensor"].tolist() and two["state"] == pytest.approx(one["state"], abs=1e-4)


@needs_shared
def test_oude_korendijk():
    shutil.copytree(SHARED / "public" / "transient" / "ttim", ".", dirs_exist_ok=True)
    found = solve(aquifer({}), "experiment.data.file=piezometer_h*.txt", AT.replace("P", "piezometer_h"))
    assert [row["value"] for row in found["intervals"]] == pytest.approx([462.6, 1.779e-4], rel=0.005)


@needs_shared
def test_linz():
    shutil.copy(SHARED / "public" / "transient" / "pytrt" / "Linz.csv", ".")
    Path("linz.toml").write_text(
        "mesh = { cells = [600], size = [6.0], axisymmetric = true, degree = 2 }\nconductivity = { subdomains = [1] }\n"
        "capacity = { value = 2.3e6 }\n[[experiment]]\ninitial = { guess = 12.0 }\n"
        'points = [{ at = [0.0], rate = { file = "Linz.csv", column = "P", factor = 0.0066667 } }]\n'
        'data = { file = "Linz.csv", kind = "sensors", column = "Tf", at = [0.0665] }\n'
    )
    assert solve("linz.toml")["intervals"][0]["value"] == pytest.approx(2.214, rel=0.03)
