"""Users' exports lead to the conductivities that made them."""

import numpy as np
import pytest

from support import DATA, SHARED, cli, commands_on, conductivity, needs_shared, sets, summary

CASES = DATA / "cases"
RUNS = [
    ("comsol_sweep", None, [50, 15]),
    ("comsol_text", None, [50, 15]),
    ("ansys_text", None, [50, 15]),
    ("map_headings", None, [10, 2]),
    ("no_data_marker", None, [10, 2]),
    ("paraview_mask", None, [50, 15]),
    ("times", None, [50, 12]),
    *[("camera", file, [50, 15]) for file in ("flir.csv", "optris.csv", "indexed.txt", "T.tif")],
]


def command(case, out, *overrides):
    return ["solve", CASES / case / "problem.toml", "--out", out, "--no-plot", *sets(*overrides)]


def test_the_right_values_on_one_rank_and_on_two():
    def commands(prefix):
        return [
            command(case, f"{prefix}{number}", *([f'experiment[1].data.file="{file}"'] if file else []))
            for number, (case, file, _) in enumerate(RUNS)
        ]

    ends = [*(cli(*words) for words in commands("one")), *commands_on(2, commands("two"))]
    assert [end.err for end in ends if end.status] == []
    for number, (case, _, right) in enumerate(RUNS):
        one, two = f"one{number}", f"two{number}"
        np.testing.assert_allclose(conductivity(one), right, rtol=0.03, err_msg=case)
        np.testing.assert_allclose(conductivity(two), conductivity(one), rtol=1e-6, err_msg=case)
        assert summary(two)["delta"] == pytest.approx(summary(one)["delta"], rel=1e-10)


@pytest.mark.parametrize(
    ("case", "keys", "cause"),
    [
        ("times", 'file="long.csv"', "the times 0, 60"),
        ("comsol_sweep", 'file="sweep.csv"', 'q=3E4, h=5". Choose one, as with column = "T (degC) @ q=1E4, h=5"'),
        ("camera", 'file="T.tif"', "extent = [left, right, bottom, top]"),
        ("camera", 'file="T.tif", extent=[0, 0, 0.1, 0.05]', "no area"),
        ("camera", 'file="T.tif", extent=[0, 100, 0, 50]', "scale = 0.001"),
    ],
)
def test_the_message_leads_on(case, keys, cause):
    done = cli(*command(case, "out", f'experiment[1].data={{kind="field", {keys}}}'))
    assert done.status == 2
    assert cause in done.err


@pytest.mark.parametrize(("missing", "dropped"), [("0", True), ("[-1, 7]", True), ("false", False)])
def test_only_false_turns_the_markers_off(missing, dropped):
    done = cli("check", CASES / "no_data_marker" / "problem.toml", *sets(f"experiment[1].data.missing={missing}"))
    assert ("left out 3 missing of 231" in done.err) == dropped


SHARED_RUNS = [
    ("files/comsol_velocity", [], [1]),
    ("files/cfd_post_faces", [], [1]),
    ("files/ansys_refused", [], [1]),
    ("files/ansys_refused", ["experiment.data.file=repeated.csv"], [1]),
    ("files/tiff_turned", [], [1]),
    ("files/camera_frames", ["experiment.data.time=2"], [2]),
    ("files/camera_frames", ["experiment.data.file=german.csv", "experiment.data.time=1"], [2]),
    ("surveys/weights-ignored", ["solver.method=reduced-newton"], [50]),
]


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_files_with_more_than_their_readings(ranks):
    commands = [command(SHARED / "cases" / case, number, *keys) for number, (case, keys, _) in enumerate(SHARED_RUNS)]
    ends = commands_on(ranks, commands) if ranks > 1 else [cli(*words) for words in commands]
    for number, (end, (case, _, right)) in enumerate(zip(ends, SHARED_RUNS, strict=True)):
        assert end.status == 0, end.err
        assert len(summary(str(number))["files_read"]) == 1
        np.testing.assert_allclose(conductivity(str(number)), right, rtol=0.01, err_msg=case)
