"""Bad input gets status 2 and one message, on one rank or two, and leaves an earlier result alone."""

import re
import shutil
from pathlib import Path

import pytest

from support import DATA, ROOT, SMALL, cli, commands_on, python, sets, solve, table

SENSORS = 'experiment.data={{ file = "{}", kind = "sensors" }}'
FAULTS = {
    "solver.metod=rbl": 'unknown key "metod". Did you mean "method"',
    "conductivity.strat=1": 'unknown key "conductivity.strat". Did you mean "start"',
    "experiment.boundary=[{ on = 'all', valeu = 0 }]": r'"experiment\[1\].boundary\[1\].valeu". Did you mean "value"',
    "experiment.noise={ sdt = 1 }": 'Did you mean "std"',
    "experiment.boundary=[{ on = 'lft', value = 0 }]": 'no boundary group "lft". Did you mean "left"',
    "experiment.boundary=[{ on = 'all', value = 0, flux = 1 }]": r"boundary\[1\]: it has value and flux",
    "experiment.boundary=[{ on = 'x > 2', value = 0 }]": "selects no boundary facet",
    "experiment.boundary=[{ on = 'all', flux = 1 }]": "no boundary fixes u",
    "experiment.boundary=[{ on = 'all', transfer = 0 }]": "no boundary fixes u",
    "experiment.boundary=[{ on = 'all', transfer = -1 }]": "transfer is negative",
    "experiment.boundary=[{ on = 'all', value = '1/x' }]": r"not a finite number at \(0, ",
    "experiment.source=__import__('os')": "source: .*no function",
    "experiment.source=x.real": "source: .*not arithmetic",
    "experiment.source=" + "x+" * 3000 + "x": "past the limit of 4000",
    "experiment.noise.delta=0": "noise.delta = 0 is not valid",
    "experiment.noise.std=-1": "noise.std = -1 is not valid",
    "experiment.noise={}": "exactly one of",
    "experiment.data.file=smal.csv": 'no such file. Did you mean "small.csv"',
    "experiment.data.file=cut.csv": r"cut.csv: line \d+: the file seems to be cut off",
    "experiment.data.file=mm.csv": "mm.csv: .*another length unit.*scale = 0.001",
    "experiment.data.file=km.csv": "km.csv: .*another length unit.*scale = 1000",
    "experiment.data.region=y > 7": "region: it selects no cell",
    SENSORS.format("outside.csv"): r"outside.csv, line 4 \(data row 3\): the point \(1.01, 0.5\) lies outside",
    SENSORS.format("mm.csv"): "another length unit",
    "conductivity.start=0": "conductivity.start = 0 is not valid",
    "conductivity.start=nan": "conductivity.start = nan is not valid",
    "conductivity.start=0.97 - x": r"conductivity.start: it is -.* near \(0.9",
    "conductivity.bounds=[4, 5]": "outside",
    "conductivity.bounds=[5, 1]": "0 < low < high",
    "conductivity.subdomains=[3, 3, 3]": "does not suit a 2D mesh",
    "conductivity.subdomains=tags": "no cell groups",
    "conductivity.fixed=['all']": "nothing is left",
    "mesh.cells=[1000000, 1000000]": "too many",
    "mesh.degree=3": "mesh.degree = 3 is not valid. Give 1 or 2",
    "mesh={ file = 'cut.msh' }": "cut.msh: it is cut off",
    "solver.penalty=tv": 'Use method = "reduced-newton"',
    "solver.tau=0.5": "at least 1",
    "solver.petsc.pc_type=nonsense": "PETSc refuses.*nonsense",
    "solver.petsc={ ksp_type = 'preonly', pc_type = 'jacobi' }": "solves nothing",
    "format=2": "newer release",
}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_one_message_and_nothing_lost(ranks):
    for name in ("small.toml", "small.csv"):
        shutil.copy(DATA / name, name)
    Path("cut.csv").write_text(Path("small.csv").read_text()[:20000].rpartition(",")[0])
    Path("cut.msh").write_bytes((DATA / "disc_41.msh").read_bytes()[:3000])
    Path("outside.csv").write_text("x,y,u\n0.5,0.5,1\n1,0.5,1\n1.01,0.5,1\n")
    for name, factor in (("mm.csv", 1e3), ("km.csv", 1e-3)):
        rows = table("small.csv") * [factor, factor, 1]
        Path(name).write_text("x,y,u\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    solve("small.toml")
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    results = commands_on(ranks, [["solve", "small.toml", "--out", "out", "--set", fault] for fault in FAULTS])
    wrong = [
        (fault[:60], done)
        for (fault, cause), done in zip(FAULTS.items(), results, strict=True)
        if done.status != 2 or not re.fullmatch(f"error: small.toml.*{cause}.*\n", done.err)
    ]
    assert wrong == []
    assert {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()} == before


def test_an_unknown_group_lists_those_present():
    done = cli("check", ROOT / "examples" / "plate.toml", *sets("experiment[2].boundary=[{ on = 'holes', value = 0 }]"))
    assert done.status == 2
    assert re.search(r'experiment\[2\]: boundary\[1\]: .*"hole"\? The boundary groups are 3 "hole", 4 "sink"', done.err)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve"], "required"),
        (["solve", "none.toml"], "no such file"),
        (["solve", SMALL, "--set", "tau"], "KEY=VALUE"),
        (["solve", SMALL, "--set", "experiment[2].source=1"], "counted from 1"),
        (["solve", SMALL, "--out", SMALL / "below"], "nothing can be written"),
        (["solve", DATA / "small.csv"], "small.csv: it is in no format"),
        (["simulate", SMALL, "--out", "u.csv"], "truth: it is missing"),
        (["simulate", SMALL, "--out", "u.csv", "--noise", "-1"], "at least 0"),
        (["simulate", SMALL, "--out", "u.csv", "--refine", "99"], "too many"),
        (["plot", "."], "summary.json: there is no such file"),
    ],
)
def test_command_lines(words, cause):
    done = cli(*words)
    assert done.status == 2
    assert re.fullmatch(f"error: .*{cause}.*\n", done.err)


def test_a_fault_on_one_rank_ends_them_all():
    program = """
import sys, rbl_fenicsx.cli.check as check, rbl_fenicsx.cli.main as main
main.PATIENCE = 1.0
check.run = lambda *_: 1 / 0 if check.MPI.COMM_WORLD.rank else check.MPI.COMM_WORLD.Barrier()
sys.exit(main.main(["check", "a.msh"]))"""
    done = python(2, "-c", program)
    assert done.status == 1
    assert done.err.count("ZeroDivisionError") == 1


def test_without_dolfinx_it_says_what_to_install():
    program = "import sys; sys.modules['dolfinx'] = None; from rbl_fenicsx.cli.main import main"
    done = python(0, "-c", f"{program}; sys.exit(main(['init']))")
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert "[solver]" in done.err
