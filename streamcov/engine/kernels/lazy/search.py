"""An arrival's threshold and p-value, from the rows that the bounds leave in doubt."""

import math

from streamcov.engine.kernels.fit import Regression
from streamcov.engine.kernels.jit import kernel, shared_kernel
from streamcov.engine.kernels.lanes import LANES, store
from streamcov.engine.kernels.lazy.bounds import candidates
from streamcov.engine.kernels.lazy.direct import modified_costs_at
from streamcov.engine.kernels.lazy.order import active_start, rows_between
from streamcov.engine.kernels.lazy.state import Lazy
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
from streamcov.engine.kernels.window import length


@shared_kernel
def lazy_standing(
    lazy: Lazy,
    regressions: Repeated[Regression],
    separate: bool | None,
    tilde: bool,
    cost: float,
    rank: int,
) -> tuple[float, float, int]:
    """Return what `standing` does, seeking the threshold ever further from the last one."""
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
