"""A matrix that acts on each experiment of a stacked state by itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rbl_fenicsx.arrays import Array


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """The injections of a survey share one block, which is stored once. None is a zero block."""

    blocks: Sequence[sparse.csr_matrix | None]
    size: int

    @property
    def nnz(self) -> int:
        return sum(block.nnz for block in self.blocks if block is not None)

    def block(self, experiment: int) -> sparse.csr_matrix:
        block = self.blocks[experiment]
        return sparse.csr_matrix((self.size, self.size)) if block is None else block

    def __matmul__(self, state: Array) -> Array:
        image = np.zeros((len(self.blocks), self.size, *state.shape[1:]))
        for row, block, part in zip(image, self.blocks, state.reshape(image.shape), strict=True):
            if block is not None and block.nnz:
                row[:] = block @ part
        return image.reshape(state.shape)

    def __add__(self, other: "BlockDiagonal") -> "BlockDiagonal":
        pairs = zip(self.blocks, other.blocks, strict=True)
        return BlockDiagonal([a if b is None else b if a is None else a + b for a, b in pairs], self.size)
