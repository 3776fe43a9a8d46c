"""The discrete problem as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from rbl_fenicsx.affine.blocks import BlockDiagonal
from rbl_fenicsx.affine.parameters import ParameterSpace
from rbl_fenicsx.affine.ports import Ports
from rbl_fenicsx.affine.rank_sums import RankSums
from rbl_fenicsx.affine.stiffness import BrokenStiffness
from rbl_fenicsx.affine.terms import UnknownTerm
from rbl_fenicsx.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class AffineSystem:
    """Σ_k σ_k b^k(u, v) + b^0(u, v) = ℓ(v), with data C u that are compared in the norm of W.

    A *state* has the same value on all ranks that know an entry. A *functional* holds only the
    contribution of this rank's cells. A functional applied to a state is thus a local dot
    product followed by one sum, and no code above `fem` needs to know about ghosts.

    Attributes:
        transfer: The matrix of b^0, from the transfer (Robin) boundaries, the exchange and the contacts.
        load: The functional ℓ.
        prescribed: The boundary values, and zero elsewhere.
        free: False where a state is prescribed.
        owned: True on exactly one rank for each entry of a state.
        observation: The matrix C. With `ports` its products are collective.
        weight: The matrix W. Use it through the methods, which also see to `floating`.
        floating: For each experiment whose u is fixed only up to a constant, its rows of the data.
            The data's inner product ignores a constant on them, so a pinned node has no effect.
        unknowns: The terms whose size is to be fitted. `transfer` and `load` hold them at their guesses.
        ports: The experiments and the data of each survey.
        units: If some parameters may change their sign, a size for each of those, and zero for positive ones.
    """

    parameters: ParameterSpace
    stiffness: BrokenStiffness
    transfer: BlockDiagonal
    load: Array
    prescribed: Array
    free: Mask
    owned: Mask
    observation: sparse.csr_matrix | LinearOperator
    weight: sparse.csr_matrix
    data: Array
    floating: tuple[slice, ...] = ()
    unknowns: tuple[UnknownTerm, ...] = ()
    ports: tuple[Ports, ...] = ()
    is_symmetric: bool = True
    units: Array | None = None
    in_time: ClassVar[bool] = False

    @property
    def transposed(self) -> "AffineSystem":
        """The system of the dual problem. The terms of unknown numbers are symmetric."""
        return self if self.is_symmetric else self._transposed

    @cached_property
    def _transposed(self) -> "AffineSystem":
        blocks = [None if block is None else block.T for block in self.transfer.blocks]
        return replace(self, stiffness=self.stiffness.transposed(), transfer=replace(self.transfer, blocks=blocks))

    def slopes(self, sigma: Array) -> Array:
        """Return dσ/dx, for the x that `departures` measures."""
        return sigma if self.units is None else np.where(self.units > 0, self.units, sigma)

    def departures(self, sigma: Array, origin: Array) -> Array:
        """Return x: ln(σ/origin), or for a parameter that may change its sign the difference in its unit."""
        with np.errstate(divide="ignore"):
            if self.units is None:
                return np.log(np.maximum(sigma / origin, 0))
            ratios = sigma / self.slopes(origin)
            return np.where(self.units > 0, ratios - origin / self.slopes(origin), np.log(np.maximum(ratios, 0)))

    def moved(self, origin: Array, x: Array) -> Array:
        """Undo `departures`."""
        if self.units is None:
            return origin * np.exp(x)
        return np.where(self.units > 0, origin + self.units * x, origin * np.exp(x * (self.units == 0)))

    @property
    def ranks(self) -> RankSums:
        return self.parameters.ranks

    def apply(self, sigma: Array, state: Array, factors: Array | None = None) -> Array:
        """Return the functional a(state, ·; σ), with the unknowns at `factors` times their guesses."""
        applied = self.stiffness.functionals(state).T @ sigma + self.transfer @ state
        for term, factor in zip(self.unknowns, () if factors is None else factors, strict=False):
            applied += (factor - 1) * (term.matrix @ state)
        return applied

    def load_at(self, factors: Array) -> Array:
        if not self.unknowns:
            return self.load
        return self.load + sum((factor - 1) * term.load for term, factor in zip(self.unknowns, factors, strict=True))

    @cached_property
    def _shares(self) -> Array:
        shares = self.weight @ np.ones(len(self.data))
        for rows in self.floating:
            shares[rows] /= self.ranks.sum(float(shares[rows].sum()))
        return shares

    def levels(self, values: Array) -> Array:
        """Return the weighted mean of `values` over each set of `floating` rows. Collective."""
        shares = self._shares
        return self.ranks.sum(np.array([shares[rows] @ values[rows] for rows in self.floating]))

    def centred(self, values: Array) -> Array:
        """Take the `levels` out of values like the data. Collective."""
        if not self.floating:
            return values
        centred = values.copy()
        for rows, level in zip(self.floating, self.levels(values), strict=True):
            centred[rows] -= level
        return centred

    def residual(self, state: Array) -> Array:
        """Return the data minus what `state` predicts. Collective."""
        return self.centred(self.data - self.observation @ state)

    def data_dot(self, first: Array, second: Array) -> float:
        return self.ranks.sum(float(self.centred(first) @ (self.weight @ self.centred(second))))

    def data_norm(self, values: Array) -> float:
        return max(self.data_dot(values, values), 0.0) ** 0.5

    def misfit(self, residual: Array) -> float:
        """Return the norm of a `residual`, in which a survey's readings may count by their logarithms. Collective."""
        transformed = residual.copy() if self.ports else residual
        for ports in self.ports:
            transformed[ports.rows] = ports.transformed(residual[ports.rows])
        return self.data_norm(transformed)

    def variation(self) -> float:
        """Return the norm of the data less each experiment's mean. Collective."""
        data, length = self.data, max(self.stiffness.dof_count, 1)
        for experiment in range(0 if self.ports else self.stiffness.experiments):
            ones = self.observation @ (np.arange(len(self.load)) // length == experiment)
            weighted = self.weight @ ones
            along, size = self.ranks.sum(np.array([weighted @ data, weighted @ ones]))
            data = data - ones * along / (size or 1.0)
        return self.data_norm(data)

    def pull_back(self, values: Array) -> Array:
        """Return the functional v ↦ (values, C v) of the data's inner product. Collective."""
        return self.observation.T @ (self.weight @ self.centred(values))

    def data_functional(self, state: Array) -> Array:
        """Return the functional v ↦ (C state, C v). Collective."""
        return self.pull_back(self.observation @ state)
