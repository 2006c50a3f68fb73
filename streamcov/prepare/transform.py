"""`transform`: each value's difference from, or return on, the last good one."""

import numpy as np

from streamcov.core.block import Block, Floats
from streamcov.core.stage import ArrayState, Stage
from streamcov.prepare.past import Past

_LAST = np.array([1])


class Transform(ArrayState[Past], Stage[Block, Block]):
    """A stage that transforms the values. Users see them transformed, so it maps nothing back."""

    name = "transform"

    def __init__(self, transform: str, columns: int) -> None:
        super().__init__(Past.empty(1, columns))
        self._transform = transform

    def process(self, block: Block) -> Block:
        values, count = np.concatenate((block.y, block.x), 1), block.y.shape[1]
        before, ready = self.state.recall(block, values, _LAST)
        values = transformed(before[:, 0], values, self._transform)
        y, x = np.ascontiguousarray(values[:, :count]), np.ascontiguousarray(values[:, count:])
        return block.replace(y=y, x=x, ready=ready)


def transformed(before: Floats, after: Floats, transform: str) -> Floats:
    if transform == "diff":
        return after - before
    return after / before - 1 if transform == "returns" else np.log(after / before)
