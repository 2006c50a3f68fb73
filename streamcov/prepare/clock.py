"""Follows the time that a stream's records agree on, so that a wrong time moves nothing for long.

The clock is the latest time so far. It goes back when more records in a row are behind it than have
borne it out. A record that is months away from it is bad, until the next ones agree with that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import BEHIND, GAP, NO_RECORD, STRAY, Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.records.zones import DAY, HOUR, as_dates, wall_clock

FAR, FAR_STEPS = 60 * DAY, 1000  # a time is far if it is beyond both of these
FAR_STRAYS, STRAYS = 2, 20  # the most records in a row that are not followed: far, and behind
JUMP_STEPS = 10  # the clock jumps when it moves back, or on by over so many steps and an hour
_CLOCK = np.dtype(
    [
        ("now", "f8"),
        ("step", "f8"),  # by which it last moved on
        ("support", "i8"),  # records since its start, or since it last jumped
        ("strays", "i8"),  # the latest records in a row that agree with each other, and not with it
        ("stray", "f8"),  # the last one's time
        ("settled", "f8"),  # `now`, but for a jump ahead that no second record has borne out
    ]
)


class State(NamedTuple):
    clocks: NDArray[Any]


class Clock(ArrayState[State], Stage[Block, Block]):
    """Gives each row its stream's `clock`. If no setting needs the times, no record is bad."""

    name = "clock"

    def __init__(self, settings: Settings) -> None:
        super().__init__(State(np.zeros(0, _CLOCK)))
        self._zone, self._is_pivot = settings.source.timezone, settings.source.pivot is not None
        self._is_resampled = settings.is_resampled  # a span undoes a wrong jump by itself
        self._needs_times = bool(settings.clock_settings)  # if so, they are in seconds already
        self._skips_late = settings.source.late == "skip"
        self._keeps_gaps = settings.model.keeps_gaps and not settings.is_resampled

    def process(self, block: Block) -> Block:
        time = block.time.copy() if self._needs_times else as_dates(block.time)
        votes = ~block.bad & (block.row != NO_RECORD) & np.isfinite(time)
        if self._is_pivot:  # a label that is not watched has no say
            votes &= np.any(block.y != GAP, axis=1) | np.any(block.x != GAP, axis=1)
        comes_twice = np.zeros(len(block), bool)
        if self._zone != "UTC":
            comes_twice = wall_clock(time + HOUR, self._zone) == wall_clock(time, self._zone)
        (now, settled), is_far = np.empty((2, len(block))), np.zeros(len(block), bool)
        columns = block.key, votes, comes_twice, time, now, settled, is_far
        _follow(self.state.clocks, not self._is_pivot, *columns)
        clock = now if self._is_resampled else settled
        if not self._needs_times:
            return block.replace(clock=clock)
        block = block.replace(time=time, clock=clock)
        if self._skips_late:
            block = block.passing_over(votes & (time < settled), BEHIND, self._keeps_gaps)
        return block.passing_over(is_far, STRAY, self._keeps_gaps)

    def next_times(self, keys: Integers) -> Floats:
        """Return the time one step after each stream's clock, or NaN if it has none."""
        clocks = self.state.clocks[keys]
        return np.where(clocks["support"] > 0, clocks["now"] + clocks["step"], np.nan)


@compiled
def _follow(
    clocks: NDArray[Any],
    has_one_record_a_time: bool,
    keys: Integers,
    votes: Flags,
    comes_twice: Flags,
    time: Floats,
    now: Floats,
    settled: Floats,
    is_far: Flags,
) -> None:
    for i, key in enumerate(keys):
        clock = clocks[key]
        if votes[i]:
            is_hourly = has_one_record_a_time and clock.step >= HOUR
            is_second_pass = clock.now - time[i] >= (0 if is_hourly else HOUR / 2)
            if comes_twice[i] and clock.support and is_second_pass:
                time[i] += HOUR  # through autumn's repeated hour
            is_far[i] = _tick(clock, time[i])
        now[i] = clock.now if clock.support else math.nan
        settled[i] = clock.settled if clock.support else math.nan


@kernel
def _tick(clock: Any, time: float) -> bool:
    """Move the clock by one record, and return whether that is too far from it to be used."""
    ahead, reach = time - clock.now, max(FAR, FAR_STEPS * clock.step)
    is_far = clock.step > 0 and abs(ahead) > reach
    if clock.support and (is_far or ahead < 0) and not _is_put_back_an_hour(clock, time):
        disorder = min(HOUR, abs(ahead) / 100)  # strays may be a little out of order themselves
        agrees = clock.strays and -disorder <= time - clock.stray <= reach
        clock.strays, clock.stray = clock.strays + 1 if agrees else 1, time
        patience = min(clock.support, STRAYS) if abs(ahead) > HOUR else STRAYS
        if clock.strays <= (min(patience, FAR_STRAYS) if is_far else patience):
            return bool(is_far)
    jumps_ahead = clock.step > 0 and ahead > max(HOUR, JUMP_STEPS * clock.step)
    if clock.support and ahead > 0 and not (jumps_ahead and clock.support > 1):
        clock.step = ahead
    clock.settled = clock.now if jumps_ahead else time
    clock.now, clock.strays = time, 0
    clock.support = 1 if jumps_ahead or ahead < 0 else clock.support + 1
    return False


@kernel
def _is_put_back_an_hour(clock: Any, time: float) -> bool:
    """Return whether an hour of the night starts again as it ends, as it does in autumn."""
    slack = max(2 * min(max(clock.step, 60), 600), min(clock.step, HOUR / 2))
    is_night = (time + HOUR) % DAY < 5 * HOUR
    return bool(is_night and time // HOUR == clock.now // HOUR and clock.now - time >= HOUR - slack)
