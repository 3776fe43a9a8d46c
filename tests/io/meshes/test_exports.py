"""Users' exports give the right conductivity, on one rank and on two."""

import json
from pathlib import Path

import numpy as np
import pytest
from mesh_support import CASES, described, joints, patch, write_patches

from rbl_fenicsx.io.meshes.fields import read_fields

from support import ROOT, Done, cli, conductivity, python, sets

RIGHT = [
    ("pvtu", [], [50, 15]),
    ("seam", [], [15, 15]),
    ("legacy_vtk", [], [50, 15]),
    ("salome", [], [50, 15]),
    ("salome", ["mesh.file=bar.inp"], [50, 15]),
    ("old_checkpoint", [], [50, 15]),
]


def solving(number):
    case, overrides, _ = RIGHT[number]
    return ["solve", CASES / case / "problem.toml", "--no-plot", "--out", f"out{number}", *sets(*overrides)]


def assert_right(number, done):
    case, _, right = RIGHT[number]
    assert done.status == 0, done.err
    assert conductivity(f"out{number}") == pytest.approx(right, rel=0.02), case
    assert done.err.count("were merged") == (case == "seam")


@pytest.mark.parametrize("number", range(len(RIGHT)))
def test_cases_on_one_rank(number):
    assert_right(number, cli(*solving(number)))


def test_cases_seams_and_dolfinx_output_on_two_ranks():
    left, fine = patch(3, 4), patch(3, 7, (1, 0), (2, 1))
    meshes = [
        write_patches("seam.xdmf", left, patch(3, 4, (1, 0), (2, 1))),
        write_patches("unmatched.xdmf", left, fine),
        write_patches("apart.xdmf", left, patch(2, 2, (3, 0), (4, 1)), patch(1, 1, (5, 0), (6, 1))),
        write_patches("repeated.xdmf", (left[0], np.concatenate([left[1], left[1][:5]]))),
        write_patches("overlap.xdmf", left, patch(2, 2, (0.3, 0.3), (0.6, 0.6))),
        write_patches("one.xdmf", (left[0], left[1][:1])),
    ]
    commands = [*map(solving, range(len(RIGHT))), *(["check", name, "--json"] for name in meshes)]
    Path("commands.json").write_text(json.dumps(commands, default=str))
    whole = python(2, ROOT / "tests" / "ranks" / "write_and_run.py", "commands.json")
    assert whole.status == 0, whole.err
    results = [Done(*row) for row in json.loads(whole.out)]
    for number in range(len(RIGHT)):
        assert_right(number, results[number])
    for name, done in zip(meshes, results[len(RIGHT) :], strict=True):
        found, alone = json.loads(done.out), described(name)
        del found["files_read"]
        assert found == {**alone, "size": pytest.approx(alone["size"])}
    for name, cells in {"triangle": 24, "quadrilateral": 12, "tetrahedron": 72, "hexahedron": 12}.items():
        for degree in (0, 1, 2):
            found = described(f"{name}{degree}.pvd")
            assert (found["cells"], found["size"], joints(found)) == (cells, pytest.approx(1), (1, 0, 0, 0, False))
            points, arrays = read_fields(Path(f"{name}{degree}.pvd"))[degree == 0]
            shape = (3, 2, 2) if name.endswith("hedron") else (3, 4)
            assert len(points) == (np.prod(degree * np.array(shape) + 1) if degree else cells)
            np.testing.assert_allclose(arrays["u"], points @ [1, 2, 0], atol=1e-9)
