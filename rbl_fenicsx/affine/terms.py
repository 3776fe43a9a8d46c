"""The unknown numbers of an affine system, beyond its conductivities."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rbl_fenicsx.arrays import Array
from rbl_fenicsx.errors import InputError


class UnknownTerm(NamedTuple):
    """What one unknown number contributes at its guess. Both parts are proportional to its *factor*.

    Attributes:
        matrix: Sparse in one equation, and a `BlockDiagonal` in a system.
        positive: Whether it scales a part of the operator, and so must keep its sign.
        reciprocal: Whether the number is guess / factor, as a contact impedance is, and not guess · factor.
    """

    name: str
    guess: float
    matrix: Any
    load: Array
    positive: bool
    reciprocal: bool = False

    def value(self, factor: float) -> float:
        return self.guess / factor if self.reciprocal else self.guess * factor


def joined_by_name(terms: Iterable[UnknownTerm]) -> tuple[UnknownTerm, ...]:
    """Add up the terms that stand for the same number."""
    joined: dict[str, UnknownTerm] = {}
    for term in terms:
        first = joined.setdefault(term.name, term)
        if first is term:
            continue
        if (first.guess, first.positive, first.reciprocal) != (term.guess, term.positive, term.reciprocal):
            raise InputError(
                f'the unknowns called "{term.name}" are one number, but differ in their guess or their kind. '
                "Make them agree, or give them different names."
            )
        joined[term.name] = first._replace(matrix=first.matrix + term.matrix, load=first.load + term.load)
    return tuple(joined.values())
