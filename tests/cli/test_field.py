"""From a file of readings to a section."""

import shutil
import tomllib
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from rbl_fenicsx.electrode_arrays import pseudo_positions
from rbl_fenicsx.io.problem.problem_file import ProblemFile
from rbl_fenicsx.io.results.stored import StoredResult

from support import DATA, ROOT, cli, python, sets

LINE = ROOT / "examples" / "line.ohm"


def uniform_line(path, positions, abmn, resistivity=50.0):
    """Write the readings over level, uniform ground. Electrode 0 is at infinity."""
    places = np.vstack([np.full(3, np.nan), positions])[abmn]
    inverse = np.nan_to_num(1 / np.linalg.norm(places[:, :2, None] - places[:, None, 2:], axis=-1))
    resistances = resistivity / (2 * np.pi) * inverse.reshape(-1, 4) @ [1, -1, -1, 1]
    resistances *= np.random.default_rng(0).normal(1, 0.005, len(abmn))
    with Path(path).open("w") as text:
        np.savetxt(text, positions, "%.12g", header=f"{len(positions)}\n# x y z", comments="")
        np.savetxt(text, np.column_stack([abmn, resistances]), "%g", header=f"{len(abmn)}\n# a b m n r", comments="")


def test_median_depths_are_those_of_edwards():
    points = np.column_stack([np.arange(8.0), np.zeros(8)])
    middles, depths = pseudo_positions(points, np.array([[1, 4, 2, 3], [2, 1, 3, 4], [2, 1, 4, 5], [1, 0, 2, 0]]))
    assert depths == pytest.approx([0.519, 0.416, 0.697, 0.867], abs=2e-3)
    assert middles[:, 0] == pytest.approx([1.5, 1.5, 2, 0.5])


@pytest.mark.slow
def test_the_example_line_shows_its_clay_where_it_is():
    done = cli("solve", LINE)
    assert done.status == 0, done.err
    assert "2.5D" in done.err
    assert "PyVista" not in done.err
    image = np.asarray(Image.open("line-result/conductivity.png").convert("RGB"))[:, :1050].astype(int)
    lowest = np.abs(image[:, :, None] - 255 * colormaps["turbo"]([0, 0.04, 0.08])[:, :3]).sum(axis=3).min(axis=2) < 25
    assert (np.nonzero(lowest)[1].mean() - 110) / 946 * 64 - 1 == pytest.approx(22, abs=3)
    report = Path("line-result/report.html").read_text()
    assert 'alt="pseudosection"' in report
    assert "line.ohm: " in report.partition("What was read")[2]
    assert cli("plot", "line-result", "--animate").status == 0


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_a_pole_array_on_a_map_gives_uniform_ground(ranks):
    positions = np.array([5e5, 5.6e6, 80]) + np.outer(np.arange(10), [1.2, -1.6, 0])
    uniform_line("poles.ohm", positions, np.array([[a, 0, m, 0] for a in range(1, 10) for m in range(a + 1, 11)]))
    done = python(ranks, "-m", "rbl_fenicsx", "solve", "poles.ohm", "--no-plot")
    assert done.status == 0, done.err
    assert "bearing of 143°" in done.err
    result = StoredResult(Path("poles-result"))
    assert result.survey["measured_apparent_resistivity"] == pytest.approx(50, rel=0.02)
    assert np.quantile(result.arrays["resistivity"], [0.1, 0.9]) == pytest.approx(50, rel=0.03)


def test_init_prints_the_problem_that_readings_stand_for():
    Path("site").mkdir()
    shutil.copy(LINE, "site/a 'b'.ohm")
    np.savetxt("site/elec.csv", np.outer(np.arange(32), [2, 0.1]), delimiter=",", header="x,z", comments="")
    for table in ("elec.csv", "site/elec.csv"):
        text = cli("init", "site/a 'b'.ohm", *sets(f"survey.electrodes={table}", "survey.noise.each=0.02")).out
        assert tomllib.loads(text)["survey"] == [
            {"data": {"file": "site/a 'b'.ohm"}, "electrodes": "site/elec.csv", "noise": {"each": 0.02}}
        ]
    assert ProblemFile(MPI.COMM_SELF, Path("p.toml"), text=text).domain().high[1] == pytest.approx(3.1)


def test_a_table_says_which_electrodes_are_buried():
    rows = np.column_stack([2 * np.arange(32), 10 - 3 * (np.arange(32) == 9), np.arange(32) == 9])
    np.savetxt("elec.csv", rows, "%d", ",", header="x,z,buried", comments="")
    ground = ProblemFile(MPI.COMM_SELF, LINE, ["survey.electrodes=elec.csv"]).domain()
    assert ground.size == pytest.approx(ground.extent.prod(), rel=1e-12)


def test_a_problem_file_may_have_any_name():
    shutil.copy(DATA / "small.toml", "small.txt")
    assert ProblemFile(MPI.COMM_SELF, Path("small.txt")).keys.experiment


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([LINE, *sets("mesh.axisymmetric=true")], "axisymmetric does not go with"),
        ([LINE, *sets("mesh.surface=-5")], "above surface"),
        ([DATA / "small.toml", *sets("mesh={}")], "give a file, or a box"),
        ([DATA / "small.toml", *sets("mesh.surface=0")], "are for around"),
        ([DATA / "disc_41.msh"], "is a mesh, and no problem"),
    ],
)
def test_refusals(words, cause):
    done = cli("solve", *words)
    assert done.status == 2
    assert cause in done.err
