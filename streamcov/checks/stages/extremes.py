"""A statistic's band: from the k-th lowest to the k-th highest of its last N values.

That is the paper's proposition 1, a tail at a time. Only the extremes are kept, for each sixteenth
of the window, so a value costs O(1) and leaves the band between N and 17N/16 values after it came.
Beside `surprise`, a part also lasts until a midnight, so that a band remembers at least 16 days.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.wild import HIGH, LOW, insert

RANK = 2  # k, or 1 while that would alert more often than alpha
PARTS = 16
EXTREMES = (PARTS + 2, 2, RANK)  # of each part, in a ring, and last of all the parts together

BAND = np.dtype(
    [
        ("learnt", "i8"),
        ("delayed", "i8"),  # values that have been put in the ring of those waiting
        ("usual", "f8"),  # the running mean of the values learnt
        ("latest", "f8"),  # the statistic at this row, or NaN
        ("offset", "f8"),  # what was subtracted from the readings to make it
        ("is_out", "i8"),  # whether the last statistic was beyond the band and its margin
        ("alerted", "i8"),  # counts down from the band's last alert
        ("troubled", "i8"),  # rows for which that count has not run out
    ]
)


class BandRules(NamedTuple):
    window: int
    warm_up: int
    alpha: float
    frozen: bool


def resize(bands: Any, extremes: Floats, old: BandRules, new: BandRules) -> None:
    """Make bands ready for other rules. Each keeps its parts, and one that was warm stays so."""
    size, new_size = -(-old.window // PARTS), -(-new.window // PARTS)
    was_warm, (part, place) = bands["learnt"] >= old.warm_up, np.divmod(bands["learnt"], size)
    bands["learnt"] = part * new_size + np.minimum(-(-place * new_size // size), new_size - 1)
    # One that is now too short is taken to have been round its ring, with the other parts empty.
    short = was_warm & (bands["learnt"] < new.warm_up)
    unused = np.arange(PARTS + 1) >= (part + (place > 0))[..., None]
    extremes[..., : PARTS + 1, :, :][short[..., None] & unused] = -math.inf
    bands["learnt"] += short * (PARTS + 1) * new_size


@kernel
def edges(band: Any, extremes: Floats, rules: BandRules) -> tuple[float, float]:
    rank = RANK if rules.alpha * (min(band.learnt, rules.window) + 1) >= 2 * RANK else 1
    return -extremes[-1, LOW, rank - 1], extremes[-1, HIGH, rank - 1]


@kernel
def learn_latest(
    band: Any, extremes: Floats, waiting: Floats, rules: BandRules, may_end_part: bool
) -> None:
    """Learn the latest statistic, if any. Once the band is warm, it goes through `waiting`."""
    value = band.latest
    if math.isnan(value):
        return
    if len(waiting) and band.learnt >= rules.warm_up:
        slot = band.delayed % len(waiting)
        value, waiting[slot] = waiting[slot], value
        band.delayed += 1
        if band.delayed <= len(waiting):
            return
    if rules.frozen and band.learnt >= rules.window:
        return
    size = -(-rules.window // PARTS)
    part, place = divmod(band.learnt, size)
    if not place:
        _start_part(extremes, part)
    for at in (part % (PARTS + 1), PARTS + 1):
        insert(extremes[at, LOW], -value)
        insert(extremes[at, HIGH], value)
    band.learnt += may_end_part or not 0 < place == size - 1 or band.learnt < rules.warm_up
    band.usual += (value - band.usual) / min(band.learnt, rules.window)


@kernel
def forget(band: Any) -> None:
    band.learnt = band.delayed = band.is_out = band.alerted = band.troubled = 0
    band.usual = 0.0


@kernel
def _start_part(extremes: Floats, part: int) -> None:
    """Start a new part in the place of the oldest."""
    for side in (LOW, HIGH):
        for rank in range(RANK):
            extremes[part % (PARTS + 1), side, rank] = extremes[-1, side, rank] = -math.inf
        for at in range(min(part, PARTS + 1)):
            for rank in range(RANK):
                insert(extremes[-1, side], extremes[at, side, rank])
