"""Full conformal prediction on the studentised residual, in O(Nd) for each arrival.

The arrival joins the window, and its residual is ranked among all N + 1. It passes row i exactly
when y passes that row's *knot*, so the N knots are the predictive distribution. This is the least
squares prediction machine of Vovk, Shen, Manokhin and Xie (2019).
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.basis import ROUNDING
from streamcov.engine.kernels.fit import Regression, WindowFit, denoised
from streamcov.engine.kernels.jit import Flags, Floats, Integers, cell, kernel, shared_kernel
from streamcov.engine.kernels.lanes import (
    LANES,
    Number,
    if_less,
    load,
    padded,
    root,
    spread,
    store,
    total,
)
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.ranks import alerting_ranks, as_key, count_above, nth_largest
from streamcov.engine.kernels.vectors import combine, dot
from streamcov.engine.kernels.window import length

DOWN, UP = -1, 1
# The places in a fit's bounds. DISTANCE is y less the band's centre, and LIMIT is the distance from
# there to the edge on y's side. The rest are values of y: the band's edges, the expected shortfall,
# and from QUANTILES on each quantile.
DISTANCE, LIMIT, LOWER, UPPER, SHORTFALL, QUANTILES = range(6)
WHOLE = 1e-9  # a leverage this near 1 counts as 1
TIE = 1e-11  # a knot this near the error, as a share of it, is a tie


class Conformal(NamedTuple):
    """Each knot less the prediction, as a positive and a negative part, for one fit at a time.

    A row that ties with the arrival whatever its y is infinite in both, and so counts in each tail.
    """

    above: Floats  # each knot's distance above the prediction, or zero
    below: Floats
    ties: Integers  # the number of such rows
    holders: Integers  # [fit, bound]: the row that last had its rank, where the search starts
    signs: Integers  # each fit's tail that can alert: DOWN, UP, or zero for both
    bounds: Floats  # [fit, bound], for the last arrival

    @classmethod
    def empty(cls, size: int, fits: int, quantiles: int) -> Self:
        shape = fits, QUANTILES + quantiles
        holders, signs = np.zeros(shape, np.int64), np.zeros(fits, np.int64)
        return cls(padded(size), padded(size), cell(), holders, signs, np.zeros(shape))


@kernel
def knot(residual: Number, leverage: Number, g: Number, b: float) -> Number:
    """Return the error at which the arrival x passes a row, for b = xᵀPx and g = xᵢᵀPx.

    That is rᵢ / (√((1 − hᵢ′)/(1 + b)) + g/(1 + b)), where hᵢ′ = hᵢ − g²/(1 + b).
    """
    return residual * (1 + b) / (root((1 - leverage) * (1 + b) + g * g) + g)


@kernel
def write_knots(conformal: Conformal, fit: WindowFit) -> None:
    """Find every row's knot for the arrival that the fit has measured."""
    u, ties = fit.gram.u_in, spread(0.0)
    combine(fit.gram.inverse, fit.entering[0], u)
    b = dot(fit.entering[0], u)
    least = math.sqrt(WHOLE * (1 + b))
    for at in range(0, len(conformal.above), LANES):
        g, h = spread(0.0), load(fit.gram.leverage, at)
        for j in range(len(fit.columns)):
            g = g + load(fit.columns[j], at) * u[j]
        k = knot(denoised(fit, 0, load(fit.residuals[0], at)), h, g, b)
        # With a leverage of 1 and g ≤ 0 the knot's divisor is zero, and the row always ties.
        tie = if_less(1 - WHOLE, h, if_less(g, least, math.inf, 0.0), 0.0)
        store(conformal.above, at, tie + if_less(0.0, k, k, 0.0))
        store(conformal.below, at, tie - if_less(k, 0.0, k, 0.0))
        ties = ties + if_less(0.0, tie, 1.0, 0.0)
    conformal.ties[0] = total(ties)


