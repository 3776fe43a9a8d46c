"""Series from Python: images, bad frames, resuming and files."""

import functools
import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from cases.surveys import CEM, dipole_dipole, everything, line_ground, square

import rbl_fenicsx as rbl
from rbl_fenicsx.io.results import series_files

from support import HEATED, summary

SURVEY = replace(CEM, data=everything(8))
HEAT = rbl.Experiment(**HEATED)


def body(centre, value=3.0):
    return lambda x: np.where(np.hypot(x[0] - centre, x[1] - 0.5) < 0.17, value, 1.0)


@functools.cache
def readings(centre, seed=0):
    return rbl.simulate(square(16, 16), SURVEY, conductivity=body(centre), noise=1e-4, seed=seed)[0]


@functools.cache
def field(centre, seed=0, noise=3e-4):
    return rbl.Field(*rbl.simulate(square(24, 24), HEAT, conductivity=body(centre), noise=noise, seed=seed))


def tank(frames, survey=SURVEY):
    return rbl.Series(square(16, 16), survey, frames, subdomains=[8, 8], start=1.0)


def mean_near(sigma, centre):
    points = sigma.function_space.tabulate_dof_coordinates()
    return sigma.x.array[np.hypot(points[:, 0] - centre, points[:, 1] - 0.5) < 0.12].mean()


def columns(folder):
    return np.loadtxt(Path(folder, "series.csv"), delimiter=",", skiprows=1)[:, 2:].T


def test_a_moving_body_leaves_no_trail_and_is_seen_as_well_as_alone():
    water, places = readings(9.0, 99), np.linspace(0.28, 0.72, 9)
    survey = replace(SURVEY, reference=water)
    result = tank([readings(place, seed) for seed, place in enumerate(places)], survey).reconstruct("out")
    last = rbl.Problem(square(16, 16), replace(survey, data=readings(0.72, 8)), subdomains=[8, 8], start=1.0)
    alone, followed = rbl.reconstruct(last), result.conductivity(-1)
    assert result.converged
    assert mean_near(followed, 0.28) == pytest.approx(1.0, abs=0.03)
    assert mean_near(followed, 0.72) == pytest.approx(mean_near(alone.conductivity, 0.72), rel=0.1)
    assert np.mean([frame["pde_solves"] for frame in result.summary["frames"][2:]]) < alone.summary["pde_solves"]


def test_subdomains_are_divided_where_a_body_goes_and_the_files_agree(monkeypatch):
    monkeypatch.setattr(series_files, "AT_ONCE", 1000)
    frames = {0.5: field(0.3), 2.0: field(0.5, 1), 7.25: field(0.7, 2)}
    result = rbl.Series(square(24, 24), HEAT, frames).reconstruct("out")
    table, reader = columns("out"), pyvista.get_reader("out/series.pvd")
    assert Path("out/series.csv").read_text().startswith("x,y,0.5,2,7.25\n")
    assert table.shape[1] > summary("out")["parameters"]
    assert reader.time_values == list(frames) == [frame["time"] for frame in summary("out")["frames"]]
    last = pyvista.read("out/series/frame_00003.vtu")
    for index, (time, centre) in enumerate(zip(frames, (0.3, 0.5, 0.7), strict=True)):
        reader.set_active_time_value(time)
        grid, sigma = reader.read()[0], result.conductivity(index)
        assert np.array_equal(grid["conductivity"], sigma.x.array)
        assert np.allclose(table[index][last["subdomain"]], sigma.x.array, rtol=1e-8)
        assert np.allclose(grid["ratio"], sigma.x.array / result.conductivity(0).x.array)
        assert mean_near(sigma, centre) == pytest.approx(3.0, rel=0.2)
    assert mean_near(result.conductivity(2), 0.3) == pytest.approx(1.0, abs=0.05)


def test_quiet_frames_need_no_full_solve_and_a_change_brings_it_back():
    frames = [field(0.4, seed, 3e-3) for seed in range(14)] + [field(0.6, seed, 3e-3) for seed in (20, 21)]
    result = rbl.Series(square(24, 24), HEAT, frames, subdomains=[12, 12]).reconstruct("out", penalty="tv")
    records = result.summary["frames"]
    unconfirmed = [record for record in records if not record["confirmed"]]
    assert len(unconfirmed) >= 3
    assert all((record["pde_solves"] > 0) == record["confirmed"] for record in records)
    assert f"alone fitted {len(unconfirmed)} of them" in result.summary["message"]
    assert records[14]["confirmed"] and records[15]["confirmed"]
    assert mean_near(result.conductivity(14), 0.6) > 2


