"""Lets a row in, and decides when to sort again and when to hand over to the plain sweep."""

import numpy as np

from streamcov.engine.kernels.basis import explained
from streamcov.engine.kernels.fit import Regression, WindowFit
from streamcov.engine.kernels.jit import kernel, shared_kernel
from streamcov.engine.kernels.lanes import LANES, if_less, spread, store
from streamcov.engine.kernels.lazy.bounds import candidates, measure_drift
from streamcov.engine.kernels.lazy.direct import costs_at, leverages_at, norms_at, residuals_at
from streamcov.engine.kernels.lazy.order import (
    active_start,
    append,
    cost_near_top,
    plan_slots,
    plan_sort,
    rearrange,
)
from streamcov.engine.kernels.lazy.state import Lazy
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.window import Window, length

OVERHEAD = 150  # of an arrival, in rows of a plain sweep
SORT, PATIENCE = 8, 3  # in plain sweeps: the time of a sort, and what may be lost before giving up


@kernel
def before_slide(lazy: Lazy, fit: WindowFit, window: Window, slot: int) -> int:
    """Update the residuals of the row that is about to leave, and return its place."""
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


@shared_kernel
def follow(
    lazy: Lazy | None, regressions: Repeated[Regression], alpha: float, entered: bool, rebuilt: bool
) -> bool:
    """Update the lazy sweep after a new row or a rebuild, and return whether it is still on."""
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
    """Count an arrival's time. Return True to give up, or to sort once times pass the average."""
    lazy.recent[0] += (time - lazy.recent[0]) / 16
    lazy.spent[0], lazy.arrivals[0] = lazy.spent[0] + time, lazy.arrivals[0] + 1
    lazy.saved[0] += plain - time
    lazy.is_on[0] = lazy.saved[0] > 0
    return bool(lazy.recent[0] * lazy.arrivals[0] > lazy.spent[0] or not lazy.is_on[0])


@kernel
def estimated_time(lazy: Lazy, regressions: Repeated[Regression]) -> float:
    """Estimate the time to judge an arrival like the latest, in rows of a plain sweep."""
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
            cost, other = cost + costs_at(regressions[j].fit, at), norms_at(regressions[j].fit, at)
            norm = if_less(other, norm, norm, other)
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
