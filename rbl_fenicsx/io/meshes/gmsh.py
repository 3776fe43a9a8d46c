"""Gmsh files of versions 2.2 and 4.1, text and binary.

meshio is not used here because it keeps one physical group for each element, and refuses files
in which only some elements have a group.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.account import left
from rbl_fenicsx.io.limits import check_file_size
from rbl_fenicsx.io.meshes.raw_mesh import OFFERED, Block, RawMesh
from rbl_fenicsx.io.text import read_text

_ELEMENTS = {
    15: ("point", 1),
    **{code: ("interval", nodes) for code, nodes in ((1, 2), (8, 3), (26, 4), (27, 5), (28, 6))},
    **{code: ("triangle", nodes) for code, nodes in ((2, 3), (9, 6), (21, 10), (23, 15), (25, 21))},
    **{code: ("quadrilateral", nodes) for code, nodes in ((3, 4), (10, 9), (36, 16))},
    **{code: ("tetrahedron", nodes) for code, nodes in ((4, 4), (11, 10), (29, 20))},
    **{code: ("hexahedron", nodes) for code, nodes in ((5, 8), (12, 27))},
}
_UNREAD = {
    "prisms": (6, 13, 18, 90, 91, 106),
    "pyramids": (7, 14, 19, 118, 119, 120),
    "elements without their inner nodes": (16, 17, 20, 22, 24, 32, 33, 39, 40, 41, 99, 137),
}
_ORDERS = "Mesh.ElementOrder is read up to 5 for triangles, 3 for quadrilaterals and tetrahedra, and 2 for hexahedra."
Elements = Iterator[tuple[int, Indices, Indices]]  # Gmsh's type, node tags, and a physical tag each or 0


class _Section:
    """Reads the numbers of one section in turn. `types` maps "int", "size" and "real" to binary types."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self._types, self._body, self._at = types, body, 0
        self._text = np.array(body.split(), dtype=float) if types is None else np.zeros(0)

    def take(self, kind: str, count: int) -> NDArray[Any]:
        if self._types is None:
            values = self._text[self._at : self._at + count]
            self._at += count
        else:
            values = np.frombuffer(self._body, self._types[kind], count, self._at)
            self._at += values.nbytes
        if len(values) != count:
            raise ValueError("a section has fewer numbers than it announces")
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def rest_as_integers(self) -> Indices:
        rest = len(self._text) - self._at if self._types is None else (len(self._body) - self._at) // 4
        return self.take("int", rest)


def _sections(raw: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while header := re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.M).search(raw, position):
        end = raw.find(b"$End" + header[1], header.end())
        if end < 0:
            raise InputError(f"it is cut off in the section ${header[1].decode()}. Save or copy it again.")
        sections.setdefault(header[1].decode(), raw[header.end() : end])
        position = end + 1
    return sections


def _element(code: int) -> tuple[str, int]:
    if code not in _ELEMENTS:
        for name in (name for name, codes in _UNREAD.items() if code in codes):
            raise InputError(f"it has {name} (Gmsh's type {code}). {OFFERED}")
        raise InputError(f"it has elements of Gmsh's type {code}, whose order is too high or not known. {_ORDERS}")
    return _ELEMENTS[code]


def _nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[Indices, Array]:
    count, _, rest = body.lstrip().partition(b"\n")
    if types is None:
        rows = _Section(rest, None).take("real", 4 * int(count)).reshape(-1, 4)
        return rows[:, 0].astype(np.int64), rows[:, 1:]
    records = np.frombuffer(rest, [("tag", types["int"]), ("x", types["real"], 3)], int(count))
    return records["tag"].astype(np.int64), records["x"].astype(float)


def _parametric_nodes_2(body: bytes, types: dict[str, str] | None) -> tuple[Indices, Array]:
    """Each node also names its curve or surface, and its place on that."""
    count, _, rest = body.lstrip().partition(b"\n")
    section, tags, points = _Section(rest, types), [], []
    for _ in range(int(count)):
        tags.append(section.one("int"))
        points.append(section.take("real", 3))
        section.take("real", section.take("int", 2)[0] % 3)
    return np.array(tags), np.array(points)


