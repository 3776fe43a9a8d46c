"""The VTK family and XDMF series, as meshes and as data."""

from pathlib import Path

from mpi4py import MPI

import basix
import h5py
import numpy as np
import pytest
import pyvista
from dolfinx import fem, io, mesh
from mesh_support import CASES, described, joints, named, patch
from vtkmodules import vtkIOHDF, vtkIOParallelXML

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.meshes.fields import read_fields
from rbl_fenicsx.io.meshes.raw_mesh import tidy
from rbl_fenicsx.io.meshes.vtu import read_vtk

from support import cli

KINDS = {"u": "UnstructuredGrid", "p": "PolyData", "s": "StructuredGrid", "r": "RectilinearGrid", "i": "ImageData"}
NAMES = [*(f"m.{p}vt{letter}" for p in ("", "p") for letter in KINDS), "m.vtm", "m.vtkhdf"]
NAMES += ["text_s.vtk", "text_i.vtk", "binary_u.vtk", "binary_p.vtk"]


def image(depth=1):
    grid = pyvista.ImageData(dimensions=(5, 4, depth), spacing=(0.5, 1, 1), origin=(1, 2, 0))
    grid["u"], grid["other"] = grid.points @ [1, 2, 0], np.ones(grid.n_points)
    grid.cell_data["tags"] = 1 + (grid.cell_centers().points[:, 0] > 2).astype(np.int32)
    return grid


def write(name, depth=1):
    grid, path = image(depth), Path(name)
    letter = path.stem[-1] if path.suffix == ".vtk" else path.suffix[-1]
    if letter == "p":
        solid = grid.cast_to_structured_grid().cast_to_unstructured_grid()
        grid = pyvista.PolyData(solid.points, solid.cells)
        grid.copy_attributes(solid)
    elif letter != "i":
        kind = {"r": "rectilinear", "s": "structured"}.get(letter, "unstructured")
        grid = getattr(grid, f"cast_to_{kind}_grid")()
    if path.suffix.startswith(".p") or path.suffix == ".vtkhdf":
        writer = (
            getattr(vtkIOParallelXML, f"vtkXMLP{KINDS[letter]}Writer")() if letter in KINDS else vtkIOHDF.vtkHDFWriter()
        )
        writer.SetFileName(name)
        writer.SetInputData(grid)
        writer.Write()
    elif path.suffix == ".vtm":
        pyvista.MultiBlock([grid]).save(name)
    else:
        grid.save(name, binary="text" not in name)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_form_as_mesh_and_data_and_cut_off(name):
    path = write(name)
    found = described(path)
    assert (found["size"], named(found)) == (pytest.approx(6), {(2, 1): 6, (2, 2): 6})
    (points, at_nodes), (centres, at_cells) = read_fields(path)
    assert set(at_nodes) == {"u", "other"}
    np.testing.assert_allclose(at_nodes["u"], points @ [1, 2, 0])
    np.testing.assert_array_equal(at_cells["tags"], 1 + (centres[:, 0] > 2))
    for target in (file for file in Path().rglob("*") if file.is_file()):
        whole = target.read_bytes()
        for share in (0.6,) if path.suffix == ".vtk" else (0.02, 0.3, 0.6, 0.9):  # the former start a child
            target.write_bytes(whole[: int(share * len(whole))])
            with pytest.raises(InputError, match="cut off"):
                read_fields(path)
        target.write_bytes(whole)


@pytest.mark.parametrize("name", ["m.vti", "m.vts", "text_u.vtk"])
def test_voxels_and_bricks(name):
    found = described(write(name, depth=3))
    assert (found["cell_type"], found["size"], joints(found)) == ("hexahedron", pytest.approx(12), (1, 0, 0, 0, False))


@pytest.mark.parametrize(
    ("name", "cells", "size", "readings"),
    [
        ("voxel.vtu", 8, 8, None),
        ("pixel.vtu", 144, 1, 169),
        ("tri.vtp", 288, 1, 169),
        ("chk.xdmf", 72, 1, 49),
        ("dg.xdmf", 72, 1, 72),
        ("mixed_u.xdmf", 4, 2, 3),
        ("fourth_order.msh", 117, np.pi, None),
        ("parametric.msh", 117, 23 / 2 * np.sin(2 * np.pi / 23), None),
    ],
)
def test_valid_files(name, cells, size, readings):
    found = described(CASES / "valid_files" / name)
    assert (found["cells"], found["size"]) == (cells, pytest.approx(size, rel=1e-8))
    if readings:
        ((points, values),) = [(p, a["u"]) for p, a in read_fields(CASES / "valid_files" / name) if "u" in a]
        assert len(points) == len(values) == readings


def test_strips_and_unsupported_cells():
    points, _ = patch(1, 3)
    pyvista.PolyData(points, strips=[8, *range(8)]).save("m.vtp")
    assert (described("m.vtp")["cells"], described("m.vtp")["size"]) == (6, pytest.approx(1))
    pyvista.PolyData(points, [5, 0, 1, 3, 5, 2]).save("m.vtp")
    assert "polygon, with 5 nodes" in cli("check", "m.vtp").err


