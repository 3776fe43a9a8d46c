import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from rbl_fenicsx.plot.comparison import save_comparison

from support import DATA, ROOT, SMALL, cli, conductivity, python, sets, solve, summary, table


def test_help_imports_nothing_heavy():
    done = python(0, "-X", "importtime", "-m", "rbl_fenicsx", "--help")
    assert done.status == 0
    assert "simulate" in done.out
    assert not any(name in done.err for name in ("numpy", "mpi4py", "pydantic"))


def test_solve_writes_the_fixed_files():
    done = cli("--set", "solver.tau=1.5", "solve", SMALL, "--no-plot", "--set", "conductivity.truth=3")
    found = summary("small-result")
    assert (done.status, done.out, found["tau"], found["format"]) == (0, "", 1.5, 1)
    names = "method converged stop_reason outer_steps steps pde_solves setup_solves residual delta step error dofs"
    assert {*names.split(), "parameters", "ranks", "versions", "settings"} <= found.keys()
    assert found["seconds"]["total"] >= found["seconds"]["setup"] + found["seconds"]["solve"]
    rows = table("small-result/conductivity.csv")
    assert found["error"] == pytest.approx((rows[:, 2] @ (rows[:, 3] - 3) ** 2) ** 0.5)
    assert done.err.count("\nouter") == found["outer_steps"] + 1


@pytest.mark.slow
def test_the_history_is_bounded_and_has_every_outer_step():
    found = solve(SMALL, "solver.preset=paper")
    rows = [line.split(",") for line in Path("out/history.csv").read_text().splitlines()[1:]]
    assert found["steps"] > 30_000 > 100 * len(rows)
    assert [int(row[1]) for row in rows if row[2] == "full"] == list(range(found["outer_steps"] + 1))


def test_stopping_short_is_status_3_and_a_result_can_be_the_next_start():
    assert solve(SMALL, "solver.max_steps=3", expect=3)["stop_reason"] == "max_steps"
    solve(SMALL)
    again = solve(SMALL, f"conductivity.start={Path('out/conductivity.csv').resolve()}", out="again")
    assert again["stop_reason"] == "start_fits"
    np.testing.assert_array_equal(conductivity("again"), conductivity("out"))


@pytest.mark.slow
def test_the_options_database_overrides_the_file():
    env = {"PETSC_OPTIONS": "-pc_type jacobi -rbl_pc_type gamg"}
    done = python(0, "-m", "rbl_fenicsx", "solve", SMALL, "--no-plot", *sets("solver.petsc.pc_type=lu"), env=env)
    assert done.status == 0
    assert "not use" not in done.err
    assert summary("small-result")["settings"]["petsc"]["pc_type"] == "gamg"


def test_a_misspelt_petsc_option_is_a_warning():
    assert solve(SMALL, "solver.petsc.pc_tpye=lu")["warnings"][0] == "PETSc did not use the options pc_tpye."


def test_simulate_keeps_the_order_of_points_and_scales_the_noise():
    Path("points.csv").write_text("y,x\n0.01,0.09\n0.05,0.01\n0,0.1\n")
    words = ["simulate", ROOT / "examples" / "plate.toml", "--points", "points.csv"]
    for name, extra in (
        ("a", []),
        ("b", ["--noise", 0.1]),
        ("c", ["--noise", 0.1, "--seed", 1]),
        ("d", ["--refine", 1]),
    ):
        assert cli(*words, "--out", f"{name}.csv", *extra).status == 0
    clean, noisy, reseeded, refined = (table(f"{name}.csv") for name in "abcd")
    assert Path("a.csv").read_text().startswith("x,y,u1,u2\n0.09,0.01,")
    assert clean[2, 2] == pytest.approx(20)
    np.testing.assert_allclose(np.linalg.norm(noisy - clean, axis=0)[2:], 0.1 * np.linalg.norm(clean, axis=0)[2:])
    assert not np.allclose(noisy, reseeded)
    assert 0 < np.abs(refined - clean).max() < 0.3


def test_init_quotes_group_names_and_its_file_works():
    Path("m.msh").write_text((DATA / "disc_41.msh").read_text().replace('"rim"', r'"<b>&\ #é"'))
    text = cli("init", "m.msh").out
    assert tomllib.loads(text)["experiment"][0]["boundary"][0]["on"] == r"<b>&\ #é"
    Path("p.toml").write_text(text)
    assert cli("simulate", "p.toml", "--out", "u.csv", "--noise", 0.01, *sets("conductivity.truth=2 + x")).status == 0
    assert json.loads(cli("check", "p.toml", "--json").out)["readings"] == len(table("u.csv"))
    assert solve("p.toml", "conductivity.subdomains=cells")["converged"]


def write_scaled(length, sigma, offset, kind):
    """One physical problem, with its lengths, its conductivity and the zero of u in other units."""
    Path("p.toml").write_text(f"""
        mesh = {{ cells = [24, 16], size = [{1.5 * length}, {length}] }}
        [conductivity]
        subdomains = [12, 8]
        start = {sigma}
        truth = "{sigma} * (1 + (0.5 < x/{length} < 1 and y > {length / 2}))"
        [[experiment]]
        source = {0.1 * sigma / length**2}
        boundary = [
          {{ on = "left", value = {offset} }},
          {{ on = "top", flux = {0.05 * sigma / length} }},
          {{ on = "x > {1.49 * length}", transfer = {2 * sigma / length}, ambient = {offset - 0.1} }},
        ]
        data = {{ file = "u.csv", kind = "{kind}" }}
        noise = {{ std = 1e-4 }}
    """)
    assert cli("simulate", "p.toml", "--out", "u.csv").status == 0
    rows = table("u.csv")[:: 3 if kind == "sensors" else 1]
    rows[:, 2] += 1e-4 * np.random.default_rng(0).normal(size=len(rows))
    np.savetxt("u.csv", rows, delimiter=",", header="x,y,u", comments="")


@pytest.mark.parametrize("kind", ["field", "sensors"])
@pytest.mark.parametrize(
    "settings",
    [[], ["solver.penalty=smooth"], ["solver.estimator=residual"], ["solver.method=gauss-newton", "solver.penalty=tv"]],
)
@pytest.mark.slow
def test_units_do_not_matter(kind, settings):
    images = []
    for length, sigma, offset in ((1, 1, 0), (1e-3, 1, 0), (1, 1e-6, 0), (1, 1, 300), (1e-3, 1e-6, 300)):
        write_scaled(length, sigma, offset, kind)
        assert solve("p.toml", *settings)["steps"] > 1
        images.append(conductivity("out") / sigma)
    np.testing.assert_allclose(images[1:], [images[0]] * 4, rtol=1e-4)


def test_demo_leaves_a_problem_that_solves_and_protects_an_edited_one():
    coarse = sets("mesh.cells=[60, 60]")
    assert cli("demo", "--no-plot", "--partial", *coarse).status == 0
    first = summary("rbl-demo")
    assert (first["method"], summary("rbl-demo/reduced-newton")["stop_reason"]) == ("rbl", "settled")
    save_comparison([Path("rbl-demo"), Path("rbl-demo/reduced-newton")], Path("both.png"))
    assert Image.open("both.png").width > 2 * Image.open("both.png").height
    assert first["delta"] == pytest.approx(8.79e-5, rel=0.01)
    assert solve("rbl-demo/problem.toml", "mesh.cells=[60, 60]")["error"] == first["error"]
    shutil.copy(SMALL, "rbl-demo/problem.toml")
    assert cli("demo").status == 2
    assert Path("rbl-demo/problem.toml").read_text() == SMALL.read_text()
