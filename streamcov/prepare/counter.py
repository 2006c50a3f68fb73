"""The transforms `counter` and `rate`: a running total's increase, and its increase a second.

A total that falls has wrapped round, has had a small correction, or has been reset to zero. A
correction hides its row's increase. If the total then jumps back, that row's is hidden too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.model import ModelSettings
from streamcov.core.block import CORRECTED, NO_RATE, Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel

RANGES = 2.0**32, 2.0**64
NEAR = 3  # usual increases: the tolerance in spotting a wrap, or a total that jumps back
FAR = 100  # usual increases; a total that falls to more than this has not been reset
CORRECTION = 0.1  # a fall of up to this share of the total is no reset
MEMORY = 8  # rows, over which the usual increase is smoothed


class State(NamedTuple):
    rows: Floats  # [key, target or feature]: the last totals. Stores know it by this name.
    seen: Integers  # rows so far, or since a gap
    time: Floats  # of the last
    usual: Floats  # [key, target or feature]: the recent mean of the results; zero if unknown
    fall: Floats  # [key, target or feature]: by how much the last total fell, or zero


class Counter(ArrayState[State], Stage[Block, Block]):
    name = "transform"

    def __init__(self, model: ModelSettings) -> None:
        totals, usual, fall = np.zeros((3, 0, len(model.targets + model.features)))
        super().__init__(State(totals, np.zeros(0, np.int64), np.zeros(0), usual, fall))
        self._model = model

    def process(self, block: Block) -> Block:
        values, count = np.concatenate((block.y, block.x), 1), block.y.shape[1]
        ready, lacks = block.ready.copy(), np.zeros(len(block), np.int32)
        after_gap = np.zeros(len(block), bool) if block.after_gap is None else block.after_gap
        columns = block.key, block.time, after_gap, values, ready, lacks
        _follow(self.state, self._model.is_rate, *columns)
        y, x = np.ascontiguousarray(values[:, :count]), np.ascontiguousarray(values[:, count:])
        block = block.replace(y=y, x=x, ready=ready)
        for why in (NO_RATE, CORRECTED):
            block = block.passing_over(lacks == why, why, self._model.keeps_gaps)
        return block


@compiled
def _follow(
    state: State,
    is_rate: bool,
    keys: Integers,
    time: Floats,
    after_gap: Flags,
    values: Floats,
    ready: Flags,
    lacks: NDArray[np.int32],
) -> None:
    """Replace the totals by their increases. A row with no total before it is not ready."""
    for i, key in enumerate(keys):
        state.seen[key] *= not after_gap[i]
        seconds = time[i] - state.time[key] if is_rate else 1.0
        has_past = ready[i] and state.seen[key] > 0
        lacks[i] = NO_RATE * (has_past and seconds <= 0)
        for j, total in enumerate(values[i]):
            before, usual, values[i, j] = state.rows[key, j], state.usual[key, j], math.nan
            if has_past and seconds > 0 and not math.isnan(total - before):
                grown = increase(before, total, usual * seconds, state.fall[key, j])
                values[i, j], lacks[i] = grown / seconds, lacks[i] or CORRECTED * math.isnan(grown)
            if values[i, j] >= 0:
                state.usual[key, j] += (values[i, j] - usual) / (MEMORY if usual else 1)
            if ready[i]:
                state.rows[key, j] = total
                state.fall[key, j] = before - total if has_past and total < before else 0.0
        if ready[i]:
            state.seen[key], state.time[key] = state.seen[key] + 1, time[i]
        ready[i] = has_past


@kernel
def increase(before: float, after: float, usual: float, fall: float) -> float:
    """Return how much a total has grown, or NaN if a correction hides that.

    `usual` is the increase to expect, or zero if unknown. `fall` is by how much `before` fell.
    """
    if after >= before:
        is_back = 0 < fall <= after - before <= fall + NEAR * usual
        return math.nan if is_back else after - before
    for size in RANGES:
        wrapped = size - before + after
        to_the_top = wrapped - max(after, 0.0)  # a signed total goes on from far below zero
        if wrapped < size / 2 and 0 <= to_the_top <= (NEAR * usual if usual else max(after, 0.0)):
            return wrapped
    is_reset = 0 <= after < (1 - CORRECTION) * before and not 0 < FAR * usual < after
    return after if is_reset else math.nan
