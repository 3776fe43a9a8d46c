"""A derivative with few rows, applied to vectors that every rank holds whole."""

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
    """From changes of all subdomains' σ, and then of the unknowns' factors, to the data. Collective.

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
        return all(isinstance(block, np.ndarray | Product) for block in self.blocks)

    def _whole(self, parts: Array) -> Array:
        whole = np.zeros((self.parameters.count, *parts.shape[1:]))
        whole[self.parameters.ids] = parts
        return self.parameters.ranks.sum(whole)

    def transposed(self) -> Array:
        """Return the whole transpose of a derivative that `is_stored`."""
        blocks = [block.left @ block.right if isinstance(block, Product) else block for block in self.blocks]
        return np.concatenate([self._whole(np.concatenate(blocks).T), self.columns.T])

    def forward(self, change: Array) -> Array:
        local = change[self.parameters.ids]
        images = self.parameters.ranks.sum(np.concatenate([block @ local for block in self.blocks]))
        return images + self.columns @ change[self.parameters.count :]

    def backward(self, values: Array) -> Array:
        runs = np.split(values, np.cumsum([block.shape[0] for block in self.blocks])[:-1])
        parts = np.sum([block.T @ run for block, run in zip(self.blocks, runs, strict=True)], axis=0)
        return np.concatenate([self._whole(parts), self.columns.T @ values])
