"""`max_gap`: marks each stream's first good record after a long silence."""

from typing import NamedTuple

import numpy as np

from streamcov.config.durations import seconds_in
from streamcov.config.model import ModelSettings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled
from streamcov.records.zones import HOUR

STEPS = 10


class State(NamedTuple):
    seen: Flags
    time: Floats  # of the last good record
    step: Floats  # to that from the one before


class Gaps(ArrayState[State], Stage[Block, Block]):
    """With no `max_gap`, a gap is a silence of over an hour that is ten times the step before."""

    name = "gaps"

    def __init__(self, model: ModelSettings) -> None:
        super().__init__(State(np.zeros(0, bool), np.zeros(0), np.zeros(0)))
        self._limits = (seconds_in("max_gap", model.max_gap), 0) if model.max_gap else (HOUR, STEPS)

    def process(self, block: Block) -> Block:
        after_gap = np.zeros(len(block), bool)
        _mark(self.state, block.key, block.time, block.bad, *self._limits, after_gap)
        return block.replace(after_gap=after_gap)


@compiled
def _mark(
    state: State,
    keys: Integers,
    time: Floats,
    bad: Flags,
    seconds: float,
    steps: int,
    after_gap: Flags,
) -> None:
    for i, key in enumerate(keys):
        if not bad[i]:
            step = time[i] - state.time[key] if state.seen[key] else 0.0
            after_gap[i] = step > seconds and (not steps or step > steps * state.step[key] > 0)
            state.seen[key], state.time[key] = True, time[i]
            state.step[key] = step if step > 0 else state.step[key]
