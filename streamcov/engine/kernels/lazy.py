"""The lazy sweep: a long window's exact threshold and p-value, from O(√N) of its rows.

No row is updated. Between two sorts the fit barely moves, and

    |change in rᵢ| ≤ ‖xᵢ‖·‖change in β̂‖        0 ≤ hᵢ ≤ ‖xᵢ‖²·‖P‖.

So the rows' `Order` shows which may lie near the arrival's cost or near the threshold. Those and
the active rows are computed directly, and the others are only counted.

Where ties or a racing fit leave too many in doubt, the plain sweep takes over until the next
rebuild. That choice rests only on the rows that were learnt, so a replay makes it again.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.basis import explained
from streamcov.engine.kernels.direct import (
    costs_at,
    leverages_at,
    modified_costs_at,
    norms_at,
    residuals_at,
)
from streamcov.engine.kernels.fit import Regression, WindowFit
from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel
from streamcov.engine.kernels.lanes import LANES, if_less, padded, spread, store
from streamcov.engine.kernels.order import (
    Order,
    active_start,
    append,
    cost_near_top,
    places_of,
    plan_slots,
    plan_sort,
    rearrange,
    rows_between,
)
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.ranks import (
    OCTAVE,
    Ranks,
    as_cost,
    as_key,
    count_at_least,
    largest,
    with_ties_covered,
)
from streamcov.engine.kernels.window import Window, length

SHORTEST = 700  # a shorter window is quicker with the plain sweep
SMALL, SLOPE = 0.1, 7  # up to this leverage h, either rule inflates a cost by under 1 + SLOPE·h
SAFE = 1 + 1e-9  # widens a bound beyond its rounding
OVERHEAD = 150  # of an arrival, in rows of a plain sweep
SORT, PATIENCE = 8, 3  # in plain sweeps: the time of a sort, and what may be lost before giving up


class Lazy(NamedTuple):
    order: Order
    ranks: Ranks  # of the rows that were computed for the last arrival
    origins: Integers  # the place of each vector of those
    norms: Floats  # by place, during a sort
    sorted_coef: Floats  # [fit, target, feature]
    drift: Floats  # no inactive row's ‖r‖ has changed by more since the sort
    inflation: Floats  # nor is its modified cost more times its cost
    threshold: Floats  # the last one, which changes the speed and never the answer
    holder: Integers  # and its row's place
    top: Floats  # about the threshold, at the sort
    recent: Floats  # the time of an arrival, in rows of a plain sweep
    spent: Floats  # since the sort
    arrivals: Integers  # since the sort
    saved: Floats  # against the plain sweep, since the rebuild
    is_on: Integers

    @classmethod
    def empty(cls, fit: WindowFit, size: int, fits: int) -> Self:
        places = size + spare_places(size)
        return cls(
            order=Order.empty(size, places - size),
            ranks=Ranks.empty(places),
            origins=np.zeros(places // LANES + 1, np.int64),
            norms=padded(places),
            sorted_coef=np.zeros((fits, len(fit.coef), len(fit.columns))),
            **{name: cell() for name in ("holder", "arrivals", "is_on")},
            **{name: cell(float) for name in ("drift", "inflation", "threshold", "top")},
            **{name: cell(float) for name in ("recent", "spent", "saved")},
        )


def spare_places(size: int) -> int:
    """For the rows that enter between two sorts."""
    return 6 * math.isqrt(size)


@kernel
def lazy_standing(
    lazy: Lazy,
    regressions: Repeated[Regression],
    separate: bool | None,
    tilde: bool,
    cost: float,
    rank: int,
) -> tuple[float, float, int]:
    """As `standing`. The threshold is sought close to the last one, and then ever more widely."""
    size = length(regressions[0].window)
    sought = min(max(rank, 1), size)
    centre, width, top = as_key(lazy.threshold[0]), OCTAVE // (2 * sought), as_key(math.inf)
    while True:
        low, high = as_cost(max(centre - width, 0)), as_cost(centre + min(width, top - centre))
        count, over_high, over_cost = compute_near(
            lazy, regressions, separate, tilde, cost, low, high
        )
        ranks = Ranks(lazy.ranks.modified[:count], lazy.ranks.holder, lazy.ranks.is_sorted)
        found = largest(ranks, count, sought - over_high)
        if (low <= found <= high and over_high < sought) or width == top:
            break
        width = 8 * width if width < top // 8 else top
    lazy.threshold[0] = found
    lazy.holder[0] = lazy.origins[ranks.holder[0] // LANES] + ranks.holder[0] % LANES
    threshold = found if rank == sought else math.inf if rank < 1 else -math.inf
    cost = with_ties_covered(cost, threshold)
    return cost, threshold, count_at_least(ranks, size - over_cost, cost) + over_cost


@kernel
def compute_near(
    lazy: Lazy,
    regressions: Repeated[Regression],
    separate: bool | None,
    tilde: bool,
    cost: float,
    low: float,
    high: float,
) -> tuple[int, int, int]:
    """Write the modified costs of the rows that may be at `cost`, or from `low` to `high`.

    Returns how many were written, and how many of the others are over `high`, and over `cost`.
    """
    order, ranks, count = lazy.order, lazy.ranks, 0
    near_cost, near_threshold = candidates(lazy, cost, cost), candidates(lazy, low, high)
    is_cost_first = near_cost[0] < near_threshold[0]
    first, second = (near_cost, near_threshold) if is_cost_first else (near_threshold, near_cost)
    end, active = max(first[1], second[1]), active_start(order)
    ranks.holder[0] = 0
    for start, stop in (first, (max(second[0], first[1]), end), (active, int(order.used[0]))):
        if start <= lazy.holder[0] < stop:
            ranks.holder[0] = count + lazy.holder[0] - start
        for at in range(start, stop, LANES):
            store(ranks.modified, count, modified_costs_at(regressions, separate, tilde, at))
            lazy.origins[count // LANES], count = at, count + LANES
    between, beyond = rows_between(order, first[1], second[0]), rows_between(order, end, active)
    return count, beyond + between * (not is_cost_first), beyond + between * is_cost_first


@kernel
def candidates(lazy: Lazy, low: float, high: float) -> tuple[int, int]:
    """The places of the inactive rows whose modified costs may now lie from `low` to `high`."""
    least = math.sqrt(low / lazy.inflation[0]) - lazy.drift[0]
    most = math.sqrt(high * SAFE) + lazy.drift[0]
    return places_of(lazy.order, least * least if least > 0 else 0.0, most * most)


@kernel
def measure_drift(lazy: Lazy, regressions: Repeated[Regression]) -> None:
    """A residual within the noise floor counts as zero, now or at the sort, so that adds to it."""
    moved = magnitude = noise = norm = 0.0
    for j in range(len(regressions)):
        fit, width = regressions[j].fit, len(regressions[j].fit.columns)
        for target in range(len(fit.coef)):
            noise += fit.basis.noise[width + target]
            for k in range(width):
                moved += (fit.coef[target, k] - lazy.sorted_coef[j, target, k]) ** 2
                magnitude += abs(fit.coef[target, k])
        for k in range(width):  # Gershgorin's bound on ‖P‖
            row_sum = 0.0
            for other in range(width if fit.basis.scale[k] else 0):
                row_sum += abs(fit.gram.inverse[k, other])
            norm = max(norm, row_sum)
    reach = lazy.order.reach[0]
    change = SAFE * math.sqrt(moved) + (SAFE - 1) * magnitude
    lazy.drift[0] = math.sqrt(reach) * change + 2 * noise
    lazy.inflation[0] = SAFE + SLOPE * reach * norm if reach * norm < SMALL else math.inf


@kernel
def before_slide(lazy: Lazy, fit: WindowFit, window: Window, slot: int) -> int:
    """The place of the row that is to leave, whose residuals are brought up to date."""
    place = int(np.int64(lazy.order.place[slot])) if window.stored[0] >= window.size else slot
    for target in range(len(fit.residuals)):
        r = fit.residuals[target, place]
        for k in range(len(fit.columns)):
            r -= fit.coef[target, k] * fit.columns[k, place]
        fit.residuals[target, place] = r
    return place


@kernel
def after_slide(lazy: Lazy, fit: WindowFit, place: int) -> None:
    """Move the row that has entered to the first empty place, as a rebuild would have left it."""
    new, width, centred = lazy.order.used[0], len(fit.columns), fit.centred[0]
    for k in range(width):
        fit.columns[k, place] = 0.0
        fit.columns[k, new] = fit.entering[0, k]
    for target in range(len(fit.residuals)):
        k, fit.residuals[target, place] = width + target, 0.0
        fit.residuals[target, new] = centred[k] - explained(fit.basis, centred, k)


@kernel
def follow(
    lazy: Lazy | None, regressions: Repeated[Regression], alpha: float, entered: bool, rebuilt: bool
) -> bool:
    """After a row has entered every fit, or they were rebuilt. Returns whether it is still on."""
    if lazy is None:
        return False
    order, window = lazy.order, regressions[0].window
    size, stored, is_due = length(window), window.stored[0], rebuilt
    if rebuilt:
        for slot in range(size):
            order.place[slot] = slot
        order.used[0], lazy.is_on[0], lazy.saved[0] = size, 1, (SORT + PATIENCE) * size
    elif entered and lazy.is_on[0]:
        append(order, (stored - 1) % window.size, stored > window.size)
        measure_drift(lazy, regressions)
        is_due = account(lazy, estimated_time(lazy, regressions), window.size)
        is_due |= order.left[0] == len(order.gone)
    if is_due:
        if lazy.is_on[0]:
            plan_by_cost(lazy, regressions, alpha)
        else:
            plan_slots(order, size)
        rearrange(order, regressions, size, lazy.norms)
        if not lazy.is_on[0]:
            catch_up(regressions)
    return bool(lazy.is_on[0])


@kernel
def account(lazy: Lazy, time: float, plain: int) -> bool:
    """True if it is time to give up, or to sort: once an arrival takes more than the average."""
    lazy.recent[0] += (time - lazy.recent[0]) / 16
    lazy.spent[0], lazy.arrivals[0] = lazy.spent[0] + time, lazy.arrivals[0] + 1
    lazy.saved[0] += plain - time
    lazy.is_on[0] = lazy.saved[0] > 0
    return bool(lazy.recent[0] * lazy.arrivals[0] > lazy.spent[0] or not lazy.is_on[0])


@kernel
def estimated_time(lazy: Lazy, regressions: Repeated[Regression]) -> float:
    """Of judging an arrival like the one that has just entered, in rows of a plain sweep."""
    cost, rows = 0.0, lazy.order.used[0] - active_start(lazy.order)
    for j in range(len(regressions)):
        steps = regressions[j].fit.steps
        for target in range(len(steps)):
            cost += steps[target, 0] ** 2
    for value in (cost, lazy.top[0]):
        start, stop = candidates(lazy, value, value)
        rows += stop - start
    return float(OVERHEAD + rows * (1 + len(regressions[0].fit.columns) / 5))


@kernel
def plan_by_cost(lazy: Lazy, regressions: Repeated[Regression], alpha: float) -> None:
    size = length(regressions[0].window)
    for at in range(0, lazy.order.used[0], LANES):
        cost = norm = spread(0.0)
        for j in range(len(regressions)):
            cost, its = cost + costs_at(regressions[j].fit, at), norms_at(regressions[j].fit, at)
            norm = if_less(its, norm, norm, its)
        store(lazy.ranks.modified, at, cost)
        store(lazy.norms, at, norm)
    plan_sort(lazy.order, size, lazy.ranks.modified, lazy.norms)
    for j in range(len(regressions)):
        fit = regressions[j].fit
        for target in range(len(fit.coef)):
            for k in range(len(fit.columns)):
                lazy.sorted_coef[j, target, k] = fit.coef[target, k]
    measure_drift(lazy, regressions)
    lazy.top[0], lazy.recent[0], lazy.arrivals[0] = cost_near_top(lazy.order, alpha), 0.0, 0
    lazy.spent[0] = SORT * size
    lazy.saved[0] -= SORT * size


@kernel
def catch_up(regressions: Repeated[Regression]) -> None:
    """Give every row the residuals and the leverage that sweeps would have."""
    for j in range(len(regressions)):
        fit = regressions[j].fit
        for at in range(0, len(fit.gram.leverage), LANES):
            store(fit.gram.leverage, at, leverages_at(fit, at))
            for target in range(len(fit.residuals)):
                store(fit.residuals[target], at, residuals_at(fit, target, at))