def test_a_cell_with_a_missing_node_and_a_vast_image_are_refused():
    text = (CASES / "legacy_vtk" / "bar.vtk").read_text()
    Path("m.vtk").write_text(text.replace("CONNECTIVITY vtktypeint64\n0", "CONNECTIVITY vtktypeint64\n99999999"))
    assert "not there" in cli("check", "m.vtk").err
    pyvista.ImageData(dimensions=(10**5,) * 3).save("m.vti")
    assert "past the limit" in cli("check", "m.vti").err


@pytest.mark.parametrize("end", ["FIELD FieldDa", "SCALARS v double\nLOOKUP_TA"])
def test_a_legacy_file_cut_off_in_a_heading(end):
    Path("m.vtk").write_text(write("text_s.vtk").read_text() + end)
    done = cli("check", "m.vtk")
    assert done.status == 2
    assert "cut off" in done.err


def test_named_blocks_are_groups():
    left, right = (pyvista.ImageData(dimensions=(3, 3, 1), origin=(x, 0, 0)) for x in (0, 2))
    edge = pyvista.PolyData(np.array([[0.0, 0, 0], [0, 1, 0], [0, 2, 0]]), lines=[3, 0, 1, 2])
    for grid in (left, right, edge):
        grid["u"] = np.array(grid.points[:, 0])
    pyvista.MultiBlock({"steel": left, "rest": pyvista.MultiBlock({"insert": right, "hot": edge})}).save("m.vtm")
    assert named(described("m.vtm")) == {(2, "steel"): 4, (2, "insert"): 4, (1, "hot"): 2}
    assert len(read_fields(Path("m.vtm"))[0][0]) == 18


@pytest.mark.parametrize("name", ["m.vti", "m.vtk"])
def test_masks_ghosts_and_hidden_cells(name):
    grid = image()
    grid["vtkValidPointMask"] = (np.arange(20) != 3).astype(np.int8)
    grid["vtkGhostType"] = (np.arange(20) >= 15).astype(np.uint8)
    grid.cell_data["vtkGhostType"] = np.array([32] + [0] * 7 + [1] * 4, np.uint8)
    grid.save(name)
    (points, at_nodes), (centres, at_cells) = read_fields(Path(name))
    assert (len(points), set(at_nodes), np.flatnonzero(np.isnan(at_nodes["u"])).tolist()) == (15, {"u", "other"}, [3])
    known = ~np.isnan(at_cells["tags"])
    np.testing.assert_array_equal(centres[known], image().cell_centers().points[1:8])
    assert described(name)["cells"] == 7


@pytest.mark.parametrize("name", ["m.xdmf", "m.pvd"])
def test_a_series_gives_one_time(name, caplog):
    msh = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    u = fem.Function(fem.functionspace(msh, ("Lagrange", 1)), name="u")
    with (io.XDMFFile if name == "m.xdmf" else io.VTKFile)(msh.comm, name, "w") as file:
        if name == "m.xdmf":
            file.write_mesh(msh)
        for time in (0.0, 0.1 + 0.2, 60.0):
            u.x.array[:] = time
            file.write_function(u, time)
    for time in (0, 0.3):
        assert read_fields(Path(name), time)[0][1]["u"] == pytest.approx([time] * 9)
    assert not caplog.text
    assert read_fields(Path(name))[0][1]["u"] == pytest.approx([60] * 9)
    assert "the last was taken: 60." in caplog.text
    with pytest.raises(InputError, match=r"no time 1\. Set time to one of 0, 0\.3, 60"):
        read_fields(Path(name), 1)
    with pytest.raises(InputError, match="holds no times"):
        read_fields(write("one.vtu"), 1)


def test_cubic_output_of_dolfinx_is_not_warped():
    msh = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    with io.VTKFile(msh.comm, "m.pvd", "w") as file:
        file.write_function(fem.Function(fem.functionspace(msh, ("Lagrange", 3))))
    arrays, _ = tidy(read_vtk(Path("m.pvd")))
    np.testing.assert_allclose(6 * arrays.points, np.round(6 * arrays.points), atol=1e-12)


def test_a_quadratic_checkpoint_of_legacy_dolfin():
    points, cells = patch(2, 2)
    cells = np.sort(cells, axis=1)
    # Its unknowns are at the vertices, and then on the edges opposite them.
    places = np.concatenate([points[cells], points[cells[:, basix.topology(basix.CellType.triangle)[1]]].mean(2)], 1)
    nodes, dofs = np.unique(places.reshape(-1, 3), axis=0, return_inverse=True)
    arrays = {"t": cells, "g": points[:, :2], "dofs": dofs.reshape(-1, 1), "u": nodes[:, :1] * nodes[:, 1:2]}
    with h5py.File("m.h5", "w") as file:
        file.update(arrays)
    item = {
        k: f'<DataItem Dimensions="{len(a)} {a.shape[1]}" Format="HDF">m.h5:{k}</DataItem>' for k, a in arrays.items()
    }
    Path("m.xdmf").write_text(
        f'<Xdmf><Grid><Topology TopologyType="Triangle">{item["t"]}</Topology><Geometry>{item["g"]}</Geometry>'
        '<Attribute ItemType="FiniteElementFunction" ElementFamily="CG" ElementDegree="2" Name="u" Center="Other">'
        f"{item['dofs']}{item['u']}</Attribute></Grid></Xdmf>"
    )
    found, values = read_fields(Path("m.xdmf"))[0]
    assert len(found) == 25
    np.testing.assert_allclose(values["u"], found.prod(axis=1), atol=1e-12)
