"""Equation 3 under a ridge penalty, in O(Nd) an arrival.

Ridge is least squares once every observation has the extra rows √λ·D with target 0. With
A = XᵀX + NλD, Kᵢ = xᵢxᵢᵀ + λD and g = xᵢrᵢ − λDβ̂, equation 3 becomes

    q̄ᵢ = ‖rᵢ‖² + 6·Σ gᵀ(A − Kᵢ)⁻¹g,   finite when A − 7Kᵢ is positive definite.

Both matrices are a rank-one step from one that all rows share: A − λD and A − 7λD.
"""

import math
from typing import NamedTuple, Self

from streamcov.engine.kernels.fit import WindowFit, denoised, penalty_slot
from streamcov.engine.kernels.gram import Gram, exchange, sherman_morrison, sweep
from streamcov.engine.kernels.jit import Floats, kernel
from streamcov.engine.kernels.lanes import padded
from streamcov.engine.kernels.rules import QBAR_LIMIT
from streamcov.engine.kernels.vectors import add_multiple, clear, combine, dot


class Ridge(NamedTuple):
    less_one: Gram  # of A − λD
    less_seven: Gram  # of A − 7λD
    row: Floats
    along: Floats

    @classmethod
    def empty(cls, fit: WindowFit) -> Self:
        width, slots = len(fit.columns), len(fit.gram.leverage)
        grams = Gram.empty(width, slots), Gram.empty(width, slots)
        return cls(*grams, padded(width), padded(slots))


@kernel
def rebuild_ridge(ridge: Ridge, fit: WindowFit, size: int) -> None:
    """Derive both matrices from a fresh fit, by taking shares of its penalty rows back out."""
    width = len(fit.columns)
    for gram, shares in ((ridge.less_one, 1), (ridge.less_seven, 7)):
        for j in range(width):
            clear(gram.inverse[j])
            gram.inverse[j, j] = 1.0
        clear(gram.leverage)
        add_multiple(gram.leverage, 1.0, fit.gram.leverage)
        for feature in range(width):
            for j in range(width):
                ridge.row[j] = fit.columns[j, penalty_slot(fit, feature)]
            _, gain = sherman_morrison(gram.inverse, ridge.row, -shares / size, gram.u_out)
            combine(fit.columns, gram.u_out, ridge.along)
            for i in range(len(gram.leverage)):
                gram.leverage[i] -= gain * ridge.along[i] ** 2


@kernel
def slide_ridge(ridge: Ridge, fit: WindowFit, slot: int) -> None:
    """Update both matrices by the step that `fit` has just taken."""
    for gram in (ridge.less_one, ridge.less_seven):
        exchange(gram, slot, fit.entering[0], fit.leaving)
        sweep(gram, fit.columns, fit.residuals, fit.steps[:0], gram.leverage)


@kernel
def ridge_costs(ridge: Ridge, fit: WindowFit, size: int, modified: Floats) -> None:
    width, shared, pull = len(fit.columns), ridge.less_one, ridge.row
    for i in range(size):
        # With seven rows or fewer, A − 7λD is not known to be positive definite.
        modified[i] = 0.0 if size > 7 and ridge.less_seven.leverage[i] < QBAR_LIMIT else math.inf
    if size <= 7:
        return
    for target in range(len(fit.residuals)):
        clear(pull)  # λDβ̂, read off the residuals of the penalty rows
        for feature in range(width):
            slot = penalty_slot(fit, feature)
            for j in range(width):
                pull[j] -= fit.columns[j, slot] * fit.residuals[target, slot] / size
        combine(shared.inverse, pull, shared.u_out)
        combine(fit.columns, shared.u_out, ridge.along)
        common = dot(pull, shared.u_out)
        for i in range(size):
            r = denoised(fit, target, fit.residuals[target, i])
            h, along = shared.leverage[i], ridge.along[i]
            form = r * r * h - 2 * r * along + common + (r * h - along) ** 2 / (1 - h)
            modified[i] += r * r + 6 * max(form, 0.0) if h < QBAR_LIMIT else math.inf
