"""Seams, overlaps and separate pieces."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from mesh_support import CASES, described, joints, patch, write_patches

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.meshes.gmsh import read_gmsh
from rbl_fenicsx.io.meshes.raw_mesh import Block, RawMesh, tidy

from support import DATA, cli, sets

SEAM = CASES / "seam" / "problem.toml"


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".msh", ".med", ".inp", ".xml"])
def test_every_format_is_merged_with_a_warning(suffix):
    name = write_patches(f"m{suffix}", patch(2, 3), patch(2, 3, (1, 0), (2, 1)))
    assert joints(described(name)) == (1, 4, 0, 0, False)
    done = cli("check", name)
    assert "merged nodes 4, at (1, 0)" in done.out
    assert 'seams = "keep"' in done.err


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (patch(2, 5, (1, 0), (2, 1)), (1, 0, 9, 0, False)),  # only the seam's ends match
        (patch(2, 8, (1, 0), (2, 1)), (1, 0, 12, 0, False)),  # hanging nodes
        (patch(1, 1, (1, 0.3), (2, 0.4)), (2, 0, 2, 0, False)),
        (patch(4, 4, (1.0001, 0), (2, 1)), (2, 0, 0, 0, False)),  # a slit
        (patch(4, 4, (1, 1), (2, 2)), (2, 0, 0, 0, False)),  # corner to corner
        (patch(4, 4, (0.75, 0), (1.75, 1)), (1, 10, 0, 8, False)),  # ghosts without a flag
        (patch(3, 3, (0.3, 0.3), (0.6, 0.6)), (2, 0, 0, 0, True)),
    ],
)
def test_what_lies_beside_or_on_a_square(other, expected):
    found = joints(described(write_patches("m.vtu", patch(4, 4), other)))
    assert found[1:] == expected[1:]
    assert found[0] == (2 if found[2] else expected[0])


def test_a_surface_meshed_twice_inside_one_border_overlaps():
    points, cells = patch(1, 1)
    fan = np.array([[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]])
    name = write_patches("m.vtu", (np.vstack([points, [0.4, 0.5, 0]]), np.vstack([cells, fan])))
    assert described(name)["overlaps"]["cells"] == 6


def test_cells_three_to_a_facet_get_a_message():
    points, cells = patch(2, 2)
    done = cli("check", write_patches("m.vtu", (np.vstack([points, [0.2, 0.8, 0]]), np.vstack([cells, [1, 4, 9]]))))
    assert done.status == 0
    assert "warning: m.vtu: at least 2 of its cells overlap others" in done.err


def test_a_crack_on_purpose_and_a_merge_without_warning():
    assert joints(described(SEAM, *sets('mesh.seams="keep"'))) == (2, 0, 40, 0, False)
    done = cli("check", SEAM, *sets('mesh.seams="merge"'))
    assert (done.status, done.err) == (0, "")
    assert "merged nodes 21" in done.out


@pytest.mark.parametrize(("low", "cause"), [(0.05, "do not match"), (0.03, "overlap")])
def test_a_problem_refuses_what_cannot_be_merged(low, cause):
    name = write_patches("m.vtu", patch(4, 4, high=(0.05, 0.05)), patch(5, 5, (low, 0), (0.1, 0.05)))
    mesh = f"mesh.file='{Path(name).resolve()}'"
    done = cli("check", SEAM, *sets(mesh))
    assert done.status == 2
    assert cause in done.err
    assert cli("check", SEAM, *sets(mesh, 'mesh.seams="keep"')).status == 0


def test_a_problem_warns_of_a_gap_too_thin_to_see():
    name = write_patches("m.vtu", patch(4, 4, high=(0.05, 0.05)), patch(4, 4, (0.050001, 0), (0.1, 0.05)))
    mesh = f"mesh.file='{Path(name).resolve()}'"
    assert "2 separate pieces" in cli("check", SEAM, *sets(mesh)).err
    assert cli("check", SEAM, *sets(mesh, 'mesh.seams="keep"')).err == ""


def test_pieces_with_node_numbers_are_joined_even_where_cracks_are_kept():
    assert joints(described(CASES / "pvtu" / "problem.toml", *sets('mesh.seams="keep"'))) == (1, 0, 0, 0, False)
    found = described(DATA / "meshes" / "hexahedronP2_000000.pvtu")
    assert (found["cells"], found["size"], joints(found)) == (16, pytest.approx(1), (1, 0, 0, 0, False))


@given(
    st.sampled_from(["disc_22", "disc_curved", "disc_curved_quads", "cube_tet10", "cube_hex27"]),
    st.integers(0, 2**32),
    st.sampled_from([1e-6, 1.0, 1e5]),
)
def test_a_mesh_cut_at_random_and_rounded_is_put_together_again(name, seed, scale):
    whole, merged = tidy(read_gmsh(DATA / f"{name}.msh"))
    random, count = np.random.default_rng(seed), len(whole.points)
    moved = np.arange(len(whole.cells)) % 2 == random.integers(2, size=len(whole.cells))
    points = np.vstack([scale * whole.points, (scale * whole.points).astype(np.float32)])
    cut = RawMesh(points, [Block(whole.cell_type, whole.cells + count * moved[:, None], None)])
    joined, _ = tidy(cut)
    assert (merged.nodes, len(joined.points)) == (0, count)
    np.testing.assert_allclose(joined.points[joined.cells] / scale, whole.points[whole.cells], atol=1e-6)


def test_a_sound_mesh_keeps_its_order_far_from_the_origin():
    points, cells = patch(9, 7, (5e6, 4e5), (5e6 + 9, 4e5 + 0.007))
    cells = np.random.default_rng(0).permutation(cells)
    arrays, merged = tidy(RawMesh(points, [Block("triangle", cells, None)]))
    assert merged.nodes == 0
    assert np.array_equal(arrays.cells, cells)
    assert np.array_equal(arrays.points, points[:, :2])
    assert joints(described(write_patches("m.vtu", (points, cells)))) == (1, 0, 0, 0, False)


def test_curved_cells_that_share_only_corners_are_merged_or_refused():
    whole, _ = tidy(read_gmsh(DATA / "cube_hex27.msh"))
    cells = whole.cells.copy()
    cells[0, 8:] += len(whole.points)
    raw = RawMesh(np.vstack([whole.points] * 2), [Block("hexahedron", cells, None)])
    assert len(tidy(raw)[0].points) == len(whole.points)
    with pytest.raises(InputError, match="share corners"):
        tidy(raw, merge=False)


def test_unnumbered_pieces_cannot_keep_cracks():
    for number in (0, 1):
        pyvista.ImageData(dimensions=(3, 3, 1), origin=(2 * number, 0, 0)).save(f"{number}.vti")
    entries = "".join(f'<DataSet timestep="0" part="{number}" file="{number}.vti"/>' for number in (0, 1))
    Path("m.pvd").write_text(f"<VTKFile><Collection>{entries}</Collection></VTKFile>")
    assert joints(described("m.pvd")) == (1, 3, 0, 0, False)
    done = cli("check", SEAM, *sets(f"mesh.file='{Path('m.pvd').resolve()}'", 'mesh.seams="keep"'))
    assert "cannot be told from cracks" in done.err
