"""Which columns of a table are coordinates."""

import re
from collections.abc import Sequence

from rbl_fenicsx.errors import InputError
from rbl_fenicsx.io.measurements.headings import Heading, check_same_unit, find, listing
from rbl_fenicsx.io.measurements.table import Form, NoTableError

_PLACE = "(?:global|nod(?:e|al)|utm|centroid|(?:cell)?cent(?:er|re)|loc(?:ation)?|axis|coord(?:inate)?)"
_OF_RADIUS = (
    "r|radius|r(?:adial)?(?:coord(?:inate)?|pos(?:ition)?)",
    "z|height|axial(?:coord(?:inate)?|pos(?:ition)?)",
)
_OF_GLOBE = ("lon|long|lng|longitude", "lat|latitude")
# The first naming of which a header has two axes counts, so that x and y win over any other pair.
_NAMINGS = (
    ("x", "y", "z"),
    tuple(f"{_PLACE}*{axis}{_PLACE}*" for axis in "xyz"),
    tuple(f"(?:coord)?coord?{number}" for number in "123"),
    ("(?:utm)?e(?:ast(?:ing)?)?|rechtswert", "(?:utm)?n(?:orth(?:ing)?)?|hochwert", "z"),
    _OF_RADIUS,
    _OF_GLOBE,
)
_ON_A_LINE = (_NAMINGS[0][:1], _NAMINGS[1][:1], ("position|distance|depth",), _OF_RADIUS[:1], ("z",))
_UPWARD = ("elevation", "elev", "altitude")


def _naming(keys: Sequence[str], dimension: int) -> tuple[str, ...] | None:
    for needed, naming in [(2, naming) for naming in _NAMINGS] + [
        (1, naming) for naming in _ON_A_LINE * (dimension == 1)
    ]:
        if all(any(re.fullmatch(pattern, key) for key in keys) for pattern in naming[:needed]):
            return naming
    return None


def unnamed_columns(width: int, dimension: int) -> list[str]:
    if width not in (dimension, dimension + 1):
        raise NoTableError(
            f"it has {width} columns without names. Give {dimension} coordinates and one value, or name them."
        )
    return [*"xyz"[:dimension], "u"][:width]


def points_form(dimension: int) -> Form:
    return Form(
        lambda keys: _naming(keys, dimension) is not None,
        lambda width: unnamed_columns(width, dimension),
        dimension,
        'no header with a column "x" was found. Add a first line such as x,u.'
        if dimension == 1
        else 'no header with columns "x" and "y" was found. Add a first line such as x,y,u.',
    )


def axis_columns(headings: Sequence[Heading], dimension: int, axisymmetric: bool) -> list[int]:
    """Return the columns of x, y and, if there is one, z."""
    naming = _naming([heading.key for heading in headings], dimension) or _NAMINGS[0]
    if naming is _OF_GLOBE:
        raise InputError(
            "longitude and latitude are angles, not lengths. Project them as the mesh is, and name them x and y."
        )
    if naming is _OF_RADIUS and not axisymmetric:
        raise InputError(
            "it has r and z, but the mesh is not axisymmetric. Give axisymmetric = true in [mesh] for a body of "
            "revolution; otherwise name the columns x and y."
        )
    found = [find(headings, *(h.key for h in headings if re.fullmatch(pattern, h.key))) for pattern in naming]
    if dimension == 3 and found[2:] == [None]:
        found[2] = find(headings, *_UPWARD)
    if None in found[:dimension] or len(found) < dimension:
        raise InputError(f"a {dimension}D mesh needs the columns {', '.join('xyz'[:dimension])}. {listing(headings)}")
    axes = [column for column in found if column is not None]
    check_same_unit([headings[column] for column in axes])
    return axes
