"""MED files of Salome and Gmsh, read with meshio."""

import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rbl_fenicsx.arrays import Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left, listed
from rbl_fenicsx.io.limits import check_file_size
from rbl_fenicsx.io.meshes.raw_mesh import SIMPLER, Block, RawMesh
from rbl_fenicsx.io.meshes.tag_arrays import with_named_groups
from rbl_fenicsx.io.meshes.xdmf import load_h5py

# MED turns solids the other way round than VTK, which does not matter here, and orders their nodes alike otherwise.
_READ = ("PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "TE4", "T10", "HE8")
_KINDS = {"ver": "point", "lin": "interval", "tri": "triangle", "qua": "quadrilateral"}
_KINDS |= {"tet": "tetrahedron", "hex": "hexahedron"}


def _prepare(file: Any) -> None:
    """Take from a copy what meshio fails on: fields, families without groups, and signed bytes in names."""
    if len(file["ENS_MAA"]) != 1:
        raise InputError(f"it holds {len(file['ENS_MAA'])} meshes ({', '.join(file['ENS_MAA'])}). Export one alone.")
    if fields := list(file.get("CHA", ())):
        left(f"the fields {listed(fields)}")
    file.pop("CHA", None)
    paths: list[str] = []
    file.visit(paths.append)
    for path in paths:
        parent, name = ["", *path.split("/")][-2:]
        if parent == "MAI" and name not in _READ:
            raise InputError(f"it has cells of MED's type {name}, which are not read. {SIMPLER}")
        if parent == "MAI" and "FAM" not in file[path]:
            file[path]["FAM"] = np.zeros(file[path]["NOD"].attrs["NBR"], dtype=int)
        elif parent in ("ELEME", "NOEUD") and "GRO" not in file[path]:
            del file[path]
        elif (parent, name) == ("GRO", "NOM"):
            letters = np.frombuffer(file[path][()].tobytes(), np.uint8).reshape(-1, 80)
            del file[path]
            file[path] = letters


def _by_name(families: dict[int, list[str]]) -> dict[str, list[int]]:
    """A family is the elements that belong to the same groups."""
    found = defaultdict(list)
    for number in sorted(families, key=abs):
        for name in families[number]:
            found[name.encode("latin-1").decode(errors="replace").strip(" \0")].append(number)
    return found


def read_med(path: Path) -> RawMesh:
    check_file_size(path)
    copy = io.BytesIO(path.read_bytes())
    with load_h5py().File(copy, "r+") as file:
        _prepare(file)
    from meshio import med

    mesh = med.read(copy)
    blocks = [Block.of(_KINDS[block.type[:3]], block.data, None, "vtk") for block in mesh.cells]
    groups = {
        name: [
            block._replace(nodes=block.nodes[np.isin(families, numbers)])
            for block, families in zip(blocks, mesh.cell_data["cell_tags"], strict=True)
        ]
        for name, numbers in _by_name(mesh.cell_tags).items()
    }
    node_sets: dict[str, Indices] = {
        name: np.flatnonzero(np.isin(mesh.point_data.get("point_tags", []), numbers))
        for name, numbers in _by_name(mesh.point_tags).items()
    }
    return with_named_groups(mesh.points.astype(float), blocks, groups, node_sets)
