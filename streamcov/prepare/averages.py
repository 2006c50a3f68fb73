"""`averages`: the means of each target's last few values, as further features.

With a season, the mean of the last few baselines is one too. Until there is a baseline the longest
mean stands in for it, so a stream is judged in its first period.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcov.config.model import ModelSettings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.engine.kernels.window import LARGEST

BASELINES = 4  # that are averaged; stores keep this length


class State(NamedTuple):
    seen: Integers  # [key, target]: values since the start, or since a gap
    values: Floats  # [key, target, slot], as a ring
    baselines: Floats  # the same


class Averages(ArrayState[State], Stage[Block, Block]):
    name = "averages"

    def __init__(self, model: ModelSettings) -> None:
        seen, self._lengths = np.zeros((0, len(model.targets)), np.int64), np.array(model.averages)
        rings = (np.zeros((*seen.shape, rows)) for rows in (max(model.averages), BASELINES))
        super().__init__(State(seen, *rings))
        self._has_season, self._by_clock = bool(model.season), isinstance(model.season, str)

    def process(self, block: Block) -> Block:
        rows, targets = block.y.shape
        y = block.past if block.absent is None else np.where(block.absent, np.nan, block.past)
        baseline = np.zeros(y.shape) if block.baseline is None else block.baseline.copy()
        after_gap = np.zeros(rows, bool) if block.after_gap is None else block.after_gap
        means, ready = np.zeros((rows, len(self._lengths) + 1, targets)), block.ready.copy()
        _follow(*self.state, self._lengths, block.key, after_gap, y, baseline, means, ready)
        x = np.hstack([block.x[:, :-targets], baseline]) if self._by_clock else block.x
        means = means[:, : len(self._lengths) + self._has_season]
        return block.replace(
            x=np.hstack([x, means.reshape(rows, means.shape[1] * targets)]), ready=ready
        )


@compiled
def _follow(
    seen: Integers,
    values: Floats,
    baselines: Floats,
    lengths: Integers,
    keys: Integers,
    after_gap: Flags,
    y: Floats,
    baseline: Floats,
    means: Floats,
    ready: Flags,
) -> None:
    """Write the means as [row, length, target], and fill in the baselines that are unknown."""
    for i, key in enumerate(keys):
        has_past = False
        for j in range(y.shape[1]):
            count = seen[key, j] = 0 if after_gap[i] else seen[key, j]
            has_past |= count > 0
            for k, length in enumerate(lengths):
                means[i, k, j] = _mean(values[key, j], count, length, y[i, j])
            if math.isnan(baseline[i, j]):
                baseline[i, j] = _mean(values[key, j], count, values.shape[2], y[i, j])
            means[i, len(lengths), j] = _mean(baselines[key, j], count, BASELINES, baseline[i, j])
            if ready[i] and abs(y[i, j]) <= LARGEST:
                values[key, j, count % values.shape[2]] = y[i, j]
                baselines[key, j, count % BASELINES], seen[key, j] = baseline[i, j], count + 1
        ready[i] &= has_past


@kernel
def _mean(ring: Floats, count: int, length: int, otherwise: float) -> float:
    """Return the mean of the last `length` of `count` values. Equal ones give exactly theirs."""
    if not count:
        return otherwise
    length, at, total = min(length, count), (count - 1) % len(ring), 0.0
    for back in range(1, length):
        total += ring[at - back] - ring[at]  # a negative slot counts from the ring's end
    return float(ring[at] + total / length)
