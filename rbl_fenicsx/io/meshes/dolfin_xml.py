"""Meshes in the XML format of legacy DOLFIN, with their mesh functions.

meshio is not used here because it fails beside a file of facets, and skips the markers inside a mesh.
"""

import gzip
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from rbl_fenicsx.arrays import Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import counted, left, used
from rbl_fenicsx.io.limits import check_file_size, machine_memory
from rbl_fenicsx.io.meshes.raw_mesh import Block, RawMesh
from rbl_fenicsx.io.meshes.seams import entities_of, first_alike
from rbl_fenicsx.io.text import read_text, reading
from rbl_fenicsx.notices import log

SUFFIXES = (".xml", ".xml.gz")
_SIMPLICES = ("point", "interval", "triangle", "tetrahedron")


def _root(path: Path) -> Element:
    if path.suffix.lower() != ".gz":
        return ElementTree.fromstring(read_text(path).lstrip())
    check_file_size(path)
    with gzip.open(path) as file:
        content = file.read(int(machine_memory() / 20))
        if file.read(1):
            raise InputError("unpacked, it is larger than a twentieth of the memory. Save it as XDMF.")
    return ElementTree.fromstring(content)


def _table(parent: Element, keys: Sequence[str]) -> Indices:
    """Return the children's attributes as text, a row for each, in the order of their index."""
    index = np.array([int(child.attrib["index"]) for child in parent])
    if not np.array_equal(np.sort(index), np.arange(int(parent.get("size", len(index))))):
        raise ValueError(f"the entries of <{parent.tag}> are not numbered from 0 to its size")
    return np.array([[child.attrib[key] for key in keys] for child in parent])[np.argsort(index)]


def _numbered_facets(facets: Indices, values: Indices, regions: Indices, source: Path) -> Indices:
    """Return the place in `facets`, which go cell by cell, of each entry of a mesh function.

    The file does not say how DOLFIN numbered them: later versions sort them by their vertices,
    and earlier ones count them as they come. Marked facets lie on borders in the right order only.
    """
    first = first_alike(facets)
    as_they_come, sharing = np.unique(first, return_counts=True)
    if len(values) != len(as_they_come):
        raise InputError(f"it has {len(values)} facets, and the mesh {len(as_they_come)}. Convert the mesh again.")
    sides = regions.repeat(len(facets) // len(regions))
    border = np.isin(np.arange(len(facets)), [*as_they_come[sharing == 1], *first[sides != sides[first]]])
    orders = [as_they_come[np.lexsort(facets[as_they_come].T[::-1])], as_they_come]
    # Off the borders, the right order leaves one value and few exceptions.
    strays = [
        len(inner) - np.unique(inner, return_counts=True)[1].max(initial=0)
        for inner in (values[~border[order]] for order in orders)
    ]
    if min(strays) and 2 * min(strays) > max(strays):
        raise InputError(
            "its marks do not show in which order DOLFIN numbered the facets. Use the Gmsh mesh it came from, or load "
            "and save it with the DOLFIN that made it. tags = [] leaves it out."
        )
    if min(strays):
        log.warning(f"{source}: {min(strays)} marked facets lie inside a region. Check that the groups are right.")
    return orders[int(np.argmin(strays))]


def _marks(function: Element, cells: Block, regions: Indices, source: Path) -> Block | None:
    """Read a <mesh_function> or a <mesh_value_collection> on cells or facets."""
    dimension = int(function.attrib["dim"])
    if dimension < cells.dimension - 1 or not len(function):
        left(f"the mesh function of dimension {dimension}")
        return None
    entities = entities_of(cells.nodes, cells.cell_type, dimension)
    if function.tag == "mesh_value_collection":
        rows = np.array([[int(item.attrib[key]) for key in ("cell_index", "local_entity")] for item in function])
        values = np.array([float(item.attrib["value"]) for item in function])
        places = np.ravel_multi_index(tuple(rows.T), (len(cells.nodes), len(entities) // len(cells.nodes)))
        once = np.unique(first_alike(entities[places]))
        places, values = places[once], values[once]
    else:
        values = _table(function, ["value"]).astype(float).ravel()
        if dimension == cells.dimension and len(values) != len(entities):
            raise InputError(f"it has {len(values)} cells, and the mesh {len(entities)}. Convert the mesh again.")
        on_cells = dimension == cells.dimension
        places = np.arange(len(values)) if on_cells else _numbered_facets(entities, values, regions, source)
    if (values != np.round(values)).any():
        raise InputError(
            "its values are not whole numbers. Write the tags as integers, or leave it out with tags = []."
        )
    marked = np.abs(values) < 2**31  # the largest size_t stands for no value
    if dimension < cells.dimension:
        first = first_alike(entities)
        inner = np.bincount(first)[first[places]] > 1
        # Where every facet has a value, 0 inside the mesh stands for no group.
        if len(places) == len(np.unique(first)) and (values[inner] == 0).any():
            marked &= values != 0
    used(counted(marked.sum(), "marked cell" if dimension == cells.dimension else "marked facet"))
    return Block(_SIMPLICES[dimension], entities[places[marked]], values[marked].astype(np.int64))


def _functions(root: Element) -> list[Element]:
    tags = ("mesh_function", "meshfunction", "mesh_value_collection")
    return [
        item
        for item in root.iter()
        if item.tag in tags and "dim" in item.attrib and (not len(item) or item[0].tag not in tags)
    ]


def read_dolfin_xml(path: Path, tag_files: Sequence[Path]) -> RawMesh:
    root = _root(path)
    mesh, vertices, listed = (root.find(f".//{name}") for name in ("mesh", "mesh/vertices", "mesh/cells"))
    if mesh is None or vertices is None or listed is None:
        raise InputError("it has no <mesh> with vertices and cells. Give the XML file of the mesh itself.")
    kind = mesh.attrib["celltype"]
    if kind not in _SIMPLICES[2:]:
        raise InputError(f"its cells are of type {kind}. DOLFIN XML is read with triangles or tetrahedra; use XDMF.")
    points = _table(vertices, "xyz"[: int(mesh.attrib["dim"])]).astype(float)
    # DOLFIN sorts a cell's vertices, and facet i lies opposite vertex i, as in Basix.
    nodes = _table(listed, [f"v{i}" for i in range(_SIMPLICES.index(kind) + 1)]).astype(np.int64)
    cells = Block(kind, np.sort(nodes, axis=1), None)
    functions = [(function, path) for function in _functions(mesh)]
    for side in tag_files:
        with reading(side, "a DOLFIN XML file"):
            if not (found := _functions(_root(side))):
                raise InputError("it has no mesh function. Leave it out with tags = [].")
            functions += [(function, side) for function in found]
    blocks = [cells]
    regions: Indices = np.zeros(len(nodes), dtype=np.int64)
    for function, source in sorted(functions, key=lambda pair: pair[0].attrib["dim"], reverse=True):
        with reading(source, "a DOLFIN XML file"):
            if block := _marks(function, cells, regions, source):
                blocks.append(block)
                if block.tags is not None and np.array_equal(block.nodes, cells.nodes):
                    regions = block.tags
    return RawMesh(points, blocks)
