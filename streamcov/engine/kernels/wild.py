"""Which values of a column are wild: a few that lie far beyond all the others, as a sentinel does.

Among 500 normal values, that takes about 33 standard deviations. The numbers that devices commonly
send in place of a reading are wild at that distance however many they are.
"""

import math

import numpy as np

from streamcov.engine.kernels.jit import Flags, Floats, kernel, shared_kernel
from streamcov.engine.kernels.window import LARGEST

MOST = 5  # values on each side, and at most a fifth of all; any more are a part of the data
FAR = 5  # times the range of the other values, beyond that range
FLAT = 200  # if the others are all equal, their range counts as so many times their size, or 1
FEWEST = 10  # values, from which any can be called wild
LOW, HIGH = range(2)
EXTREMES = (2, MOST + 1)  # the lowest values, negated, and the highest; the most extreme first


@kernel
def is_sentinel(value: float) -> bool:
    """Return whether a value is an integer type's limit or all nines, perhaps over 10 or 100."""
    size = abs(value)
    if size < 99 or size >= 1e18:
        return size >= 1e18 and (size > 1e30 or size == 2.0**63 or size == 2.0**64)
    for scale in (1, 10, 100):
        whole = np.rint(size * scale)
        if whole >= 999 and abs(size * scale - whole) < 0.01 and _is_a_limit(whole):
            return True
    return False


@kernel
def _is_a_limit(whole: float) -> bool:
    for limit in (2.0**15, 2.0**16, 2.0**31, 2.0**32):
        if limit - 1 <= whole <= limit:
            return True
    return whole % 1000 == 999 and whole + 1 == 10.0 ** np.rint(math.log10(whole))


@kernel
def is_beyond(value: float, low: float, high: float, far: float) -> bool:
    """Return whether a value is wild, by the `ordinary_range` of values that are no sentinels."""
    reach = far if is_sentinel(value) else 0.0
    return value < low - reach or value > high + reach


@kernel
def note_extreme(extremes: Floats, value: float) -> bool:
    """Put a value among the extremes, and return whether it was one."""
    is_extreme = -value > extremes[LOW, MOST] or value > extremes[HIGH, MOST]
    if is_extreme:
        insert(extremes[LOW], -value)
        insert(extremes[HIGH], value)
    return bool(is_extreme)


@kernel
def insert(largest: Floats, value: float) -> None:
    """Put a value in its place in a descending array, from which the smallest drops out."""
    for rank in range(len(largest)):
        largest[rank], value = max(largest[rank], value), min(largest[rank], value)


@kernel
def ordinary_range(extremes: Floats, count: int) -> tuple[float, float, float]:
    """Return the lowest and highest of `count` values that are not wild, and how far is too far.

    The range starts from the middle values, and takes in each next one that is not too far.
    """
    if count < FEWEST:
        return -math.inf, math.inf, math.inf
    below = above = min(MOST, count // 5)
    low, high = -extremes[LOW, below], extremes[HIGH, above]
    least = 0.0 if high > low else FLAT * max(abs(high), 1.0)
    while True:
        far = FAR * max(high - low, least)
        if below and low + extremes[LOW, below - 1] <= far:
            below, low = below - 1, -extremes[LOW, below - 1]
        elif above and extremes[HIGH, above - 1] - high <= far:
            above, high = above - 1, extremes[HIGH, above - 1]
        else:
            return low, high, far


@shared_kernel
def find_wild(rows: Floats, extremes: Floats, wild: Flags) -> bool:
    """Set `wild` for the first columns of some rows, and return whether any value is."""
    is_any = False
    for j in range(wild.shape[1]):
        extremes[:], count = -math.inf, 0
        for value in rows[:, j]:
            if abs(value) <= LARGEST and not is_sentinel(value):
                count += 1
                note_extreme(extremes, value)
        low, high, far = ordinary_range(extremes, count)
        for i, value in enumerate(rows[:, j]):
            wild[i, j] = abs(value) <= LARGEST and is_beyond(value, low, high, far)
            is_any |= wild[i, j]
    return is_any
