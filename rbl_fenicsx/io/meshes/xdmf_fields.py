"""The arrays of an XDMF file at one time, and the functions in a checkpoint of legacy DOLFIN."""

from pathlib import Path
from xml.etree.ElementTree import Element

import basix
import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.limits import check_point_count
from rbl_fenicsx.io.meshes.snapshots import Fields, as_fields, choose_time
from rbl_fenicsx.io.meshes.xdmf import Share, XdmfFile
from rbl_fenicsx.notices import log

Found = dict[str, tuple[Array, Array]]  # points and values by name


def _times(file: XdmfFile) -> dict[Element, float]:
    """A time is stated in a grid, or in a list at the head of its series."""
    times: dict[Element, float] = {}
    for parent in file.root.iter("Grid"):
        time, members = parent.find("Time"), parent.findall("Grid")
        if time is None:
            continue
        if "Value" in time.attrib:
            times |= dict.fromkeys(parent.iter("Grid"), float(time.attrib["Value"]))
        else:
            values = file.array(time).ravel().astype(float)
            if time.get("TimeType") == "HyperSlab":
                values = values[0] + values[1] * np.arange(len(members))
            times |= dict(zip(members, values.tolist(), strict=True))
    return {grid: times[grid] for grid in file.grids if grid in times}


def _grids_at(file: XdmfFile, times: dict[Element, float], wanted: float | None) -> list[Element]:
    """Return the grids with the arrays at a time; by default with each array's last."""
    grids = file.grids
    if wanted is not None:
        taken = choose_time(list(times.values()), wanted, file.path)
        grids = [grid for grid in grids if times.get(grid, taken) == taken]
    latest = {item.get("Name"): grid for grid in grids for item in grid.findall("Attribute")}
    last = {name: times[grid] for name, grid in latest.items() if grid in times}
    if len(set(last.values())) > 1:
        listing = ", ".join(f"{name} at {time:.12g}" for name, time in last.items())
        log.warning(f"{file.path}: it holds several times, and the last of each array was taken: {listing}.")
    elif wanted is None:
        choose_time([*times.values(), *last.values()], None, file.path)
    return [grid for grid in file.grids if grid in latest.values()]


def _centres(file: XdmfFile, grid: Element, points: Array) -> Array:
    blocks, rows = file.blocks_and_rows(grid)
    centres = np.concatenate([points[block.vertices].mean(axis=1) for block in blocks])
    return centres[np.argsort(rows)]


def _function(file: XdmfFile, grid: Element, item: Element, points: Array) -> tuple[str, Array, Array]:
    """Return the centring, places and values of what `write_checkpoint` wrote."""
    family, degree = item.get("ElementFamily", ""), int(item.attrib["ElementDegree"])
    listed, values = (file.values(data).ravel() for data in item.findall("DataItem")[:2])
    (cells,), _ = file.blocks_and_rows(grid)
    dofs, kind = listed.astype(np.int64).reshape(len(cells.nodes), -1), basix.CellType[cells.cell_type]
    if family in ("DG", "DQ") and degree == 0:
        return "Cell", _centres(file, grid, points), values[dofs[:, 0]]
    if family not in ("CG", "DG") or degree > 3 or cells.cell_type not in ("triangle", "tetrahedron"):
        raise InputError(
            f"{item.get('Name')} is a checkpoint in the element {family} {degree} on a {cells.cell_type}. Those of "
            "CG and DG up to degree 3 on triangles and tetrahedra are read. Save it with XDMFFile.write."
        )
    nodes = basix.create_element(basix.ElementFamily.P, kind, degree, basix.LagrangeVariant.equispaced).points
    of_cell = np.column_stack([1 - nodes.sum(axis=1), nodes]) @ points[cells.vertices]
    places = np.empty((len(values), points.shape[1]))
    places[dofs] = of_cell
    if np.abs(places[dofs] - of_cell).max() > 1e-9 * np.abs(points).max():
        raise InputError(f"the unknowns of {item.get('Name')} do not fit its cells. Save it with XDMFFile.write.")
    used = np.unique(dofs)
    return "Node", places[used], values[used]


