"""Marks each stream's first good row after a long silence, or after a rest."""

from typing import NamedTuple

import numpy as np

from streamcov.config.durations import seconds_in
from streamcov.config.model import ModelSettings
from streamcov.core.block import RESTING, Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled
from streamcov.records.zones import HOUR

STEPS = 10


class State(NamedTuple):
    seen: Flags
    time: Floats  # of the last good record
    step: Floats  # to that from the one before
    has_rested: Flags  # since then


class Gaps(ArrayState[State], Stage[Block, Block]):
    """A model that `finds_gaps` takes for one a silence of over an hour and ten times the step."""

    name = "gaps"

    def __init__(self, model: ModelSettings) -> None:
        super().__init__(State._make(np.zeros(0, kind) for kind in (bool, float, float, bool)))
        self._limits = (float(HOUR), STEPS) if model.finds_gaps else (np.inf, 0)
        if model.max_gap:
            self._limits = seconds_in("max_gap", model.max_gap), 0

    def process(self, block: Block) -> Block:
        after_gap = np.zeros(len(block), bool)
        is_idle = after_gap.copy() if block.lacks is None else block.lacks == RESTING
        _mark(self.state, block.key, block.time, block.bad, is_idle, *self._limits, after_gap)
        return block.replace(after_gap=after_gap)


@compiled
def _mark(
    state: State,
    keys: Integers,
    time: Floats,
    bad: Flags,
    is_idle: Flags,
    seconds: float,
    steps: int,
    after_gap: Flags,
) -> None:
    for i, key in enumerate(keys):
        state.has_rested[key] |= is_idle[i]
        if not bad[i]:
            step = time[i] - state.time[key] if state.seen[key] else 0.0
            after_gap[i] = step > seconds and (not steps or step > steps * state.step[key] > 0)
            after_gap[i] |= state.has_rested[key]
            state.seen[key], state.time[key], state.has_rested[key] = True, time[i], False
            state.step[key] = step if step > 0 else state.step[key]
