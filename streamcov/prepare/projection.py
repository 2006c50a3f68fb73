"""`projection`: weighted sums of the features take their place."""

from collections.abc import Sequence

import numpy as np

from streamcov.core.block import Block
from streamcov.core.stage import Stage


class Projection(Stage[Block, Block]):
    name = "projection"

    def __init__(self, weights: Sequence[Sequence[float]]) -> None:
        self._weights = np.array(weights)

    def process(self, block: Block) -> Block:
        """Replace x by its sums, in a fixed order: a matrix product's rounding varies by block."""
        sums = np.zeros((len(block), len(self._weights)))
        with np.errstate(over="ignore", invalid="ignore"):  # the engine skips what is too large
            for feature, weights in zip(block.x.T, self._weights.T, strict=True):
                sums += feature[:, None] * weights
        return block.replace(x=sums)
