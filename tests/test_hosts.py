"""Runs across two hosts, which share the working folder and nothing else; and on eight ranks."""

import json
import runpy
import shutil
import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, io, mesh

import rbl_fenicsx as rbl

from benchmarks.cluster.hosts import two_hosts, why_not
from support import HEATED, MPIRUN, ROOT, commands_on, conductivity, python, sets, solve, summary

pytestmark = pytest.mark.slow
RANKS = ROOT / "tests" / "ranks"
PUMPING = """
mesh = { cells = [500], size = [10000.0], axisymmetric = true, degree = 2 }
conductivity = { subdomains = [1] }
capacity = { value = { guess = 1e-3, name = "S" } }
time = { unit = "d", start = "2025-05-06 08:00" }
[[experiment]]
initial = 0.0
points = [{ at = [0.0], rate = { steps = [[0, -900], [0.33333, 0]] } }]
data = { file = "pumping.csv", kind = "sensors", at = { P25 = [25.0], P80 = [80.0] } }
"""


@pytest.fixture(scope="module")
def hosts():
    if reason := why_not():
        pytest.skip(reason)
    with tempfile.TemporaryDirectory() as folder, two_hosts(Path(folder), MPIRUN) as made:
        yield made


def large_field(cells=230):
    """It has enough cells and nodes to be read in shares."""
    square = mesh.create_unit_square(MPI.COMM_SELF, cells, cells)
    (u,) = rbl.simulate(square, rbl.Experiment(**HEATED), conductivity=lambda x: 1.0 + (x[0] > 0.5), noise=1e-3)
    means = fem.Function(fem.functionspace(square, ("DG", 0)), name="means")
    means.interpolate(u)
    with io.XDMFFile(square.comm, "field.xdmf", "w") as file:
        file.write_mesh(square)
        for function in (u, means):
            file.write_function(function)
    Path("field.toml").write_text(
        'mesh = { file = "field.xdmf" }\nconductivity = { subdomains = [2, 2] }\n[[experiment]]\nsource = 1.0\n'
        'boundary = [{ on = "all", value = 0.0 }]\ndata = { file = "field.xdmf", kind = "field" }\n'
    )
    return "field.toml"


def test_across_two_hosts(hosts):
    """One test, since each host compiles its forms anew."""
    for name in ("line.ohm", "pumping.csv"):
        shutil.copy(ROOT / "examples" / name, name)
    Path("pumping.toml").write_text(PUMPING)
    coarse = ["mesh={ cells = [40, 40] }", "experiment.data.column=means"]
    problems = {
        "field": [large_field()],
        "means": ["field.toml", *coarse],
        "line": ["line.ohm"],
        "well": ["pumping.toml"],
    }
    for suffix in ("xdmf", "h5"):
        shutil.copy(f"field.{suffix}", hosts.folders[0])
    commands = [["solve", file, *sets(*keys), "--out", name] for name, (file, *keys) in problems.items()]
    commands += [
        ["solve", "field.toml", *sets(f"{key}.file={hosts.private}/field.xdmf")] for key in ("mesh", "experiment.data")
    ]
    commands += [["solve", "pumping.toml", "--out", hosts.private / "out"]]
    *solved, no_mesh, no_data, unshared = commands_on(2, [[*words, "--no-plot"] for words in commands], hosts.launcher)
    assert [done.status for done in solved] == [0] * 4, solved
    assert all("in shares" in " ".join(summary(name)["files_read"]) for name in ("field", "means"))
    for name, problem in problems.items():
        solve(*problem)
        np.testing.assert_allclose(conductivity(name), conductivity("out"), rtol=0.01, err_msg=name)
    assert conductivity("field") == pytest.approx([1, 2, 1, 2], rel=0.002)
    for done in (no_mesh, no_data):
        assert (done.status, done.err.count("error:"), "private/field.xdmf" in done.err) == (2, 1, True), done.err
    assert (unshared.status, "the ranks on 10.77.0.2 do not see" in unshared.err) == (2, True), unshared.err
    assert "outer" not in unshared.err
    assert all(any(folder.glob("cache/rbl-fenicsx/forms/*.so")) for folder in hosts.folders)
    assert hosts.packets() > 1000

    done = python(2, ROOT / "examples" / "flow.py", launcher=hosts.launcher)
    assert done.status == 0, done.err
    across = summary("flow-result")
    alone = runpy.run_path(ROOT / "examples" / "flow.py")["result"].summary
    assert (across["ranks"], across["converged"]) == (2, True)
    assert across["residual"] == pytest.approx(alone["residual"], rel=0.1)  # each rank draws its own noise

    assert "ended" not in python(2, RANKS / "failing_host.py", "line.ohm", "cut", launcher=hosts.launcher).out
    (resumed,) = commands_on(3, [["solve", "line.ohm", "--out", "cut", "--resume", "--no-plot"]])
    assert resumed.status == 0 and "outer   0" not in resumed.err and "no cut" not in resumed.err, resumed.err
    assert np.std(np.log(conductivity("cut") / conductivity("line"))) < 0.1


def test_eight_ranks_of_which_some_have_nothing():
    done = python(8, RANKS / "many_ranks.py")
    assert done.status == 0, done.err
    found, alone = json.loads(done.out), runpy.run_path(RANKS / "many_ranks.py")["everything"]()
    for name, (*facts, figures) in alone.items():
        assert found[name][:3] == facts, name
        assert found[name][3][:3] == pytest.approx(figures[:3], rel=2e-3), name
        # Multigrid differs with the ranks, and so does the triangulation of a lattice of points.
        assert found[name][3][3] == pytest.approx(figures[3], rel=0.05 if name in ("finer", "by cell") else 2e-3), name
    assert [alone[name][:2] for name in ("finer", "spike")] == [["settled", 0], ["settled", 1]]
