"""`when` and `pause`: marks the records that are idle. `resample` does so for spans."""

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import GAP, RESTING, Block
from streamcov.core.stage import Stage
from streamcov.records.rests import paused


class Rest(Stage[Block, Block]):
    """Takes off the column of `when`. To later stages an idle row is a bad one, with no values."""

    name = "rest"

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def process(self, block: Block) -> Block:
        is_idle, x = paused(self._settings, block.time), block.x
        if self._settings.model.when:
            is_idle, x = is_idle | (x[:, -1] == 0) | (x[:, -1] == GAP), x[:, :-1]
        return block.replace(x=np.ascontiguousarray(x)).passing_over(is_idle & ~block.bad, RESTING)
