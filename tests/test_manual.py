"""The examples, and the commands and code in the manual, run as they are written."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from manual.markup import CODE
from support import ROOT, cli, python

# The gallery's pages run as notebooks, in test_gallery.py.
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.usefixtures("in_a_copy_of_the_checkout")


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
    for language, code in CODE.findall(page.read_text()):
        assert language in ("sh", "python", "toml", "text", "bash", "math")
        if language == "python":
            exec(code, scope)
        elif language == "toml":
            Path(re.match(r"# (\S+\.toml)", code)[1]).write_text(code)
        elif language == "sh":
            for line in code.splitlines():
                run_command(line)
    if page.name == "README.md":
        k, found = scope["k"].x.array, scope["result"].parameters["k"].x.array
        assert scope["result"].converged and np.std(np.log(found / k)) < 0.3 * np.std(np.log(k))
        assert 'alt="conductivity"' in Path("my-result/report.html").read_text()
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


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
@pytest.mark.parametrize("name", ["absorption", "flow", "helmholtz"])
def test_a_form_of_ones_own_finds_its_body(name):
    assert len(Path(f"examples/{name}.py").read_text().splitlines()) < 40
    example = runpy.run_path(f"examples/{name}.py")
    assert example["result"].converged
    for key, image in example["result"].parameters.items():
        truth = np.log(example["truths"][key](image.function_space.tabulate_dof_coordinates().T))
        assert np.std(np.log(image.x.array) - truth) < 0.35 * np.std(truth)
