"""Where a mesh's groups are: in which cell array, or in which files beside it."""

from collections.abc import Collection
from pathlib import Path

from rbl_fenicsx.notices import log

_USUAL = (
    "physical",
    "cellentityids",
    "tag",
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


def choose_tags(names: Collection[str], source: object) -> str | None:
    """Pick among the names of the arrays of whole numbers."""
    candidates = [name for name in names if not name.startswith(("vtk", "gmsh:geometrical", "gmsh:dim_tags"))]
    usual = [name for word in _USUAL for name in candidates if word in name.lower()]
    if usual or len(candidates) == 1:
        return (usual or candidates)[0]
    if candidates:
        log.warning(f'{source}: none of {", ".join(candidates)} was taken as the groups. Name the right array "tags".')
    return None