def _elements_2(body: bytes, types: dict[str, str] | None) -> Elements:
    count, _, rest = body.lstrip().partition(b"\n")
    numbers, left = _Section(rest, types).rest_as_integers(), int(count)
    while left > 0:
        # Text rows are "number, type, tag count"; binary runs begin with "type, length, tag count".
        code, length = (numbers[1], 1) if types is None else numbers[:2]
        tag_count, node_count = numbers[2], _element(code)[1]
        if length > 1:
            numbers = numbers[3:]
        width = (1 if length > 1 else 3 if types is None else 4) + tag_count + node_count
        most = length if length > 1 else min(left, len(numbers) // width, 50_000)
        rows = numbers[: max(most, 1) * width].reshape(max(most, 1), width)
        if length <= 1:
            kind = slice(1 if types is None else 0, 3)
            rows = rows[: np.append((rows[:, kind] != rows[0, kind]).any(axis=1), True).argmax()]
        numbers, left = numbers[rows.size :], left - len(rows)
        yield code, rows[:, -node_count:], rows[:, -node_count - tag_count] * (tag_count > 0)


def _physical_tags_4(section: _Section) -> dict[tuple[int, int], Indices]:
    tags = {}
    for dimension, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            entity = section.one("int")
            section.take("real", 6 if dimension else 3)
            tags[dimension, entity] = section.take("int", section.one("size"))
            if dimension:
                section.take("int", section.one("size"))
    return tags


def _nodes_4(section: _Section) -> tuple[Indices, Array]:
    tags, points = [], []
    for _ in range(section.take("size", 4)[0]):
        dimension, _, parametric = section.take("int", 3)
        count, width = section.one("size"), 3 + dimension * parametric
        tags.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(section: _Section, physical: dict[tuple[int, int], Indices]) -> Elements:
    for _ in range(section.take("size", 4)[0]):
        dimension, entity, code = section.take("int", 3)
        count, width = section.one("size"), 1 + _element(code)[1]
        nodes = section.take("size", count * width).reshape(count, width)[:, 1:]
        for tag in list(physical.get((dimension, entity), ())) or [0]:
            yield code, nodes, np.full(count, tag)


def _names(body: bytes) -> dict[tuple[int, int], str]:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    found = re.findall(r'^\s*(\d+)\s+(-?\d+)\s+"(.*)"', text, re.M)
    return {(int(dimension), abs(int(tag))): name for dimension, tag, name in found}


def read_gmsh(path: Path) -> RawMesh:
    check_file_size(path)
    raw = path.read_bytes()
    if not re.match(rb"\s*\$MeshFormat\s+\S+\s+1\s", raw):
        raw = read_text(path).encode() + b"\n"
    sections = _sections(raw)
    if not {"MeshFormat", "Elements"} <= sections.keys() or not {"Nodes", "ParametricNodes"} & sections.keys():
        raise InputError(
            "it lacks $MeshFormat, $Nodes or $Elements, so it is cut off or not a Gmsh mesh. Save it again."
        )
    line, _, one = sections["MeshFormat"].lstrip().partition(b"\n")
    version, binary, size = line.decode().split()
    if not (version.startswith("2") or version == "4.1") or "PartitionedEntities" in sections:
        raise InputError(
            f"Gmsh's format {version} and partitioned meshes are not read. Save it whole, as version 4.1 or 2.2."
        )
    order = "<" if one[:1] == b"\x01" else ">"
    types = {"int": f"{order}i4", "size": f"{order}u{size}", "real": f"{order}f8"} if binary == "1" else None
    if version == "4.1":
        physical = _physical_tags_4(_Section(sections["Entities"], types)) if "Entities" in sections else {}
        tags, points = _nodes_4(_Section(sections["Nodes"], types))
        elements = _elements_4(_Section(sections["Elements"], types), physical)
    else:
        plain = "Nodes" in sections
        tags, points = (
            _nodes_2(sections["Nodes"], types) if plain else _parametric_nodes_2(sections["ParametricNodes"], types)
        )
        elements = _elements_2(sections["Elements"], types)
    if others := [f"${name}" for name in sections if name.endswith("Data") or name == "Periodic"]:
        left(", ".join(others))
    by_tag, blocks = np.argsort(tags), []
    for code, node_tags, groups in elements:
        nodes = by_tag[np.searchsorted(tags, node_tags, sorter=by_tag).clip(max=len(tags) - 1)]
        nodes[tags[nodes] != node_tags] = -1
        for rows, numbers in ((groups == 0, None), (groups != 0, np.abs(groups[groups != 0]))):
            blocks.append(Block.of(_element(code)[0], nodes[rows], numbers, "gmsh"))
    return RawMesh(points, blocks, _names(sections.get("PhysicalNames", b"")))
