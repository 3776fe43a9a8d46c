"""Where a mesh's groups are: in a cell array, in files beside it, or in named sets."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import basix
import numpy as np

from rbl_fenicsx.arrays import Array, Indices
from rbl_fenicsx.io.account import left, listed, used
from rbl_fenicsx.io.meshes.raw_mesh import Block, RawMesh
from rbl_fenicsx.io.meshes.seams import entities_of, first_alike
from rbl_fenicsx.notices import log

_TAGS = r"tags?(ids?)?(?![a-z])"  # but not voltage
_USUAL = (
    "physical",
    "cellentityids",
    _TAGS,
    "subdomain",
    "material",
    "region",
    "marker",
    "group",
    "name_to_read",
)
_SIDE_FILES = "subdomains boundaries cells facets cell_tags facet_tags tags mt markers physical_region facet_region"


def side_files(path: Path, suffix_length: int) -> list[Path]:
    """Return the files of tags that lie beside a mesh under one of the usual names."""
    stem, suffix = path.name[:-suffix_length], path.name[-suffix_length:]
    return [side for name in _SIDE_FILES.split() if (side := path.with_name(f"{stem}_{name}{suffix}")).is_file()]


def _holds_numbers_of_groups(name: str, array: Any) -> bool:
    """Floats are a field, but for tags that DOLFINx wrote as a function."""
    if array.dtype.kind != "f":
        return array.dtype.kind in "iu"
    return bool(re.search(_TAGS, name.lower())) and bool((array == np.round(array)).all())


def choose_tags(arrays: Mapping[str, Any], source: object) -> Indices | None:
    """Return the groups among a grid's arrays on cells."""
    own = [name for name in arrays if not name.startswith(("vtk", "gmsh:geometrical", "gmsh:dim_tags"))]
    candidates = [name for name in own if _holds_numbers_of_groups(name, arrays[name])]
    usual = [name for word in _USUAL for name in candidates if re.search(word, name.lower())]
    usual.sort(key=lambda name: arrays[name].dtype.kind == "f")
    taken = (usual or candidates)[0] if usual or len(candidates) == 1 else None
    if others := [name for name in own if name != taken]:
        left(f"{listed(others)} on the cells")
    if taken is not None:
        used(f'groups from "{taken}"')
        return arrays[taken].astype(np.int64)
    if candidates:
        log.warning(f'{source}: none of {", ".join(candidates)} was taken as the groups. Name the right array "tags".')
    return None


def _boundary(blocks: list[Block]) -> list[Block]:
    top, sides = max(block.dimension for block in blocks), defaultdict(list)
    for block in (block for block in blocks if block.dimension == top > 1):
        kind = basix.cell.subentity_types(basix.CellType[block.cell_type])[top - 1][0].name
        sides[kind].append(entities_of(block.nodes, block.cell_type, top - 1))
    facets = {kind: np.concatenate(parts) for kind, parts in sides.items()}
    return [
        Block(kind, rows[np.flatnonzero(np.bincount(first_alike(rows)) == 1)], None) for kind, rows in facets.items()
    ]


def with_named_groups(
    points: Array, blocks: list[Block], groups: dict[str, list[Block]], node_sets: dict[str, Indices]
) -> RawMesh:
    """Number the groups from 1. A set of nodes stands for the boundary facets that have all their vertices in it."""
    own = {name: nodes for name, nodes in node_sets.items() if name not in groups and len(nodes) < len(points)}
    boundary = _boundary(blocks) if own else []
    groups = groups | {
        name: [block._replace(nodes=block.nodes[np.isin(block.nodes, nodes).all(axis=1)]) for block in boundary]
        for name, nodes in own.items()
    }
    if empty := [name for name in own if not any(len(block.nodes) for block in groups[name])]:
        left(f"the node sets {listed(empty)} without a boundary facet")
    mesh = RawMesh(points, list(blocks))
    for number, (name, members) in enumerate(groups.items(), start=1):
        mesh.blocks += [block._replace(tags=np.full(len(block.nodes), number)) for block in members]
        mesh.names |= {(block.dimension, number): name for block in members}
    return mesh
