"""A number that is fitted along with σ."""

import copy
import math
import numbers
from dataclasses import fields, is_dataclass, replace
from typing import Any, NoReturn

import ufl

from rbl_fenicsx.errors import InputError


class Unknown:
    """A transfer, flux, source, rate, contact, capacity or initial value that is fitted along with σ.

    It may be multiplied or divided by known numbers and UFL expressions; other arithmetic is refused. It is no
    `float`, since UFL and NumPy would then take it for its guess without a word.

    Args:
        guess: A number of about the right size, other than 0. `simulate` takes it as it is.
        name: For the result, in place of its key. Unknowns of one name are one number.

    Example:
        >>> sides = [rbl.Flux("left", 1.0), rbl.Transfer("right", 4.0)]
        >>> (warm,) = rbl.simulate(square, rbl.Experiment(boundary=sides), conductivity=1.0, noise=1e-3)
        >>> sides[1] = rbl.Transfer("right", rbl.Unknown(10.0, name="h"))
        >>> cooled = rbl.Problem(square, rbl.Experiment(boundary=sides, data=rbl.Field(warm)), subdomains=(1, 1))
        >>> print(f"{rbl.reconstruct(cooled).summary['unknowns']['h']['value']:.1f}")
        4.0
    """

    __array_ufunc__ = None

    def __init__(self, guess: float, name: str | None = None) -> None:
        if not (isinstance(guess, numbers.Real) and 0 < abs(float(guess)) < math.inf):
            raise InputError(f"guess = {guess!r} sets no scale. Give a number of about the right size, other than 0.")
        self._guess: float = float(guess)
        self.name: str | None = name
        self._factor: Any = 1.0

    @property
    def guess(self) -> float:
        """That of the number in the result. Without a name it is listed under a key, and so includes plain factors."""
        return self._guess * (self._factor if self.name is None and isinstance(self._factor, float) else 1.0)

    @property
    def coefficient(self) -> Any:
        """With its factors, at its guess."""
        return self._guess * self._factor

    def __float__(self) -> float:
        return float(self.coefficient)

    def __mul__(self, other: Any) -> "Unknown":
        if not isinstance(other, numbers.Real | ufl.core.expr.Expr):
            self._refuse()
        product = copy.copy(self)
        product._factor = self._factor * (float(other) if isinstance(other, numbers.Real) else other)
        return product

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Unknown":
        return self._refuse() if isinstance(other, Unknown) else self * (1 / other)

    def __neg__(self) -> "Unknown":
        return self * -1

    def _refuse(self, *others: object) -> NoReturn:
        raise InputError(
            f"this arithmetic on {self!r} cannot be fitted. Multiply or divide it only by known numbers and UFL "
            "expressions, or let the Unknown stand for the whole coefficient."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __pow__ = __rpow__ = __rtruediv__ = __abs__ = _refuse

    def __repr__(self) -> str:
        return f"Unknown({self._guess!r}, name={self.name!r})"


def at_guesses(item: Any) -> Any:
    """Return a coefficient, or an experiment's entry or list of them, with each unknown number at its guess."""
    if isinstance(item, Unknown):
        return item.coefficient
    if isinstance(item, list | tuple):
        return [at_guesses(each) for each in item]
    if not is_dataclass(item) or isinstance(item, type):
        return item
    keys = {"source", "points", "exchange", "boundary", "flux", "transfer", "rate"} & {key.name for key in fields(item)}
    return replace(item, **{key: at_guesses(getattr(item, key)) for key in keys})