@pytest.mark.slow
def test_a_change_over_layers_is_found_from_the_first_frame():
    ground = line_ground(16)
    survey = rbl.Survey(ground.electrodes, data=rbl.Readings.from_table(16, dipole_dipole(16)))

    def inside(x):
        return (np.abs(x[0] - 5) < 2) & (x[1] > -2)

    def frame(factor, seed):
        def truth(x):
            return np.where(x[1] > -1, 0.01, 0.04) * np.where(inside(x), factor, 1)

        exact = rbl.simulate(ground, survey, conductivity=truth, degree=2)[0].voltages
        return exact * (1 + 0.003 * np.random.default_rng(seed).normal(size=len(exact)))

    frames = [frame(1, 0), frame(2, 1)]
    frames[1][::9] = np.nan
    result = rbl.Series(ground, replace(survey, reference="first"), frames, degree=2).reconstruct("out")
    ratio, x = result.conductivity(1).x.array / result.conductivity(0).x.array, ground.centroids.T
    assert ratio[inside(x)].mean() == pytest.approx(2, rel=0.2)
    assert np.abs(ratio[(x[0] > 10) & (x[0] < 15) & (x[1] > -3)] - 1).max() < 0.05


def test_frames_may_have_other_readings():
    whole = readings(0.6, 1)
    some = rbl.Readings(*(np.asarray(part)[::-1][:50] for part in (whole.currents, whole.pairs, whole.voltages)))
    for reference in (None, "first"):
        result = tank([readings(9.0), some, whole], replace(SURVEY, reference=reference)).reconstruct("out")
        assert result.converged
        for sigma in map(result.conductivity, (1, 2)):  # eight electrodes place the body, but barely tell its value
            assert mean_near(sigma, 0.6) > 2
            assert mean_near(sigma, 0.15) == pytest.approx(1, abs=0.05)


def test_unknown_numbers_follow_and_fixed_cells_and_bounds_hold():
    def heated(rate):
        return rbl.Experiment(source=rate, boundary=HEATED["boundary"])

    frames = [
        rbl.Field(*rbl.simulate(square(24, 24), heated(1 + 0.2 * k), conductivity=body(0.5), noise=1e-3, seed=k))
        for k in range(3)
    ]
    keys = {"subdomains": [12, 12], "start": 1.0, "fixed": [lambda x: x[0] < 0.25], "bounds": (0.5, 2.5)}
    sigma = rbl.Series(square(24, 24), heated(rbl.Unknown(1.0)), frames, **keys).reconstruct("out").conductivity(2)
    assert mean_near(sigma, 0.1) == pytest.approx(1.0, abs=1e-12)
    assert mean_near(sigma, 0.88) == pytest.approx(1.0, abs=0.05)
    assert sigma.x.array.max() == pytest.approx(2.5)
    stored = [json.loads(line) for line in Path("out/series.data/frames.jsonl").read_text().splitlines()]
    assert [frame["position"]["factors"][0] for frame in stored] == pytest.approx([1, 1.2, 1.4], rel=0.01)


def test_sensors_may_differ_from_frame_to_frame():
    def sensors(centre, seed):
        u, chosen = field(centre, seed).values, np.random.default_rng(seed).random(625) < 0.8
        return rbl.Sensors(u.function_space.tabulate_dof_coordinates()[chosen, :2], u.x.array[chosen])

    frames = (sensors(centre, seed) for seed, centre in enumerate((0.3, 0.35, 0.7)))
    result = rbl.Series(square(24, 24), HEAT, frames, subdomains=[12, 12]).reconstruct("out")
    assert mean_near(result.conductivity(2), 0.7) > 2.3 > 1.1 > mean_near(result.conductivity(2), 0.3)


def unreadable():
    raise rbl.InputError("the logger was off.")


SPOILT = {
    "unreadable": lambda voltages: unreadable,
    "too short": lambda voltages: voltages[:-1],
    "missing": lambda voltages: np.nan * voltages,
    "shuffled": lambda voltages: np.random.default_rng(0).permutation(voltages),
    "half negated": lambda voltages: voltages * np.resize([1, -1], len(voltages)),
    "zero": lambda voltages: 0 * voltages,
    "one injection dead": lambda voltages: voltages * (np.arange(64) >= 8),
    "no data": lambda voltages: "text",
}


