"""The modified costs of Carè, Garatti and Campi (2017): a row's cost, inflated by its leverage."""

import math

from streamcov.engine.kernels.fit import Regression, WindowFit, denoised
from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import LANES, Number, if_less, load, spread, store
from streamcov.engine.kernels.pinned import Repeated

# The paper's conditions are strict, so a leverage within rounding of its limit must fail them.
STRICTLY = 1 - 1e-9
QBAR_LIMIT = STRICTLY / 7  # γ < 1/6
QTILDE_LIMIT = STRICTLY * (math.sqrt(2) - 1)  # γ < 1/√2


@kernel
def gamma(leverage: Number) -> Number:
    return leverage / (1 - leverage)


@kernel
def qbar(cost: Number, leverage: Number) -> Number:
    """Return the modified cost q̄ of equation 3."""
    return if_less(leverage, QBAR_LIMIT, cost * (1 + 6 * gamma(leverage)), math.inf)


@kernel
def qtilde(cost: Number, leverage: Number, largest: Number) -> Number:
    """Return the modified cost q̃ of equation 15. `largest` is the observation's top leverage."""
    w = 1 + (4 + 2 * gamma(largest)) * gamma(leverage)
    return if_less(largest, QTILDE_LIMIT, cost * (2 * w / (2 - w * leverage)), math.inf)


@kernel
def row_costs(fit: WindowFit, tilde: bool, modified: Floats) -> None:
    """Write the modified costs when each observation is one row of features."""
    for at in range(0, len(modified), LANES):
        cost, h = spread(0.0), load(fit.gram.leverage, at)
        for target in range(len(fit.residuals)):
            r = denoised(fit, target, load(fit.residuals[target], at))
            cost = cost + r * r
        store(modified, at, qtilde(cost, h, h) if tilde else qbar(cost, h))


@kernel
def separate_costs(regressions: Repeated[Regression], tilde: bool, modified: Floats) -> None:
    """Write the modified costs when each target has a fit of its own, in O(N) a target.

    The general form is then block diagonal, and its eigenvalues are the fits' leverages.
    """
    for at in range(0, len(modified), LANES):
        cost = largest = spread(0.0)
        for j in range(len(regressions) if tilde else 0):
            h = load(regressions[j].fit.gram.leverage, at)
            largest = if_less(h, largest, largest, h)
        for j in range(len(regressions)):
            fit = regressions[j].fit
            r, h = denoised(fit, 0, load(fit.residuals[0], at)), load(fit.gram.leverage, at)
            cost = cost + (qtilde(r * r, h, largest) if tilde else qbar(r * r, h))
        store(modified, at, cost)