@shared_kernel
def conformal_standing(
    conformal: Conformal,
    regressions: Repeated[Regression],
    tails: Floats,
    rank: int,
    absent: Flags,
    prediction: Floats,
) -> tuple[float, float, int]:
    """Write the bounds, and return a cost, its threshold, and (N + 1)·p − 1.

    `rank` is how many of the N + 1 ranks alert. They are split evenly among the fits, and then
    among each one's tails. The cost is that of the worst fit that alerts, or else of one whose band
    is infinite, or else of the one that is furthest out.
    """
    size, fits = length(regressions[0].window), len(regressions)
    always_alerts = rank > size  # `adapt` has raised alpha to 1
    for j in range(len(absent)):
        fits -= absent[j]
    worst, cost, threshold, at_least = (-1, 0.0), 0.0, 0.0, size
    for j in range(len(regressions)):
        fit, sign, bounds = regressions[j].fit, conformal.signs[j], conformal.bounds[j]
        if len(absent) and absent[j]:
            for at in range(len(bounds)):
                bounds[at] = math.nan
            continue
        parts = fits * (1 if sign else 2)
        own = rank if always_alerts else rank // parts
        write_knots(conformal, fit)
        write_order_statistics(conformal, j, size, own, tails)

        error = fit.error[0]
        # A knot within this of the error is a tie: the second term is the rounding of y itself.
        slack = TIE * abs(error) + 4 * ROUNDING * abs(fit.centred[0, len(fit.columns)])
        under = count_beyond(conformal, size, DOWN, error + slack)
        over = count_beyond(conformal, size, UP, error - slack)
        beyond = under if sign == DOWN else over if sign == UP else min(under, over)
        at_least = min(at_least, parts * (1 + beyond) - 1)

        distance, limit = from_centre(error, bounds[LOWER], bounds[UPPER], sign)
        if (over if distance > 0 else under) >= own:  # a tie is covered, however it was rounded
            distance = min(max(distance, -limit), limit)
        bounds[DISTANCE], bounds[LIMIT] = distance, limit
        urgency = 2 if beyond < own else int(limit == math.inf)
        grade = (urgency, abs(distance) / max(limit, 1e-300))
        if grade > worst:
            worst, cost, threshold = grade, distance**2, -math.inf if always_alerts else limit**2
        to_values(bounds, tails, sign, prediction[j, 0, 0], fit.basis.noise[len(fit.columns)])
    return cost, threshold, at_least


@kernel
def count_beyond(conformal: Conformal, size: int, side: int, error: float) -> int:
    """Return how many knots are at this error, or further to one side."""
    near, far = parts_towards(conformal, side)
    if side * error > 0:
        return count_above(near.view(np.int64), as_key(abs(error)) - 1)
    return size + int(conformal.ties[0]) - count_above(far.view(np.int64), as_key(abs(error)))


@kernel
def write_order_statistics(
    conformal: Conformal, j: int, size: int, band_rank: int, tails: Floats
) -> None:
    """Write the knots at the band's edges and at each quantile, and the first one's shortfall."""
    bounds = conformal.bounds[j]
    for at in range(LOWER, len(bounds)):
        if at != SHORTFALL:
            side = side_of(at, tails)
            rank = band_rank if at < SHORTFALL else alerting_ranks(abs(tails[at - QUANTILES]), size)
            bounds[at] = nth_knot(conformal, conformal.holders[j, at : at + 1], size, side, rank)
            if at == QUANTILES:
                mean_excess = excess(conformal, size, side, bounds[at]) / rank
                bounds[SHORTFALL] = bounds[at] + side * mean_excess


@kernel
def nth_knot(conformal: Conformal, holder: Integers, size: int, side: int, rank: int) -> float:
    """Return the knot with this rank from one end."""
    if not conformal.ties[0] < rank <= size:
        return side * (math.inf if rank <= size else -math.inf)
    for _ in range(2):  # the second time it is past the prediction, and is found from the other end
        distance = nth_largest(parts_towards(conformal, side)[0], holder, rank)
        if distance > 0:
            return side * distance
        side, rank = -side, size + 1 - rank + conformal.ties[0]
    return 0.0


@kernel
def excess(conformal: Conformal, size: int, side: int, edge: float) -> float:
    """Return the sum of the distances by which knots pass an edge, on one side."""
    (near, far), sums = parts_towards(conformal, side), spread(0.0)
    for at in range(0, len(near), LANES):
        past = load(near, at) - load(far, at) - side * edge  # NaN for a tie
        sums = sums + if_less(0.0, past, past, 0.0)
    return float(total(sums)) - (len(near) - size) * max(-side * edge, 0.0)  # less the empty slots


@kernel
def from_centre(error: float, low: float, high: float, sign: int) -> tuple[float, float]:
    """Return an error's DISTANCE and LIMIT.

    The centre is the prediction, unless a spike in the window has dragged that out of the band.
    """
    if low == math.inf:  # `adapt` has raised alpha to 1
        return error, 0.0
    centre = 0.0 if low <= 0 <= high else (low + high) / 2
    if low > high:  # over half of the rows are to alert
        centre = low if sign == DOWN else high
    return error - centre, abs((high if error > centre else low) - centre)


@kernel
def to_values(bounds: Floats, tails: Floats, sign: int, prediction: float, noise: float) -> None:
    """Turn errors into values of y, each moved outwards so that a tie is within it."""
    for at in range(LOWER, len(bounds) if len(tails) else SHORTFALL):
        side = side_of(at, tails)
        if math.isfinite(bounds[at]):
            bounds[at] += prediction + side * (TIE * abs(bounds[at]) + noise)
    if sign:
        bounds[UPPER if sign == DOWN else LOWER] = -sign * math.inf


@kernel
def side_of(bound: int, tails: Floats) -> int:
    """Return a bound's side. `tails` has each quantile's mass beyond it, negative for a low one."""
    if bound < SHORTFALL:
        return DOWN if bound == LOWER else UP
    return DOWN if tails[max(bound - QUANTILES, 0)] < 0 else UP


@kernel
def parts_towards(conformal: Conformal, side: int) -> tuple[Floats, Floats]:
    return (conformal.above, conformal.below) if side == UP else (conformal.below, conformal.above)
