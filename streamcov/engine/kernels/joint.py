"""The joint rule: an arrival alerts when its leverage is among the highest of the N + 1.

The whole row z = (1, x, y) is the features of a fit with no target, so P = (ZᵀZ)⁻¹. With the
arrival added to the window, and b = zᵀPz,

    h = b/(1 + b)        hᵢ′ = hᵢ − (zᵢᵀPz)²/(1 + b)        p = (1 + #{hᵢ′ ≥ h})/(N + 1).

So judging is the first half of an exchange. The second half, the removal, waits in `u_out` and
shares the next arrival's sweep, so that the rows are read once an arrival, as under `qbar`.
"""

import math
from typing import NamedTuple, Self

from streamcov.engine.kernels.blame import (
    Blame,
    explain,
    is_absent,
    rebuild_blame,
    recover,
    slide_blame,
)
from streamcov.engine.kernels.fit import Regression, WindowFit, measure
from streamcov.engine.kernels.gram import Gram, sherman_morrison, sweep
from streamcov.engine.kernels.jit import Flags, Floats, Integers, cell, kernel, shared_kernel
from streamcov.engine.kernels.lanes import padded
from streamcov.engine.kernels.ranks import Ranks, count_at_least, largest
from streamcov.engine.kernels.rules import STRICTLY
from streamcov.engine.kernels.vectors import clear, combine, copy, dot, multiply
from streamcov.engine.kernels.window import length

HUGE = 1e200  # a b or a weight that counts as infinite, and is still far from overflow
LOST = 1e-12  # of a column's precision, which is then only rounding


class Joint(NamedTuple):
    blame: Blame
    partial: Gram  # of the columns that the arrival has, if it lacks some
    partial_blame: Blame
    swept: Floats  # the arrival whose hᵢ′ are the modified costs; NaN if there is none
    rows: Floats  # [slot, column] of a frozen window, so that one row is quick to read
    has_rows: Integers
    holder: Integers  # see `Ranks`

    @classmethod
    def empty(cls, fit: WindowFit, frozen_rows: int, targets: int, lagged: int) -> Self:
        width = len(fit.columns)
        blame = Blame.empty(width, targets, lagged)
        return cls(
            blame, fit.gram, blame, padded(width), padded(frozen_rows, width), cell(), cell()
        )


@shared_kernel
def joint_standing(
    joint: Joint,
    regression: Regression,
    is_frozen: bool,
    ranks: Ranks,
    rank: int,
    absent: Flags,
    into: Floats,
) -> tuple[float, float, int]:
    """Return the measured arrival's cost N·b, its threshold, and how many hᵢ′ reach its h.

    Its explanation is written `into` an array. The `absent` targets have no part in any of it.
    """
    window, fit, size = regression.window, regression.fit, length(regression.window)
    is_whole = not leave_out(joint, regression, absent)
    gram, blame = (fit.gram, joint.blame) if is_whole else (joint.partial, joint.partial_blame)
    b = distance(gram, fit)
    if not (explain(blame, gram, fit, window, absent, into) and b < HUGE):
        b = math.inf
    h = add_arrival(gram, b)
    if is_frozen:
        copy_rows(joint, fit, size)
        visit(joint, gram, ranks, size, h, rank)
    else:
        sweep(gram, fit.columns, fit.residuals, fit.steps, ranks.modified)
    copy(joint.swept, fit.entering[0])
    if not is_whole or b == math.inf:
        joint.swept[0] = math.nan

    t = largest(ranks, size, rank)
    threshold = math.inf if t >= STRICTLY else size * t / (1 - t) if t > -math.inf else t
    tie = STRICTLY * h  # a tie is covered, whichever way it was rounded
    cost = min(size * b, threshold) if t >= tie else size * b
    return cost, threshold, count_at_least(ranks, size, tie)


@kernel
def distance(gram: Gram, fit: WindowFit) -> float:
    """Return the measured arrival's b = zᵀPz, and leave Pz in `u_in`."""
    combine(gram.inverse, fit.entering[0], gram.u_in)
    return dot(fit.entering[0], gram.u_in)


