"""Meshes and fields in the files of Gmsh, meshio, PyVista and DOLFINx."""

import json
from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import fem, io, mesh
from mesh_support import described

import rbl_fenicsx as rbl
from rbl_fenicsx.io.measurements.data_file import read_measurements

from support import DATA, ROOT, cli, commands_on, python

PLATE = ROOT / "meshes" / "plate.msh"
CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def counts(description):
    return {(group["dimension"], group["number"]): group["count"] for group in description["groups"]}


def unit_mesh(cell_type):
    if cell_type.endswith("hedron"):
        return mesh.create_unit_cube(MPI.COMM_WORLD, 2, 3, 2, mesh.CellType[cell_type])
    return mesh.create_unit_square(MPI.COMM_WORLD, 3, 4, mesh.CellType[cell_type])


def test_all_gmsh_formats_agree_and_keep_overlapping_groups():
    first, *others = (described(DATA / f"disc_{kind}.msh") for kind in ("22", "22_binary", "41", "41_binary"))
    assert [(group["number"], group["name"]) for group in first["groups"]] == [
        *[(1, "disc"), (7, None), (2, "rim"), (3, "rim again")]
    ]
    assert counts(first) == {(2, 1): first["cells"], (2, 7): first["cells"], (1, 2): 23, (1, 3): 23}
    assert first["size"] == pytest.approx(23 / 2 * np.sin(2 * np.pi / 23))  # the regular 23-gon
    for other in others:
        assert counts(other) == counts(first)
        assert other["size"] == pytest.approx(first["size"])


def test_gmsh_text_from_windows_with_indented_sections():
    text = (DATA / "disc_22.msh").read_text().replace("$", "  $").replace("\n", "\r\n")
    Path("m.msh").write_bytes(text.encode("utf-8-sig"))
    assert described("m.msh") == described(DATA / "disc_22.msh")


def write_plate(kind):
    plate = meshio.read(PLATE)
    cells, tags = plate.cells_dict, plate.cell_data_dict["gmsh:physical"]

    def part(*kinds, order=slice(None)):
        renumber = np.argsort(np.arange(len(plate.points))[order])
        blocks = [(name, renumber[cells[name]]) for name in kinds]
        return meshio.Mesh(plate.points[order], blocks, cell_data={"tags": [tags[name] for name in kinds]})

    if kind.startswith("side"):
        part("triangle").write(f"{kind}.xdmf")
        part("line", order=slice(None, None, -1 if "renumbered" in kind else 1)).write(f"{kind}_boundaries.xdmf")
        return f"{kind}.xdmf"
    part("line", "triangle").write(kind, **({"data_format": "XML"} if "inline" in kind else {}))
    return kind


