"""`lags`, and `season` as a count of rows: the targets' earlier values, as further features."""

import numpy as np

from streamcov.core.block import Block
from streamcov.core.stage import ArrayState, Stage
from streamcov.prepare.past import Past


class Lags(ArrayState[Past], Stage[Block, Block]):
    name = "lags"

    def __init__(self, offsets: list[int], season: int, targets: int) -> None:
        super().__init__(Past.empty(max(offsets), targets))
        self._offsets, self._season = np.array(offsets), offsets.index(season) if season else None

    def process(self, block: Block) -> Block:
        earlier, ready = self.state.recall(block, block.past, self._offsets)
        lagged = earlier.reshape(len(block), len(self._offsets) * block.y.shape[1])
        y = block.y if ready.all() else np.where(ready[:, None], block.y, np.nan)
        baseline = None if self._season is None else earlier[:, self._season].copy()
        return block.replace(
            y=y, x=np.concatenate((block.x, lagged), 1), ready=ready, baseline=baseline
        )
