"""What worked with release 0.1.0 still works, with the same results."""

import json
import shutil

import numpy as np
import pytest

import released
from support import DATA, SMALL, summary

RECORD = DATA / "release_0.1.0"
ENDS = json.loads((RECORD / "ends.json").read_text())


def test_the_surface_is_only_added_to():
    then, now = json.loads((RECORD / "surface.json").read_text()), released.surface()
    assert sorted(set(then["offered"]) - set(now["offered"])) == []
    # A key that took no table may come to take one, with keys of its own.
    owners = {line.split(": ")[0] for line in then["offered"] if not line.startswith("file.") or "takes object" in line}
    owners -= {"file.experiment.source"}  # its table of groups still needs no `guess`
    assert [line for line in now["required"] if line.split(": ")[0] in owners and line not in then["required"]] == []


def assert_same_end(found, name):
    # The release spent 12 solves for each experiment on its sensitivity map.
    report = summary("out")
    extra = report["sensitivity_solves"] - 12 * report["experiments"]
    assert {key: count - extra if key.endswith("_solves") else count for key, count in found[0].items()} == ENDS[name][
        0
    ]
    np.testing.assert_allclose(found[1], ENDS[name][1], rtol=1e-5)


@pytest.mark.parametrize("name", released.RUNS)
def test_the_same_counts_and_conductivity(name):
    assert_same_end(released.solved(SMALL, "out", released.RUNS[name]), name)


@pytest.mark.parametrize("method", released.RESUMED)
def test_its_checkpoints_resume_to_the_same_end(method):
    shutil.copytree(RECORD / method, "out")
    assert_same_end(
        released.solved(RECORD / "problem.toml", "out", {"method": method}, "--resume"), f"resumed {method}"
    )
    assert not any("to resume from" in text for text in summary("out")["warnings"])