def _on_common_points(found: Found, centring: str, path: Path) -> Fields:
    """Keep the arrays that lie where the last one does."""
    if not found:
        return np.zeros((0, 3)), {}
    points = [*found.values()][-1][0]
    same = {name: values for name, (own, values) in found.items() if np.array_equal(own, points)}
    for name, (own, values) in found.items():
        if name in same:
            continue
        order, own_order = np.lexsort(points.T), np.lexsort(own.T)
        if np.array_equal(own[own_order], points[order]):
            same[name] = values[own_order][np.argsort(order)]
        else:
            log.warning(f"{path}: {name} lies on other points than {[*found][-1]}, and was left out. Save it alone.")
    return as_fields(points, same, centring)


class XdmfFields:
    """An XDMF file that is parsed once for all its times."""

    def __init__(self, path: Path) -> None:
        self._file = XdmfFile(path)
        check_point_count(plain_node_count(self._file))
        self._points, self.times = self._file.points(), _times(self._file)

    def at(self, time: float | None) -> tuple[Fields, Fields]:
        return _fields_at(self._file, self._points, self.times, time)


def plain_node_count(file: XdmfFile) -> int:
    """Return the nodes of a file that has one grid of one kind of cell, and plain arrays on it; else 0."""
    geometries = {(item.findtext("DataItem") or "").strip() for item in file.root.iter("Geometry")}
    items = [item.get("ItemType", "") + item.get("Name", "") for item in file.root.iter("Attribute")]
    if file.main is None or len(geometries) > 1 or file.kind(file.main) == "mixed":
        return 0
    is_plain = not any(item.startswith(("FiniteElementFunction", "vtk")) for item in items)
    return is_plain * int(file.main.findall("Geometry/DataItem")[0].attrib["Dimensions"].split()[0])


def share_of_fields(path: Path, time: float | None, share: Share) -> tuple[Fields, Fields, Indices | None]:
    """Return a share of the arrays of such a file. In place of the cells' centres come zeros, and their vertices."""
    file, at_nodes, at_cells = XdmfFile(path), dict[str, Array](), dict[str, Array]()
    assert file.main is not None
    for grid in _grids_at(file, timed := _times(file), time):
        at_nodes |= file.attributes(grid, "Node", share)
        is_tags = grid in file.with_cells and grid is not file.main and grid not in timed
        at_cells |= {} if is_tags else file.attributes(grid, "Cell", share)
    vertices = file.blocks_and_rows(file.main, share)[0][0].vertices if at_cells else None
    centres = np.zeros((0 if vertices is None else len(vertices), 3))
    return as_fields(file.points(share), at_nodes, "Node"), as_fields(centres, at_cells, "Cell"), vertices


def read_fields(path: Path, time: float | None = None) -> tuple[Fields, Fields]:
    """Return the arrays at the nodes and those at the cells' centres."""
    return XdmfFields(path).at(time)


def _fields_at(
    file: XdmfFile, mesh_points: Array, timed: dict[Element, float], time: float | None
) -> tuple[Fields, Fields]:
    path = file.path
    assert file.main is not None
    found: dict[str, Found] = {"Node": {}, "Cell": {}}
    for grid in _grids_at(file, timed, time):
        mesh = grid if grid in file.with_cells else file.main
        own = mesh is not file.main and mesh.find("Geometry") is not None
        points = file.points(grid=mesh) if own else mesh_points
        found["Node"] |= {name: (points, values) for name, values in file.attributes(grid, "Node").items()}
        # Other grids with cells of their own hold tags.
        at_cells = file.attributes(grid, "Cell") if mesh is file.main or grid in timed else {}
        centres = _centres(file, mesh, points) if at_cells else points[:0]
        found["Cell"] |= {name: (centres, values) for name, values in at_cells.items()}
        for item in grid.findall("Attribute[@ItemType='FiniteElementFunction']"):
            if item.get("AttributeType", "Scalar") == "Scalar":
                centring, places, values = _function(file, mesh, item, points)
                found[centring][item.get("Name", "")] = places, values
    at_nodes = _on_common_points(found["Node"], "Node", path) if found["Node"] else (mesh_points, {})
    return at_nodes, _on_common_points(found["Cell"], "Cell", path)
