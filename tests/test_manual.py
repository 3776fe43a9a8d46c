"""The examples, and the commands and code in the manual, run as they are written."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, cli, python, solve, summary, table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def in_a_copy_of_the_checkout(in_scratch_folder):
    for name in ("examples", "meshes"):
        shutil.copytree(ROOT / name, name)


def run_command(line):
    words = shlex.split(line, comments=True)
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    begin = words.index("scripts/rbl")
    env, words = dict(word.split("=", 1) for word in words[:begin]), words[begin + 1 :]
    ranks, words = (int(words[1]), words[2:]) if words[0] == "-n" else (0, words)
    done = python(ranks, "-m", "rbl_fenicsx", *words, env=env) if ranks or env else cli(*words)
    assert done.status == 0, (line, done.err)
    if target:
        Path(target).write_text(done.out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_code_of_a_page_runs_in_order(page):
    """Blocks marked sh, python and toml are run or written; those marked text or bash need a cluster or a screen."""
    scope = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S):
        assert language in ("sh", "python", "toml", "text", "bash")
        if language == "python":
            exec(code, scope)
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)", code)[1]).write_text(code)
        elif language == "sh":
            for line in code.splitlines():
                if not line.startswith("scripts/test"):
                    run_command(line)
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
def test_the_block():
    assert cli("simulate", "examples/block.toml", "--out", "examples/block_field.csv", "--noise", 0.002).status == 0
    assert cli("solve", "examples/block.toml", "--no-plot").status == 0
    assert summary("block-result")["error"] < 0.5 * 15 * 1.357e-6**0.5  # the start's: 15 on the core's volume


@pytest.mark.slow
def test_the_sheet():
    found = solve("examples/sheet.toml")
    (transfer,) = found["unknowns"].values()
    assert abs(transfer["value"] - 24000) < 2 * transfer["std"] < 2400
    x, y, _, sigma = table("out/conductivity.csv").T
    distance = np.hypot(x - 0.04, y - 0.03)
    assert np.median(sigma[distance < 0.008]) == pytest.approx(20, rel=0.05)
    assert np.median(sigma[distance > 0.012]) == pytest.approx(50, rel=0.03)


def test_the_square_on_two_ranks():
    done = python(2, "examples/square.py")
    assert done.out.startswith("settled: error 0.0"), done.err
    assert Path("square-result/report.html").exists()


@pytest.mark.slow
def test_monitoring_follows_the_damage_at_little_cost(capsys):
    runpy.run_path("examples/monitoring.py")
    solves, least = np.array(re.findall(r"(\d+) solves, least σ ([\d.]+)", capsys.readouterr().out), float).T
    assert solves[1:].max() < solves[0] / 2
    assert least == pytest.approx([0.7, 0.6, 0.5, 0.4], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["elastography", "absorption", "flow", "helmholtz"])
def test_a_form_of_ones_own_finds_its_body(name):
    assert len(Path(f"examples/{name}.py").read_text().splitlines()) < 40
    example = runpy.run_path(f"examples/{name}.py")
    assert example["result"].converged
    for key, image in example["result"].parameters.items():
        truth = np.log(example["truths"][key](image.function_space.tabulate_dof_coordinates().T))
        assert np.std(np.log(image.x.array) - truth) < 0.35 * np.std(truth)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error"), [("tomography", 0.4), ("film", 0.7)])
def test_a_body_is_found_in_time(name, error):
    example = runpy.run_path(f"examples/{name}.py")
    result = example["result"]
    truth = np.log(example["truth"](result.conductivity.function_space.tabulate_dof_coordinates().T))
    assert np.std(np.log(result.conductivity.x.array) - truth) < error * np.std(truth)
    assert result.converged and result.summary["pde_solves"] <= 400
    assert 'alt="curves"' in Path(f"{name}-result/report.html").read_text()
