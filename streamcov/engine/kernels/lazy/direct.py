"""A vector of rows' residuals, leverages and modified costs, straight from β̂ and P.

These are for rows that no sweep keeps up, whose `residuals` are still those of the last rebuild,
and whose `leverage` is free for scratch.
"""

from streamcov.engine.kernels.fit import Regression, WindowFit, denoised
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.kernels.lanes import Number, if_less, load, spread, store
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.rules import qbar, qtilde


@kernel
def residuals_at(fit: WindowFit, target: int, at: int) -> Number:
    r = load(fit.residuals[target], at)
    for k in range(len(fit.columns)):
        r = r - fit.coef[target, k] * load(fit.columns[k], at)
    return r


@kernel
def costs_at(fit: WindowFit, at: int) -> Number:
    cost = spread(0.0)
    for target in range(len(fit.residuals)):
        r = denoised(fit, target, residuals_at(fit, target, at))
        cost = cost + r * r
    return cost


@kernel
def leverages_at(fit: WindowFit, at: int) -> Number:
    """Return xᵀPx for a vector of rows, from the lower half of P, in O(d²)."""
    half = spread(0.0)
    for k in range(len(fit.columns)):
        along = 0.5 * fit.gram.inverse[k, k] * load(fit.columns[k], at)
        for other in range(k):
            along = along + fit.gram.inverse[k, other] * load(fit.columns[other], at)
        half = half + along * load(fit.columns[k], at)
    return half + half


@kernel
def modified_costs_at(
    regressions: Repeated[Regression], separate: bool | None, tilde: bool, at: int
) -> Number:
    """Return the modified costs of a vector of rows, as `row_costs` or `separate_costs` would."""
    if separate is None:
        h, cost = leverages_at(regressions[0].fit, at), costs_at(regressions[0].fit, at)
        return qtilde(cost, h, h) if tilde else qbar(cost, h)
    modified = largest = spread(0.0)
    for j in range(len(regressions)):
        h = leverages_at(regressions[j].fit, at)
        store(regressions[j].fit.gram.leverage, 0, h)
        largest = if_less(h, largest, largest, h)
    for j in range(len(regressions)):
        h, cost = load(regressions[j].fit.gram.leverage, 0), costs_at(regressions[j].fit, at)
        modified = modified + (qtilde(cost, h, largest) if tilde else qbar(cost, h))
    return modified


@kernel
def norms_at(fit: WindowFit, at: int) -> Number:
    """Return ‖x‖² for a vector of rows."""
    norm = spread(0.0)
    for k in range(len(fit.columns)):
        norm = norm + load(fit.columns[k], at) * load(fit.columns[k], at)
    return norm
