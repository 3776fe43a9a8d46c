"""A method that the user has not named is announced in one line."""

import logging
import tomllib

import pytest

import rbl_fenicsx as rbl

from support import ROOT, SMALL, cli, sets, small_problem


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ((), ['method = "rbl", since', "noise level", 'method = "reduced-newton" would']),
        (("conductivity.start=auto",), ['method = "reduced-newton", since', 'method = "rbl" would']),
        (("experiment.source={ guess = -1 }",), ["since a number is unknown", 'method = "rbl" cannot']),
    ],
)
def test_the_command_says_which_method_runs_and_why(overrides, words):
    done = cli("solve", SMALL, "--no-plot", *sets(*overrides, "solver.max_outer_steps=1"))
    (line,) = (line for line in done.err.splitlines() if "Running" in line)
    assert [word for word in words if word not in line] == []


@pytest.mark.parametrize(("settings", "count"), [({}, 1), ({"method": "rbl"}, 0), ({"preset": "paper"}, 0)])
def test_a_script_is_told_if_its_noise_level_has_brought_rbl(settings, count, caplog):
    with caplog.at_level(logging.WARNING, "rbl_fenicsx"):
        result = rbl.reconstruct(small_problem(), max_steps=1, sensitivity_probes=0, **settings)
    assert caplog.text.count('Running method = "rbl"') == count
    assert not any("Running" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_name_their_method(path):
    assert tomllib.loads(path.read_text())["solver"]["method"] == "reduced-newton"