@pytest.mark.parametrize("fault", SPOILT)
def test_a_bad_frame_is_named_and_skipped(fault):
    good = [readings(0.4, seed).voltages for seed in range(3)]
    result = tank([good[0], SPOILT[fault](good[1]), good[2]]).reconstruct("out")
    assert (result.converged, result.stop_reason) == (False, "faulty_input")
    assert [frame["converged"] for frame in result.summary["frames"]] == [True, False, True]
    assert any(warning.startswith("frame 2 is skipped: ") for warning in result.summary["warnings"])
    first, skipped, last = columns("out")
    assert np.isnan(skipped).all() and np.abs(np.log(last / first)).mean() < 0.03
    assert pyvista.get_reader("out/series.pvd").time_values == [1, 3]
    with pytest.raises(rbl.InputError, match="frame 2 has no image"):
        result.conductivity(1)


def test_a_negated_frame_is_turned():
    voltages = readings(0.4).voltages
    result = tank([voltages, -voltages]).reconstruct("out")
    assert result.converged and "were turned" in result.summary["frames"][1]["warnings"][0]
    tank([voltages, voltages]).reconstruct("plain")
    np.testing.assert_allclose(columns("out"), columns("plain"), rtol=1e-6)


@pytest.mark.parametrize("fault", ["unreadable", "shuffled", "half negated"])
def test_the_first_good_frame_stands_for_the_first(fault):
    result = tank([SPOILT[fault](readings(0.3).voltages), readings(0.4), readings(0.5, 1)]).reconstruct("out")
    assert [frame["converged"] for frame in result.summary["frames"]] == [False, True, True]
    assert np.isnan(columns("out")).all(axis=1).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("frames", "settings", "words"),
    [([], {}, "has no frames"), ([unreadable], {}, "logger"), ([unreadable], {"method": "rbl"}, "runs only")],
)
def test_what_is_no_series_is_refused(frames, settings, words):
    with pytest.raises(rbl.InputError, match=words):
        tank(frames).reconstruct("out", **settings)


@pytest.mark.parametrize("damage", [None, "frames.jsonl", "values.bin"])
def test_a_run_resumes_at_its_frame(damage):
    read, survey = [], replace(SURVEY, reference="first")
    frames = [functools.partial(lambda k: read.append(k) or readings(0.3 + 0.05 * k, k), k) for k in range(5)]
    tank(frames, survey).reconstruct("whole")
    ended = tank(frames, survey).reconstruct("out", callback=lambda frame: frame["time"] == 3)
    assert (ended.stop_reason, len(columns("out"))) == ("callback", 3)
    if damage:
        path = Path("out/series.data", damage)
        path.write_bytes(path.read_bytes()[:-7])
    read.clear()
    assert tank(frames, survey).reconstruct("out", resume=True).converged
    assert read == ([0, 2, 3, 4] if damage else [0, 3, 4])
    assert np.abs(np.log(columns("out") / columns("whole"))).mean() < 0.02  # the modes are found anew


def test_another_series_is_not_resumed():
    frames = {"a": readings(0.4), "b": readings(0.5, 1)}
    tank(frames).reconstruct("out")
    for other, settings, words in (
        ({"a": frames["b"]}, {}, "another series"),
        ({"a": frames["a"], "c": frames["b"]}, {}, r'holds frame 2 \("b"\)'),
        (frames, {"weight": 2.0}, "made with weight = 1.0"),
    ):
        with pytest.raises(rbl.InputError, match=words):
            tank(other).reconstruct("out", resume=True, **settings)
    assert json.loads(Path("out/summary.json").read_text())["converged"]


@pytest.mark.slow
def test_memory_does_not_grow_but_for_the_records():
    held = []

    def note(frame):
        if frame["time"] == 20:
            tracemalloc.start()
        held.append(tracemalloc.get_traced_memory()[0])

    try:
        frames = (readings(0.4 + 0.02 * (k % 2), k % 4) for k in range(70))
        rbl.Series(square(16, 16), SURVEY, frames, subdomains="cells", start=1.0).reconstruct("out", callback=note)
    finally:
        tracemalloc.stop()
    assert (min(held[-10:]) - min(held[30:40])) / 30 < 8 * 512  # less than one image a frame
