"""Where a cost stands among the modified costs, and which of them is the threshold."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel, shared_kernel
from streamcov.engine.kernels.lanes import padded

MAX_STEPS = 12  # beyond this a bisection is quicker
TIE = 1 + 1e-12  # a tie is covered, whichever way it was rounded
OCTAVE = 2**52  # from the key of a cost to that of its double


class Ranks(NamedTuple):
    modified: Floats  # one for each observation, then zeros
    holder: Integers  # the slot of the last threshold; it changes the speed, never the answer
    is_sorted: Integers  # ascending, once a frozen window is full

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(padded(size), cell(), cell())


@kernel
def as_key(cost: float) -> int:
    """Return a cost's bits as an integer, which keeps the order of costs and vectorises better."""
    return int(np.float64(cost).view(np.int64))


@kernel
def as_cost(key: int) -> float:
    return float(np.int64(key).view(np.float64))


@kernel
def alerting_ranks(alpha: float, size: int) -> int:
    """Return ⌊alpha·(N + 1)⌋, for the decimal that the user wrote.

    A product can round across an integer. A quotient that equals a decimal rounds to the same
    float as that decimal, so the comparison is made on the quotient.
    """
    nearest = math.floor(min(max(alpha, -1.0), 2.0) * (size + 1) + 0.5)  # `adapt` can go far
    return nearest if nearest / (size + 1) <= alpha else nearest - 1


@kernel
def with_ties_covered(cost: float, threshold: float) -> float:
    return threshold if threshold < cost <= threshold * TIE else cost


@kernel
def count_at_least(ranks: Ranks, size: int, cost: float) -> int:
    count = 0
    if ranks.is_sorted[0]:
        below, left = 0, size
        while left > 1:  # with no branch to mispredict
            below += (left >> 1) * (ranks.modified[below + (left >> 1)] < cost)
            left -= left >> 1
        return size - below - int(ranks.modified[below] < cost)
    for i in range(len(ranks.modified)):
        count += ranks.modified[i] >= cost
    return min(count, size)


@kernel
def largest(ranks: Ranks, size: int, rank: int) -> float:
    """Return the modified cost with this rank from the top."""
    if not 1 <= rank <= size:
        return math.inf if rank < 1 else -math.inf
    if ranks.is_sorted[0]:
        return float(ranks.modified[size - rank])
    return nth_largest(ranks.modified, ranks.holder, rank)


@shared_kernel
def nth_largest(values: Floats, holder: Integers, rank: int) -> float:
    """Select among values that are not negative. `holder` has the slot of the last answer."""
    keys = values.view(np.int64)
    key = walk(keys, keys[holder[0]], rank)
    if key < 0:
        key = bisect(keys, rank)
    if key != keys[holder[0]]:
        slot = 0
        for i in range(len(keys)):
            slot = max(slot, i if keys[i] == key else 0)
        holder[0] = slot
    return float(values[holder[0]])


@kernel
def walk(keys: Integers, key: int, rank: int) -> int:
    """Step from `key` through its neighbours in value to the one with this rank, or give up: −1.

    One arrival barely disturbs the order, so the last threshold's row mostly still holds it.
    """
    for _ in range(MAX_STEPS):
        excess = count_above(keys, key) - (rank - 1)
        if excess == 0 or (excess < 0 and count_above(keys, key - 1) >= rank):  # or it is tied
            return key
        if abs(excess) > MAX_STEPS:
            break
        # As an unsigned number, a distance in the wrong direction is larger than any other.
        gap = np.uint64(2**63)
        for i in range(len(keys)):
            gap = min(gap, np.uint64(keys[i] - key - 1 if excess > 0 else key - keys[i] - 1))
        key += (int(np.int64(gap)) + 1) * (1 if excess > 0 else -1)
    return -1


@kernel
def count_above(keys: Integers, key: int) -> int:
    count = 0
    for i in range(len(keys)):
        count += keys[i] > key
    return count


@kernel
def bisect(keys: Integers, rank: int) -> int:
    """Return the key with this rank from the top, found a bit at a time."""
    key = -(2**63) if count_above(keys, -1) < rank else 0
    for bit in range(62, -1, -1):
        if count_above(keys, key + (1 << bit) - 1) >= rank:
            key += 1 << bit
    return key


@kernel
def sort_once(ranks: Ranks, size: int) -> None:
    """Heapsort modified costs that will not change, so that judging an arrival is O(log N)."""
    if not ranks.is_sorted[0]:
        heap, ranks.is_sorted[0] = ranks.modified, 1
        for start in range(size // 2 - 1, -1, -1):
            sift_down(heap, start, size)
        for end in range(size - 1, 0, -1):
            heap[0], heap[end] = heap[end], heap[0]
            sift_down(heap, 0, end)


@kernel
def sift_down(heap: Floats, at: int, end: int) -> None:
    child = 2 * at + 1
    while child < end:
        child += child + 1 < end and heap[child + 1] > heap[child]
        if heap[child] <= heap[at]:
            break
        heap[at], heap[child] = heap[child], heap[at]
        at, child = child, 2 * child + 1
