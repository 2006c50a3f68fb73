"""The order of a long window's rows, which lets an arrival find its neighbours in cost.

    | by cost at the last sort, ascending | far from the centre | entered since | empty |

The first part is in buckets on a logarithmic scale, and the rest is *active*. A row that leaves the
window becomes zeros, and keeps its place until the next sort.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.kernels.fit import Regression
from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel
from streamcov.engine.kernels.lanes import LANES
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.ranks import OCTAVE, as_cost, as_key

Places = NDArray[np.uint32]  # as an index, an unsigned number needs no check of its sign

FAR = 3  # times the mean ‖x‖²
BELOW, SPAN = 14, 32  # octaves of cost: under their geometric mean, and in all the buckets


class Order(NamedTuple):
    place: Places  # of the row in each slot of the window
    source: Places  # each row's place before the sort
    starts: Places  # of each bucket, and then of the far rows
    gone: Places  # of the rows that have left since
    left: Integers  # their number
    used: Integers  # places
    buckets: Integers
    floor: Integers  # a cost's bucket is its key, less this, shifted
    shift: Integers
    reach: Floats  # the greatest ‖x‖² in the buckets

    @classmethod
    def empty(cls, size: int, spare: int) -> Self:
        lengths = size, size, size // 2 + 3, spare
        place, source, starts, gone = (np.zeros(length, np.uint32) for length in lengths)
        return cls(place, source, starts, gone, cell(), cell(), cell(), cell(), cell(), cell(float))


@kernel
def bucket(cost: float, floor: int, shift: int, buckets: int) -> int:
    return min(max((as_key(cost) - floor) >> shift, 0), buckets - 1)


@kernel
def active_start(order: Order) -> int:
    return int(np.int64(order.starts[order.buckets[0]])) & -LANES


@kernel
def places_of(order: Order, low: float, high: float) -> tuple[int, int]:
    """Return the span, in whole vectors, of inactive rows sorted at costs from `low` to `high`."""
    scale = order.floor[0], order.shift[0], order.buckets[0]
    start = int(np.int64(order.starts[bucket(low, *scale)]))
    stop = int(np.int64(order.starts[bucket(high, *scale) + 1]))
    return start & -LANES, min((stop + LANES - 1) & -LANES, active_start(order))


@kernel
def cost_near_top(order: Order, share: float) -> float:
    """Estimate the cost that this share of the rows in the buckets exceeded."""
    at = order.buckets[0] - 1
    while order.starts[at] > (1 - share) * order.starts[order.buckets[0]]:
        at -= 1
    return as_cost(order.floor[0] + (at << order.shift[0]))


@kernel
def rows_between(order: Order, start: int, stop: int) -> int:
    first, width, gone = np.uint32(start), np.uint32(stop - start), 0
    for i in range(order.left[0] if start < stop else 0):
        gone += int(np.uint32(order.gone[i] - first) < width)
    return max(stop - start, 0) - gone


@kernel
def append(order: Order, slot: int, replaces: bool) -> None:
    """Give the row in this slot of the window the first empty place."""
    if replaces:
        order.gone[order.left[0]] = order.place[slot]
        order.left[0] += 1
    order.place[slot] = order.used[0]
    order.used[0] += 1


@kernel
def plan_sort(order: Order, size: int, costs: Floats, norms: Floats) -> None:
    """Plan a counting sort by cost and ‖x‖², for `rearrange`. It overwrites `costs`."""
    cutoff, starts, place = choose_buckets(order, size, costs, norms), order.starts, order.place
    floor, shift, far = order.floor[0], order.shift[0], order.buckets[0]
    buckets, reach = costs.view(np.uint64), 0
    for at in range(order.used[0]):
        is_near = norms[at] <= cutoff
        reach = max(reach, as_key(norms[at]) if is_near else 0)
        buckets[at] = bucket(costs[at], floor, shift, far) if is_near else far
    for at in range(far + 1):
        starts[at] = 0
    for slot in range(size):
        starts[buckets[place[slot]]] += 1
    end = 0
    for at in range(far + 1):
        end += starts[at]
        starts[at] = end
    for slot in range(size):  # this takes each bucket's end down to its start
        old = place[slot]
        new = starts[buckets[old]] = np.uint32(starts[buckets[old]] - 1)
        order.source[new], place[slot] = old, new
    order.reach[0] = as_cost(reach)


@kernel
def choose_buckets(order: Order, size: int, costs: Floats, norms: Floats) -> float:
    """Choose the buckets from a sample of rows, and return the ‖x‖² beyond which a row is far."""
    keys = norm = count = positive = 0.0
    for slot in range(0, size, 1 + size // 128):
        at = order.place[slot]
        keys, positive = keys + as_key(costs[at]), positive + (costs[at] > 0)
        norm, count = norm + norms[at], count + 1
    bits = int(math.log2(max(size // 2, 1)))
    order.buckets[0], order.shift[0] = 1 << bits, int(math.log2(SPAN * OCTAVE)) - bits
    order.floor[0] = max(int(keys / max(positive, 1)) - BELOW * OCTAVE, 0)
    return FAR * norm / count


@kernel
def plan_slots(order: Order, size: int) -> None:
    """Plan for `rearrange` to give each row its slot as its place."""
    for slot in range(size):
        order.source[slot], order.place[slot] = order.place[slot], slot


@kernel
def rearrange(order: Order, regressions: Repeated[Regression], size: int, scratch: Floats) -> None:
    for j in range(len(regressions)):
        fit, width = regressions[j].fit, len(regressions[j].fit.columns)
        for k in range(width + len(fit.residuals)):
            column = fit.columns[k] if k < width else fit.residuals[k - width]
            for at in range(size):
                scratch[at] = column[order.source[at]]
            for at in range(size):
                column[at] = scratch[at]
            for at in range(size, len(column)):
                column[at] = 0.0
    order.used[0], order.left[0] = size, 0
