"""Which of a file's cell arrays holds the groups."""

from collections.abc import Collection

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


def choose_tags(names: Collection[str], source: object) -> str | None:
    """Pick among the names of the arrays of whole numbers."""
    candidates = [name for name in names if not name.startswith(("vtk", "gmsh:geometrical", "gmsh:dim_tags"))]
    usual = [name for word in _USUAL for name in candidates if word in name.lower()]
    if usual or len(candidates) == 1:
        return (usual or candidates)[0]
    if candidates:
        log.warning(f'{source}: none of {", ".join(candidates)} was taken as the groups. Name the right array "tags".')
    return None
