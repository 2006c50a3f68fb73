"""`max_gap`: marks each stream's first good record after a long silence."""

from typing import NamedTuple

import numpy as np

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled


class State(NamedTuple):
    seen: Flags
    time: Floats  # of the last good record


class Gaps(ArrayState[State], Stage[Block, Block]):
    name = "gaps"

    def __init__(self, seconds: float) -> None:
        super().__init__(State(np.zeros(0, bool), np.zeros(0)))
        self._seconds = seconds

    def process(self, block: Block) -> Block:
        after_gap = np.zeros(len(block), bool)
        _mark(self.state, block.key, block.time, block.bad, self._seconds, after_gap)
        return block.replace(after_gap=after_gap)


@compiled
def _mark(
    state: State, keys: Integers, time: Floats, bad: Flags, seconds: float, after_gap: Flags
) -> None:
    for i, key in enumerate(keys):
        if not bad[i]:
            after_gap[i] = state.seen[key] and time[i] - state.time[key] > seconds
            state.seen[key], state.time[key] = True, time[i]
