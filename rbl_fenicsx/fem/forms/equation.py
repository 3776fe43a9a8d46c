"""What one experiment adds to the parameters' components: a matrix, a load and boundary values."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rbl_fenicsx.affine.terms import UnknownTerm
from rbl_fenicsx.arrays import Array, Mask
from rbl_fenicsx.fem.forms.layout import Layout


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation for u − offset. The offset keeps 300 K from cancelling the digits of 0.1 K.

    Attributes:
        transfer: The matrix of the transfer boundaries and the exchange.
        enclosed: u is prescribed on the whole boundary.
        floating: u is fixed only up to a constant. One node is then held at zero, and `load` sums to zero.
        inflow: The total of the sources, points and fluxes.
        flow: The mean of what enters and what leaves through them.
        surroundings: The least and the greatest of the prescribed values and the ambients.
        unknowns: The part of `transfer` and `load` that each unknown number contributes.
    """

    free: Mask
    prescribed: Array
    transfer: sparse.csr_matrix
    load: Array
    offset: float = 0.0
    enclosed: bool = False
    floating: bool = False
    inflow: float = 0.0
    flow: float = 0.0
    surroundings: tuple[float, float] = (0.0, 0.0)
    unknowns: tuple[UnknownTerm, ...] = ()

    def on(self, layout: Layout, value: float = 0.0) -> "Equation":
        """Return the equation with the layout's extra entries, which are held at `value`."""
        pad, widen = layout.padded, layout.widened
        unknowns = tuple(term._replace(matrix=widen(term.matrix), load=pad(term.load)) for term in self.unknowns)
        vectors = {"free": pad(self.free), "prescribed": pad(self.prescribed, value), "load": pad(self.load)}
        return replace(self, transfer=widen(self.transfer), unknowns=unknowns, **vectors)  # type: ignore[arg-type]

    def has_operator_of(self, other: "Equation") -> bool:
        """Compare this rank's part of the two operators."""
        mine, theirs = (
            {None: some.transfer} | {term.name: term.matrix for term in some.unknowns if term.positive}
            for some in (self, other)
        )
        same_terms = mine.keys() == theirs.keys() and not any((mine[name] != theirs[name]).nnz for name in mine)
        return np.array_equal(self.free, other.free) and same_terms
