"""MED, Abaqus and DOLFIN XML files, with their groups."""

import gzip
from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_support import CASES, described, joints, named, patch, write_patches

from rbl_fenicsx.io.meshes.abaqus import read_abaqus
from rbl_fenicsx.io.meshes.dolfin_xml import read_dolfin_xml

from support import DATA, cli

DECK = """*Heading
** Two unit squares, as Abaqus/CAE writes them
*Part, name=Square
*Node
1, 0., 0.
2, 1., 0.
*Node
30, 1., 1.
40, 0., 1.
*Element,
  type=DC2D3
1, 1, 2, 30
7, 1, 30,
  40
*Elset, elset=_Picked, internal, generate
1, 7, 6
*Elset, elset="Low, half"
1,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Square
*End Instance
*Instance, name=B, part=SQUARE
2., 0., 0.
2., 0., 0., 2., 0., 1., 90.
*End Instance
*Nset, nset=Hot, instance=A
1, 40
*Elset, elset=Hot, instance=A
7,
*Elset, elset=_Cold_S1, internal, instance=B
1,
*Surface, type=ELEMENT, name=Cold
_cold_s1, S1
*Elset, elset=Both
A._Picked, B.1, B.7
*End Assembly
*Step
*Node Output
NT
*End Step
"""


@pytest.mark.parametrize(
    ("name", "original"),
    [
        ("disc.med", "disc_22.msh"),
        ("disc_parametric.msh", "disc_22.msh"),
        ("cube_tet10.med", "cube_tet10.msh"),
        ("cube_tet10.inp", "cube_tet10.msh"),
    ],
)
def test_gmsh_exports_agree_with_its_own_format(name, original):
    found, expected = described(DATA / "meshes" / name), described(DATA / original)
    assert (found["cells"], found["size"]) == (expected["cells"], pytest.approx(expected["size"]))
    assert {key: count for key, count in named(expected).items() if key[1] != 7}.items() <= named(found).items()
    assert len(found["groups"]) == len(expected["groups"])


def test_a_med_group_of_nodes_is_a_boundary():
    points, cells = patch(3, 2)
    mesh = meshio.Mesh(points, [("triangle", cells)], point_data={"point_tags": (points[:, 1] == 0).astype(int)})
    mesh.point_tags = {1: ["base"]}
    mesh.write("m.med")
    assert named(described("m.med")) == {(1, "base"): 3}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_assembly_with_instances_sets_and_surfaces(encoding):
    head, mark, tail = DECK.partition("*Assembly")
    Path("part.inp").write_text(head, encoding)
    Path("m.inp").write_text(f"*INCLUDE, INPUT=part.inp\n{mark}{tail}", encoding, newline="\r\n")
    found = described("m.inp")
    np.testing.assert_allclose(found["bounding_box"], [[0, 0], [2, 1]], atol=1e-12)
    assert joints(found) == (1, 2, 0, 0, False)
    assert named(found) == {(2, "A.Low, half"): 1, (2, "B.Low, half"): 1, (2, "Both"): 4, (1, "Cold"): 1, (1, "Hot"): 1}
    raw = read_abaqus(Path("m.inp"))
    ends = {raw.names[1, b.tags[0]]: raw.points[b.nodes][..., 0] for b in raw.blocks if b.dimension == 1}
    assert (ends["Hot"], ends["Cold"]) == (pytest.approx(0), pytest.approx(2))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("DC2D3", "DC2D8", "type DC2D8"),
        ("1, 1, 2, 30", "1, 1, 2, 31", "line 10: there is no node or set 31"),
        ("2, 1., 0.", "2, one, 0.", "line 4: a row is cut off or damaged"),
        ("*End Part", "", "cut off before *END PART"),
        ("*Heading", "*Include, input=m.inp", "includes itself"),
        ("*Heading", "*Ngen\n1, 5", "*NGEN in line 1"),
    ],
)
def test_bad_decks(old, new, cause):
    Path("m.inp").write_text(DECK.replace(old, new))
    done = cli("check", "m.inp")
    assert done.status == 2
    assert cause in done.err


def write_dolfin(form):
    """Mark the left side 3 and the border between two regions 4."""
    points, cells = patch(4, 3)
    cells = np.sort(np.random.default_rng(1).permutation(cells), axis=1)
    write_patches("m.xml", (points[:, :2], cells[:, ::-1]))
    sides = [(cell, i, tuple(np.delete(row, i))) for cell, row in enumerate(cells) for i in range(3)]

    def mark(facet):
        return {(0, 0): 3, (0.5, 0.5): 4}.get(tuple(points[list(facet), 0]), 0)

    def function(dimension, values):
        rows = "".join(f'<entity index="{i}" value="{value}"/>' for i, value in enumerate(values))
        return (
            f'<dolfin><mesh_function type="uint" dim="{dimension}" size="{len(values)}">{rows}</mesh_function></dolfin>'
        )

    Path("m_physical_region.xml").write_text(function(2, 1 + (points[cells, 0].mean(axis=1) > 0.5)))
    facets = list(dict.fromkeys(facet for *_, facet in sides))
    text = function(1, [mark(facet) for facet in (sorted(facets) if form == "sorted" else facets)])
    if form == "by cell":
        rows = "".join(f'<value cell_index="{c}" local_entity="{i}" value="{mark(f)}"/>' for c, i, f in sides)
        collection = f'<mesh_value_collection dim="1">{rows}</mesh_value_collection>'
        text = f"<dolfin><mesh_function>{collection}</mesh_function></dolfin>"
    Path("m_facet_region.xml").write_text(text)


@pytest.mark.parametrize("form", ["sorted", "as they come", "by cell"])
def test_dolfin_xml_with_regions_and_facets(form):
    write_dolfin(form)
    raw = read_dolfin_xml(Path("m.xml"), sorted(Path().glob("m_*")))
    facets = raw.blocks[-1]
    np.testing.assert_array_equal(raw.points[facets.nodes, 0].T, [(facets.tags - 3) / 2] * 2)
    for path in list(Path().glob("*.xml")):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
    for name in ("m.xml", "m.xml.gz"):
        assert named(described(name)) == {(2, 1): 12, (2, 2): 12, (1, 3): 3, (1, 4): 3}


def test_cut_off_files_get_a_message():
    write_dolfin("sorted")
    Path("z.xml.gz").write_bytes(gzip.compress(Path("m.xml").read_bytes()))
    for path in (*CASES.glob("salome/bar.*"), *Path().glob("*.xml*")):
        whole, target = path.read_bytes(), Path(path.name)
        for share in (0.02, 0.3, 0.6, 0.8, 0.97):
            target.write_bytes(whole[: int(share * len(whole))])
            done = cli("check", "m.xml" if "region" in path.name else target)
            assert "cut off" in done.err, (path, share)
            assert path.name in done.err
            assert done.status == 2 or path.suffix == ".inp"
        target.write_bytes(whole)
