"""The modified costs of Carè, Garatti and Campi (2017): a row's cost, inflated by its leverage."""

import math

from streamcov.engine.kernels.fit import Fit, residual
from streamcov.engine.kernels.jit import Floats, kernel

# The paper's conditions are strict, so a leverage within rounding of its limit must fail them.
STRICTLY = 1 - 1e-9
QBAR_LIMIT = STRICTLY / 7  # γ < 1/6
QTILDE_LIMIT = STRICTLY * (math.sqrt(2) - 1)  # γ < 1/√2


@kernel
def gamma(leverage: float) -> float:
    return leverage / (1 - leverage)


@kernel
def qbar(cost: float, leverage: float) -> float:
    """Equation 3."""
    return cost * (1 + 6 * gamma(leverage)) if leverage < QBAR_LIMIT else math.inf


@kernel
def qtilde(cost: float, leverage: float, largest: float) -> float:
    """Equation 15. `largest` is the observation's greatest leverage; a single row has only one."""
    w = 1 + (4 + 2 * gamma(largest)) * gamma(leverage)
    return cost * (2 * w / (2 - w * leverage)) if largest < QTILDE_LIMIT else math.inf


@kernel
def row_costs(fit: Fit, tilde: bool, modified: Floats) -> None:
    """The modified costs when each observation is one row of features."""
    leverage, targets = fit.gram.leverage, len(fit.residuals)
    for target in range(1, targets):
        for i in range(len(modified)):
            modified[i] = residual(fit, target, i) ** 2 + (modified[i] if target > 1 else 0.0)
    for i in range(len(modified)):
        cost = residual(fit, 0, i) ** 2 + (modified[i] if targets > 1 else 0.0)
        modified[i] = qtilde(cost, leverage[i], leverage[i]) if tilde else qbar(cost, leverage[i])
