"""`season` as a duration: the median of the values at the same local time in earlier periods.

A period is cut into slots, and each slot keeps the mean of its readings. The baseline becomes a
feature, so a row that has none is not ready, unless `averages` will stand in for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.engine.kernels.window import LARGEST
from streamcov.records.zones import wall_clock

PERIODS = 7
SLOT, FEWEST, MOST = 300, 288, 2016  # five minutes, in a period from a day to a week long
EARLY = 1 / 64  # of a slot: a reading that comes a moment early counts as on time
_CLOCK = np.dtype([("first", "i8"), ("slots", "i8"), ("step", "i8")])


class State(NamedTuple):
    clock: NDArray[Any]  # the first slot, the slots since, and those between the last two readings
    readings: Integers  # [key, target]: in the latest slot
    means: Floats  # [key, slot, target], as a ring that starts at the first slot


class Season(ArrayState[State], Stage[Block, Block]):
    name = "season"

    def __init__(self, seconds: float, zone: str, targets: int, is_needed: bool = True) -> None:
        slots = min(max(round(seconds / SLOT), FEWEST), MOST)
        means = np.zeros((0, (PERIODS + 1) * slots, targets))
        super().__init__(State(np.zeros(0, _CLOCK), np.zeros((0, targets), np.int64), means))
        self._period, self._width, self._zone = seconds, seconds / slots, zone
        self._is_needed = is_needed

    def process(self, block: Block) -> Block:
        time = block.time
        if block.clock is not None:  # one time that is weeks behind must not end the past
            time = np.where(time < block.clock - 3 * self._period, block.clock - self._period, time)
            if not self._is_needed:  # nor one that is ahead, until the next bears it out
                periods = np.ceil(np.nan_to_num(time - block.clock) / self._period)
                time = time - self._period * periods * (periods > 1)
        wall = np.nan_to_num(wall_clock(time, self._zone) / self._width + EARLY)
        slot = np.floor(np.clip(wall, -(2**52), 2**52)).astype(np.int64)
        y = block.y if block.absent is None else np.where(block.absent, np.nan, block.y)
        y = np.where(block.learnable[:, None], y, np.nan)
        baseline = np.full(block.y.shape, np.nan)
        _follow(self.state, block.key, block.ready, slot, y, baseline, np.empty(PERIODS))
        lacking = np.isnan(baseline)
        x = np.hstack([block.x, np.where(lacking, block.y, baseline)])
        # Only a model that takes `absent` can go on without one of the targets.
        lacks = lacking.any(axis=1) if block.absent is None else lacking.all(axis=1)
        return block.replace(x=x, baseline=baseline, ready=block.ready & ~(lacks & self._is_needed))


@compiled
def _follow(
    state: State,
    keys: Integers,
    ready: Flags,
    slots: Integers,
    y: Floats,
    baseline: Floats,
    scratch: Floats,
) -> None:
    for i, key in enumerate(keys):
        if not ready[i]:
            continue
        clock, means, readings = state.clock[key], state.means[key], state.readings[key]
        before = clock.step
        now = _advance(clock, means, readings, slots[i])
        reach = min(before, clock.step) // 2  # sparse readings need not fall in the same slots
        for j in range(y.shape[1]):
            baseline[i, j] = _baseline(means[:, j], clock.slots, now, reach, scratch)
            if now == clock.slots - 1 and abs(y[i, j]) <= LARGEST:  # a late reading is not kept
                at, readings[j] = now % len(means), readings[j] + 1
                mean = means[at, j] if readings[j] > 1 else y[i, j]
                means[at, j] = mean + (y[i, j] - mean) / readings[j]


@kernel
def _advance(clock: Any, means: Floats, readings: Integers, slot: int) -> int:
    """Empty the slots up to this one, and return its number from the first."""
    now: int = slot - clock.first
    if not clock.slots or not -len(means) // 2 < now - clock.slots < len(means):
        clock.first, clock.slots, clock.step, now = slot, 0, 0, 0  # so far off, the past is no use
    if now >= clock.slots:
        for j in range(len(readings)):
            readings[j] = 0
            for at in range(clock.slots, now + 1):
                means[at % len(means), j] = math.nan
        clock.slots, clock.step = now + 1, now + 1 - clock.slots
    return now


@kernel
def _baseline(means: Floats, slots: int, now: int, reach: int, found: Floats) -> float:
    period, count = len(means) // (PERIODS + 1), 0
    for back in range(1, PERIODS + 1):
        for step in range(2 * min(reach, period // 2) + 1):  # 0, -1, 1, -2, …
            at = now - back * period + (step // 2 if step % 2 == 0 else -(step + 1) // 2)
            if at >= max(slots - len(means), 0) and not math.isnan(means[at % len(means)]):
                place, value = count, means[at % len(means)]
                while place and found[place - 1] > value:
                    found[place], place = found[place - 1], place - 1
                found[place], count = value, count + 1
                break
    median: float = (found[(count - 1) // 2] + found[count // 2]) / 2 if count else math.nan
    return median
