"""A number that is fitted along with σ."""

import math
import numbers
from typing import Self

from rbl_fenicsx.errors import InputError


class Unknown(float):
    """A transfer, flux, source, rate or contact that is fitted along with σ. As a number it is its guess.

    Args:
        name: For the result, in place of its key. Unknowns of one name are one number.
    """

    name: str | None

    def __new__(cls, guess: float, name: str | None = None) -> Self:
        if not (isinstance(guess, numbers.Real) and 0 < abs(float(guess)) < math.inf):
            raise InputError(f"guess = {guess!r} sets no scale. Give a number of about the right size, other than 0.")
        unknown = super().__new__(cls, guess)
        unknown.name = name
        return unknown

    def __repr__(self) -> str:
        return f"Unknown({float(self)!r}, name={self.name!r})"
