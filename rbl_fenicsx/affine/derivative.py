"""A derivative with few rows, of which each rank holds the columns of its subdomains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rbl_fenicsx.affine.parameters import ParameterSpace
from rbl_fenicsx.arrays import Array


@dataclass(frozen=True, eq=False)
class Product:
    """`left` @ `right`, which is cheaper to apply to a few columns than to multiply out."""

    left: Array
    right: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    @property
    def T(self) -> "Product":
        return Product(self.right.T, self.left.T)

    def __matmul__(self, columns: Array) -> Array:
        return self.left @ (self.right @ columns)


@dataclass(frozen=True, eq=False)
class Derivative:
    """From changes of the subdomains' σ, and of the unknowns' factors, to the data.

    Attributes:
        blocks: Runs of rows, as arrays, products or linear operators, with this rank's part of each column.
        columns: The columns of the factors.
    """

    parameters: ParameterSpace
    blocks: list[Any]
    columns: Array

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def is_stored(self) -> bool:
        return all(isinstance(block, np.ndarray) for block in self.blocks)

    def forward(self, of_sigma: Array, of_factors: Array) -> Array:
        """Apply it to changes of the local subdomains, in one or more columns. Collective."""
        images = self.parameters.ranks.sum(np.concatenate([block @ of_sigma for block in self.blocks]))
        return images + self.columns @ of_factors

    def backward(self, values: Array | None) -> tuple[Array, Array]:
        """Return this rank's parts for its subdomains, and the entries for the factors. None is the identity."""
        if values is None and self.is_stored:
            return np.concatenate(self.blocks).T if len(self.blocks) > 1 else self.blocks[0].T, self.columns.T
        values = np.eye(len(self)) if values is None else values
        runs = np.split(values, np.cumsum([block.shape[0] for block in self.blocks])[:-1])
        parts = [block.T @ run for block, run in zip(self.blocks, runs, strict=True)]
        return sum(parts[1:], parts[0]), self.columns.T @ values