@pytest.mark.parametrize("kind", ["m.vtu", "mixed.xdmf", "inline.xdmf", "side", "side-renumbered"])
def test_meshio_files_keep_their_groups(kind):
    expected, found = described(PLATE), described(write_plate(kind))
    assert counts(found) == counts(expected)
    assert found["size"] == pytest.approx(expected["size"])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_dolfinx_files_with_tags_and_functions(cell_type):
    msh = unit_mesh(cell_type)
    dimension = msh.topology.dim
    msh.topology.create_connectivity(dimension - 1, dimension)
    left = mesh.locate_entities_boundary(msh, dimension - 1, lambda x: x[0] < 1e-9)
    u = fem.Function(fem.functionspace(msh, ("Lagrange", 1)), name="temperature")
    with io.XDMFFile(msh.comm, "m.xdmf", "w") as file, io.VTKFile(msh.comm, "v.pvd", "w") as other:
        file.write_mesh(msh)
        file.write_meshtags(mesh.meshtags(msh, dimension - 1, left, 5), msh.geometry)
        for time in (0.0, 1.0):
            u.interpolate(lambda x, time=time: time * (x[0] + 2 * x[1]))
            file.write_function(u, time)
        other.write_function(u)
    assert counts(described("m.xdmf")) == {(dimension - 1, 5): len(left)}
    for name in ("m.xdmf", "v000000.pvtu", "v_p0_000000.vtu"):
        assert described(name)["size"] == pytest.approx(1)
        field = read_measurements(Path(name), dimension)
        np.testing.assert_allclose(field.values, field.points[:, :2] @ [1, 2], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_result_opens_in_pyvista_with_the_right_cells(cell_type, degree):
    msh = unit_mesh(cell_type)
    setup = {"boundary": [rbl.Value("left", 0.0), rbl.Value("right", 1.0)]}
    (u,) = rbl.simulate(msh, rbl.Experiment(**setup), conductivity=1.0, degree=degree)
    experiment = rbl.Experiment(**setup, data=rbl.Field(u), noise=rbl.Noise(std=0.1))
    rbl.reconstruct(rbl.Problem(msh, experiment, subdomains="cells", start=2.0, degree=degree)).save("out")
    grid = pyvista.read("out/result.vtu")
    sizes = grid.compute_cell_sizes()["Volume" if msh.topology.dim == 3 else "Area"]
    assert np.abs(sizes).sum() == pytest.approx(1)
    np.testing.assert_allclose(grid["state"], grid.points[:, 0], atol=1e-9)
    assert {"conductivity", "state", "data", "misfit", "sensitivity"} <= set(grid.array_names)
    assert described("out/result.vtu")["size"] == pytest.approx(1)


def test_cut_off_files_get_a_message():
    write_plate("side")
    for path in (*DATA.glob("disc_[24]*.msh"), Path(write_plate("m.vtu")), Path("side.xdmf"), Path("side.h5")):
        whole, target = path.read_bytes(), Path(path.name)
        for share in (0.02, 0.3, 0.6, 0.97):
            target.write_bytes(whole[: int(share * len(whole))])
            done = cli("check", "side.xdmf" if path.suffix == ".h5" else target)
            assert (done.status, done.err.count("\n")) == (2, 1), (path, share, done.err)
            assert "cut off" in done.err
            assert path.stem in done.err
        target.write_bytes(whole)


def test_xdmf_is_read_after_dolfinx_has_loaded_its_own_hdf5():
    program = "from mpi4py import MPI; import dolfinx.fem.petsc, sys; from rbl_fenicsx.cli.main import main"
    done = python(0, "-c", f"{program}; sys.exit(main(['check', {write_plate('side')!r}]))")
    assert (done.status, done.err) == (0, "")


def test_a_large_xdmf_mesh_is_read_in_shares():
    msh = mesh.create_unit_square(MPI.COMM_WORLD, 230, 230)
    msh.topology.create_connectivity(1, 2)
    low = mesh.locate_entities(msh, 2, lambda x: x[1] < 0.5 + 1e-9)
    with io.XDMFFile(msh.comm, "m.xdmf", "w") as file:
        file.write_mesh(msh)
        for dimension, entities in ((2, low), (1, mesh.exterior_facet_indices(msh.topology))):
            tags = mesh.meshtags(msh, dimension, entities, 4)
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, msh.geometry)
    # Reading it whole goes through tidy, which is taken away.
    program = "import rbl_fenicsx.io.meshes.mesh_file as f, sys; del f.tidy; from rbl_fenicsx.cli.main import main"
    done = python(2, "-c", f"{program}; sys.exit(main(['check', 'm.xdmf', '--json']))")
    assert counts(json.loads(done.out)) == {(2, 4): 230**2, (1, 4): 4 * 230}
    assert json.loads(done.out)["groups"][0]["size"] == pytest.approx(0.5)


def test_small_files_are_read_alike_on_three_ranks():
    names = [DATA / "cube_hex27.msh", DATA / "disc_22.msh", write_plate("side")]
    for name, done in zip(names, commands_on(3, [["check", name, "--json"] for name in names]), strict=True):
        assert counts(json.loads(done.out)) == counts(described(name))
