"""What several sections of a problem file share: formulas, places and paths."""

from pathlib import Path
from typing import Any

from pydantic import Field

from rbl_fenicsx.errors import InputError, at
from rbl_fenicsx.fem.geometry.domain import Domain
from rbl_fenicsx.fem.geometry.selection import Place
from rbl_fenicsx.fem.unknown import Unknown
from rbl_fenicsx.io.problem.expression import parse_expression
from rbl_fenicsx.validation import Section

FormulaKey = float | str
PlaceKey = str | int
FORMULA = "a number or an expression in quotes"
PLACE = "a group's name or number, or an expression"
OR_UNKNOWN = ", or { guess = ... } to have it fitted"


class UnknownSection(Section):
    guess: float = Field(description="a number of about the right size")
    name: str | None = Field(None, description="text; unknowns of one name are one number")


def beside(folder: Path, name: str) -> Path:
    if "\x00" in name:
        raise InputError(f"{name!r} is not a path. Check its backslashes.")
    return folder / name


def read_formula(domain: Domain, key: str, value: Any) -> Any:
    with at(key):
        if isinstance(value, UnknownSection):
            return Unknown(value.guess, value.name)
        return parse_expression(value, domain.axisymmetric) if isinstance(value, str) else value


def read_place(domain: Domain, key: str, place: str | int) -> Place:
    """Take text as a group's name if there is such a group, or if it cannot be a test."""
    is_name = any(place == group.name for group in domain.groups) or not set(str(place)) & set("<>=(")
    return place if is_name else read_formula(domain, key, place)