@kernel
def add_arrival(gram: Gram, b: float) -> float:
    """Scale Pz for a `sweep`, and return h. A row outside the span moves no other's leverage."""
    if b == math.inf:
        clear(gram.u_in)
        return 1.0
    multiply(gram.u_in, math.sqrt(1 / (1 + b)))
    return b / (1 + b)


@kernel
def visit(joint: Joint, gram: Gram, ranks: Ranks, size: int, h: float, rank: int) -> None:
    """Sweep a frozen window, reading only the rows that can change the verdict.

    By Cauchy–Schwarz, hᵢ(1 − h) ≤ hᵢ′ ≤ hᵢ. Where that settles on which side of h a row lies, and
    on which side of the threshold, hᵢ stands in for hᵢ′.
    """
    leverage, shrink = gram.leverage, STRICTLY * (1 - h)
    top = largest(Ranks(leverage, joint.holder, ranks.is_sorted), size, rank)
    copy(ranks.modified, leverage)
    for i in range(size):
        most, least = leverage[i], leverage[i] * shrink
        if ((least <= h) & (most >= STRICTLY * h)) | ((least <= top) & (most >= top * shrink)):
            ranks.modified[i] -= dot(joint.rows[i], gram.u_in) ** 2


@kernel
def leave_out(joint: Joint, regression: Regression, absent: Flags) -> bool:
    """Make `partial` what P and the hᵢ would be without the absent targets. False if none is.

    Dropping a column is adding a row of infinite weight that has only that column.
    """
    window, fit, basis = regression.window, regression.fit, regression.fit.basis
    gram, blame, axis = joint.partial, joint.partial_blame, joint.swept
    if not (len(absent) and absent.any()):
        return False
    for j in range(len(gram.inverse)):
        copy(gram.inverse[j], fit.gram.inverse[j])
    copy(blame.precision, joint.blame.precision)
    if recover(blame, fit, window, absent):
        measure(fit, window, fit.steps)
    copy(gram.leverage, fit.gram.leverage)
    copy(gram.u_out, fit.gram.u_out)
    for j in range(window.intercept, len(fit.columns)):
        is_left = blame.precision[j] > LOST * joint.blame.precision[j]
        if is_left and is_absent(blame, window, absent, j):
            for k in range(len(fit.columns)):
                axis[k] = basis.scale[k] * ((j == k) - basis.loadings[k, j])
            multiply(axis, 1 / math.sqrt(blame.precision[j]))
            _, gain = sherman_morrison(gram.inverse, axis, HUGE, gram.u_in)
            multiply(gram.u_in, math.sqrt(gain))
            sweep(gram, fit.columns, fit.residuals, fit.steps, gram.leverage)
            clear(gram.u_out)
            slide_blame(blame, gram, basis)
    return True


@kernel
def admit_arrival(joint: Joint, fit: WindowFit, ranks: Ranks) -> None:
    """Make the hᵢ′ the leverages before a `slide`. Sweep again if another row was judged last."""
    is_swept = True
    for j in range(len(fit.columns)):
        is_swept &= joint.swept[j] == fit.entering[0, j]
    if not is_swept:
        add_arrival(fit.gram, distance(fit.gram, fit))
        sweep(fit.gram, fit.columns, fit.residuals, fit.steps, ranks.modified)
    copy(fit.gram.leverage, ranks.modified)


@kernel
def slide_joint(joint: Joint, fit: WindowFit, slot: int) -> None:
    """Update the leverage and blame after a `slide`, which has left b in the arrival's slot."""
    fit.gram.leverage[slot] /= 1 + fit.gram.leverage[slot]
    joint.swept[0] = math.nan
    slide_blame(joint.blame, fit.gram, fit.basis)


@kernel
def rebuild_joint(joint: Joint, fit: WindowFit) -> None:
    clear(fit.gram.u_out)
    joint.swept[0], joint.has_rows[0] = math.nan, 0
    rebuild_blame(joint.blame, fit.basis)


@kernel
def copy_rows(joint: Joint, fit: WindowFit, size: int) -> None:
    for i in range(0 if joint.has_rows[0] else size):
        for j in range(len(fit.columns)):
            joint.rows[i, j] = fit.columns[j, i]
    joint.has_rows[0] = 1
