"""One target's past errors, as the peak of each block of rows and of each hour of the last week.

A block is an hour, or 12 rows if that is longer. The first few are 12 rows in any case, so that a
fast stream is soon judged. With no times, every block is 12 rows and there are no hours.
"""

from typing import Any

import numpy as np

from streamcov.checks.shapes.recent import replace_in_order
from streamcov.engine.kernels.jit import kernel
from streamcov.records.zones import HOUR

ROWS, SHORT_BLOCKS = 12, 12
KEPT, FEWEST = 336, 6  # blocks; a change to KEPT changes the saved state
DAYS, RECURRING = 7, 3  # a peak is daily once it has come on so many of the last days
HOURS = 24 * (DAYS + 1)
# Four peaks are kept: of one error on each side, and then of the sum of two errors in a row.
UP, DOWN, SUMMED = 0, 1, 2

PEAKS = np.dtype(
    [
        *(("blocks", "i8"), ("rows", "i8"), ("start", "f8")),  # those ended; and the open one's
        ("open", "f8", (4,)),
        ("waiting", "f8", (4,)),  # the last block's, which may hold the start of a fault
        ("ring", "f8", (4, KEPT)),
        ("ordered", "f8", (4, KEPT)),  # the same peaks, ascending
        ("hour", "i8"),  # the latest, from 1970; or zero
        ("hourly", "f8", (2, HOURS)),  # the largest size of one error and of a sum, as a ring
        ("daily", "f8", (2,)),  # those that are usual within an hour of the latest
    ]
)


@kernel
def advance(peaks: Any, time: float) -> None:
    """Go on to a row at this time, which is NaN if it is unknown."""
    if peaks.rows >= ROWS and (peaks.blocks < SHORT_BLOCKS or not 0 <= time - peaks.start < HOUR):
        _end_block(peaks)
    peaks.rows, peaks.start = peaks.rows + 1, peaks.start if peaks.rows else time
    if abs(time) < 1e15 and time // HOUR != peaks.hour:
        _start_hour(peaks, int(time // HOUR))


@kernel
def note(peaks: Any, error: float, summed: float, move: float, is_usual: bool) -> None:
    """Take an error into its hour, and unless it is a clear fault into its block.

    A large error counts in its hour as the row's whole `move` from the last value. The season
    predicts a varying share of a job that starts late, so its errors vary more than its moves.
    """
    is_large = is_warm(peaks) and abs(error) > usual(peaks, UP if error > 0 else DOWN)
    for k, each in enumerate((error, summed)):
        size = max(abs(each), (1 + k) * abs(move) * is_large)
        peaks.hourly[k, peaks.hour % HOURS] = max(peaks.hourly[k, peaks.hour % HOURS], size)
        if is_usual:
            side = SUMMED * k + (UP if each > 0 else DOWN)
            peaks.open[side] = max(peaks.open[side], abs(each))


@kernel
def is_warm(peaks: Any) -> bool:
    return _count(peaks) >= FEWEST


@kernel
def usual(peaks: Any, side: int) -> float:
    """Return the peaks' 0.9 quantile, raised while they are few. It is never the largest peak."""
    count = _count(peaks)
    if count < FEWEST:
        return 0.0
    return float(peaks.ordered[side, count - max(count // 10 + 1, 2)] * (1 + (FEWEST / count) ** 2))


@kernel
def forget(peaks: Any) -> None:
    peaks.blocks = peaks.rows = 0
    peaks.open[:] = 0.0


@kernel
def _count(peaks: Any) -> int:
    return int(min(max(peaks.blocks - 1, 0), KEPT))


@kernel
def _end_block(peaks: Any) -> None:
    count, slot = _count(peaks), (peaks.blocks - 1) % KEPT
    for side in range(len(peaks.open)):
        if peaks.blocks:
            replace_in_order(
                peaks.ordered[side], count, peaks.ring[side, slot], peaks.waiting[side]
            )
            peaks.ring[side, slot] = peaks.waiting[side]
        peaks.waiting[side], peaks.open[side] = peaks.open[side], 0.0
    peaks.blocks, peaks.rows = peaks.blocks + 1, 0


@kernel
def _start_hour(peaks: Any, hour: int) -> None:
    """Empty the hours up to this one, and find the peaks that recur at this time of day."""
    for k in range(len(peaks.daily)):
        for passed in range(max(peaks.hour, hour - HOURS) + 1, hour + 1):
            peaks.hourly[k, passed % HOURS] = 0.0
        peaks.daily[k] = 0.0
        for day in range(1, DAYS + 1):
            size, as_large = _around(peaks.hourly[k], hour - 24 * day), 0
            for other in range(1, DAYS + 1):
                as_large += _around(peaks.hourly[k], hour - 24 * other) >= size
            peaks.daily[k] = max(peaks.daily[k], size * (as_large >= RECURRING))
    peaks.hour = hour


@kernel
def _around(hourly: Any, hour: int) -> float:
    return float(max(hourly[(hour - 1) % HOURS], hourly[hour % HOURS], hourly[(hour + 1) % HOURS]))
