"""The groups of a mesh lie where its format says, and what is not read is named."""

from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import mesh
from hypothesis import given
from hypothesis import strategies as st
from mesh_support import patch

from rbl_fenicsx import InputError
from rbl_fenicsx.fem.geometry.selection import select_cells, select_facets
from rbl_fenicsx.io.account import ledger
from rbl_fenicsx.io.meshes.abaqus import read_abaqus
from rbl_fenicsx.io.meshes.mesh_file import open_mesh
from rbl_fenicsx.io.meshes.raw_mesh import tidy
from rbl_fenicsx.io.text import reading

NODES = "1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1\n"
CELLS = "1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
LEFT, RIGHT, BOTTOM, TOP = [[0, 0.5]], [[2, 0.5]], [[0.5, 0], [1.5, 0]], [[0.5, 1], [1.5, 1]]


def strip(kind="DC2D4"):
    return f"*NODE\n{NODES}*ELEMENT, TYPE={kind}, ELSET=ALL\n{CELLS}"


def opened(deck, name="m.inp"):
    if deck is not None:
        Path(name).write_text(deck)
    return open_mesh(MPI.COMM_WORLD, Path(name), lambda *_: None, seams="merge")


def middles(domain, name):
    return sorted(mesh.compute_midpoints(domain.mesh, 1, select_facets(domain, name).astype(np.int32))[:, :2].tolist())


@pytest.mark.parametrize(
    ("kind", "rows", "expected"),
    [
        ("DC2D4", "ALL, S1", BOTTOM),
        ("CPS4", "ALL, S3", TOP),
        ("S4", "ALL, S3", BOTTOM),
        ("S4R", "2, S4", RIGHT),
        ("M3D4", "ALL, s5", TOP),
        ("S4", "1, S6", LEFT),
        ("DS4", "ALL, E3", TOP),
        ("DC2D4", "1,", [*LEFT, BOTTOM[0], TOP[0]]),
        ("DC2D4", ",", LEFT + RIGHT + BOTTOM + TOP),
        ("S4", "2, EDGE\n1, E4", [*LEFT, *RIGHT, BOTTOM[1], TOP[1]]),
    ],
)
def test_the_sides_of_solids_and_shells(kind, rows, expected, caplog):
    assert middles(opened(f"{strip(kind)}*SURFACE, NAME=F\n{rows}\n"), "F") == sorted(expected)
    assert not caplog.messages


SURFACES = "*SURFACE, NAME=A\n1, S4\nALL, S1\n*SURFACE, NAME=B\nALL, S1\n2, S2\n*SURFACE, NAME=C, "


@pytest.mark.parametrize(
    ("operation", "expected"), [("UNION", LEFT + BOTTOM + RIGHT), ("INTERSECTION", BOTTOM), ("difference", LEFT)]
)
def test_combined_surfaces(operation, expected):
    assert middles(opened(f"{strip()}{SURFACES}COMBINE={operation}\na, B\n"), "C") == sorted(expected)


@pytest.mark.parametrize(
    "rest", ["CROP\nA\n0, 0, 0, 1, 1, 1", "TYPE=SEGMENTS\nSTART, 0, 0", "TYPE=ELEMENT\nALL, INTERIOR", "\nALL, S1"]
)
def test_a_surface_that_is_not_read_is_named(rest, caplog):
    deck = strip("S4") + SURFACES.replace("S1", "S3") + rest + "\n"
    assert {group.name for group in opened(deck).groups} == {"ALL", "A", "B"}
    assert 'the surface "C" was left out' in caplog.text


ASSEMBLY = f"""*Part, name=P
{strip()}*Nset, nset=End
1, 4
*End Part
*Assembly
*Instance, name=One, part=P
*End Instance
*Instance, name=Two, part=P
0, 1, 0
*End Instance
*Nset, nset=End, instance=One
3, 6
*Surface, name=Skin
Two.2,
*End Assembly
"""


def test_sets_belong_to_their_instance(caplog):
    domain = opened(ASSEMBLY)
    assert [middles(domain, name) for name in ("End", "One.End", "Two.End")] == [RIGHT, LEFT, [[0, 1.5]]]
    assert select_cells(domain, "Two.ALL").sum() == 2
    assert not caplog.messages
    assert select_cells(domain, "ALL").sum() == 4
    assert '"ALL" stands for "One.ALL", "Two.ALL" together' in caplog.text


def test_a_set_that_is_alone_with_its_name_answers_to_both():
    domain = opened(
        ASSEMBLY.replace("nset=End, instance", "nset=Far, instance")
        .replace("*Instance, name=Two, part=P\n0, 1, 0\n*End Instance\n", "")
        .replace("Two", "One")
    )
    assert middles(domain, "End") == middles(domain, "One.End") == LEFT


@pytest.mark.parametrize("nodes", ["sub/nodes.inp", "nodes.inp"])
def test_included_files(nodes):
    Path("sub").mkdir()
    Path("sub/nodes.inp").write_text(NODES)
    Path("sub/cells.inp").write_text(CELLS)
    Path("sub/all.inp").write_text(f"*NODE, INPUT={nodes}\n*ELEMENT, TYPE=DC2D4,\n INPUT=sub\\cells.inp\n")
    with ledger(lines := []):
        assert opened("*INCLUDE,\nINPUT=sub/all.inp\n*TIE, NAME=T\nA, B\n").cell_count == 2
    assert lines == [
        f"m.inp: 2 cells in 2D with 0 groups, with sub/all.inp, with {nodes}, with sub/cells.inp; not used: *TIE"
    ]


@given(st.data())
def test_a_damaged_deck_is_read_or_refused(data):
    deck = data.draw(st.sampled_from([ASSEMBLY, f"{strip('S4')}{SURFACES}COMBINE=UNION\nA, B\n"]))
    start = data.draw(st.integers(1, len(deck) - 1))
    end = data.draw(st.sampled_from([start + 1, start + 9, len(deck)]))
    Path("m.inp").write_text(deck[:start] + data.draw(st.text(",*\n 17E.", max_size=2)) + deck[end:])
    with suppress(InputError), reading(Path("m.inp"), "a deck"):
        arrays, _ = tidy(read_abaqus(Path("m.inp")))
        assert 0 <= arrays.cells.min() <= arrays.cells.max() < len(arrays.points)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
@pytest.mark.parametrize(
    ("arrays", "groups"),
    [
        ({"Voltage": [0.0, 1.0], "material": [4, 5]}, [4, 5]),
        ({"Voltage": [0, 1], "material": [4, 5]}, [4, 5]),
        ({"Stage": [1.0, 2.0]}, []),
        ({"material": [1.0, 2.0]}, []),
        ({"tags": [0.5, 1.5]}, []),
        ({"cell_tags": [1.0, 2.0]}, [1, 2]),
    ],
)
def test_a_field_is_not_taken_for_groups(suffix, arrays, groups):
    points, cells = patch(1, 1)
    meshio.write_points_cells(
        f"m.{suffix}", points, [("triangle", cells)], cell_data={k: [np.array(v)] for k, v in arrays.items()}
    )
    with ledger(lines := []):
        assert [group.number for group in opened(None, f"m.{suffix}").groups] == groups
    assert all(f'"{name}"' in lines[0] for name in arrays)
