"""The paper's monitor: judge an arrival against the window, then let it in.

A stream has one of these, or several if it is watched by a committee.
"""

import math
from typing import NamedTuple

from streamcov.core.statuses import ALERT, BLIND, OK, SKIPPED, WARMUP
from streamcov.engine.kernels.blocks import Blocks, block_costs
from streamcov.engine.kernels.conformal import Conformal, conformal_standing
from streamcov.engine.kernels.fit import Regression, measure, slide
from streamcov.engine.kernels.gram import sweep
from streamcov.engine.kernels.jit import Flags, Floats, kernel
from streamcov.engine.kernels.joint import (
    Joint,
    admit_arrival,
    joint_standing,
    rebuild_joint,
    slide_joint,
)
from streamcov.engine.kernels.lazy.search import lazy_standing
from streamcov.engine.kernels.lazy.state import Lazy
from streamcov.engine.kernels.lazy.upkeep import after_slide, before_slide, follow
from streamcov.engine.kernels.pinned import Repeated
from streamcov.engine.kernels.ranks import (
    Ranks,
    alerting_ranks,
    count_at_least,
    largest,
    sort_once,
    with_ties_covered,
)
from streamcov.engine.kernels.rebuild import rebuild
from streamcov.engine.kernels.ridge import Ridge, rebuild_ridge, ridge_costs, slide_ridge
from streamcov.engine.kernels.rules import row_costs, separate_costs
from streamcov.engine.kernels.vectors import clear
from streamcov.engine.kernels.window import (
    forget,
    is_complete,
    is_full,
    is_warming_up,
    length,
    stage,
)


class Options(NamedTuple):
    """What all members have in common."""

    levels: Floats
    tails: Floats  # of the quantiles, as `conformal` takes them
    alpha: float
    adapt: float
    tilde: bool
    conformal: bool  # whether the knots decide, and do not only give quantiles
    frozen: bool
    early: bool


class Member(NamedTuple):
    """The state of one monitor. Code for a field that is None is not compiled."""

    regressions: Repeated[Regression]  # one, or with separate fits one for each target
    ranks: Ranks
    alpha: Floats  # as `adapt` has moved it
    ridge: Ridge | None
    blocks: Blocks | None
    separate: bool | None
    joint: Joint | None
    lazy: Lazy | None
    conformal: Conformal | None


class Judgement(NamedTuple):
    status: int
    cost: float
    threshold: float
    p_value: float
    missed: int  # levels whose threshold did not cover it


@kernel
def place(
    member: Member, x: Floats, y: Floats, absent: Flags, prediction: Floats
) -> tuple[float, bool, bool, bool]:
    """Stage an arrival, which is indexed [fit, row, column], and measure its cost.

    Also returns whether it is usable, whether there is a fit, and whether the fit can judge it.
    `absent` is empty, or marks the separate fits that have no part in the cost.
    """
    cost, usable, fitted, sees = 0.0, True, True, True
    for j in range(len(member.regressions)):
        window, fit = member.regressions[j].window, member.regressions[j].fit
        usable &= stage(window, x[j], y[j])
        fitted &= window.rebuilt[0] > 0
        if usable and window.rebuilt[0]:
            fit_cost = measure(fit, window, prediction[j])
            if len(absent) and absent[j]:
                prediction[j, 0, 0] = math.nan
            else:
                cost += fit_cost
                sees &= fit.inside[0] and not fit.swamped[0]
    return cost, usable, fitted, sees


@kernel
def judge(
    member: Member, options: Options, x: Floats, y: Floats, absent: Flags, prediction: Floats
) -> Judgement:
    """Stage an arrival, and find its verdict."""
    cost, usable, fitted, sees = place(member, x, y, absent, prediction)
    if not fitted:
        member.alpha[0] = options.alpha
    if not (usable and fitted):
        return unjudged(WARMUP if usable else SKIPPED)

    size = length(member.regressions[0].window)
    rank = alerting_ranks(member.alpha[0], size)
    if options.early:
        rank = max(rank, 1)
    ways = member.joint, member.lazy, member.conformal
    cost, threshold, at_least = standing(
        member, *ways, options, cost, sees, rank, absent, prediction
    )
    status = ALERT if at_least < rank else BLIND if threshold == math.inf else OK
    missed, below = 0, (size - at_least) / (size + 1)
    for level in options.levels:
        missed += below >= level
    return Judgement(status, cost, threshold, (1 + at_least) / (size + 1), missed)


@kernel
def standing(
    member: Member,
    joint: Joint | None,
    lazy: Lazy | None,
    conformal: Conformal | None,
    options: Options,
    cost: float,
    sees: bool,
    rank: int,
    absent: Flags,
    prediction: Floats,
) -> tuple[float, float, int]:
    """Return the cost, its threshold, and how many modified costs are at least as high."""
    regression, ranks = member.regressions[0], member.ranks
    size, is_frozen = length(regression.window), options.frozen and is_complete(regression.window)
    if joint is not None:
        if not regression.fit.swamped[0]:
            return joint_standing(joint, regression, is_frozen, ranks, rank, absent, prediction[0])
        prediction[:] = math.nan
    elif sees:
        if conformal is not None:
            found = conformal_standing(
                conformal, member.regressions, options.tails, rank, absent, prediction
            )
            if options.conformal:
                return found
        if lazy is not None and lazy.is_on[0]:
            return lazy_standing(
                lazy, member.regressions, member.separate, options.tilde, cost, rank
            )
        if is_frozen:
            sort_once(ranks, size)
        threshold = largest(ranks, size, rank)
        cost = with_ties_covered(cost, threshold)
        return cost, threshold, count_at_least(ranks, size, cost)
    # Nothing can be said, so p is 1, which alerts only if `adapt` has raised alpha to 1.
    return math.nan, math.inf if rank <= size else -math.inf, size


@kernel
def unjudged(status: int) -> Judgement:
    return Judgement(status, math.nan, math.nan, math.nan, 0)


@kernel
def adapt(member: Member, options: Options, alerted: bool) -> None:
    """Step alpha as Gibbs and Candès (2021) do. Their bound needs it free to leave [0, 1]."""
    member.alpha[0] += options.adapt * (options.alpha - alerted)


@kernel
def learn(member: Member, options: Options, is_whole: bool, is_needed: bool) -> None:
    """Let the staged arrival in. The modified costs follow, if the next verdict `is_needed`.

    A row that is not whole is only counted, so that a frozen window ends where its user meant.
    """
    first = member.regressions[0].window
    if is_complete(first) and (options.frozen or not is_whole):
        return
    first.passed[0] += not is_whole
    updated = is_whole or first.rebuilt[0] > 0
    for j in range(len(member.regressions) if is_whole else 0):
        updated &= update(
            member.regressions[j], member.ranks, member.ridge, member.joint, member.lazy
        )
    if is_warming_up(first):
        return
    # A rebuild moves the rows to other slots, and a row must have the same slot in every fit.
    is_rebuilt = not updated or is_full(first)
    for j in range(len(member.regressions) if is_rebuilt else 0):
        refit(member.regressions[j], member.ridge, member.joint)
    is_lazy = follow(member.lazy, member.regressions, options.alpha, is_whole, is_rebuilt)
    if is_needed and not (is_lazy or options.conformal):
        modify_costs(
            member, member.ridge, member.blocks, member.separate, member.joint, options.tilde
        )


@kernel
def restart(member: Member, rows: int) -> None:
    """Empty the window. It is fitted again as soon as it has so many rows."""
    for j in range(len(member.regressions)):
        window = member.regressions[j].window
        window.stored[0] = window.passed[0] = window.rebuilt[0] = 0
        member.regressions[j].fit.inside[0] = 0
    member.regressions[0].window.resume_at[0] = rows
    clear(member.ranks.modified)


@kernel
def update(
    regression: Regression,
    ranks: Ranks,
    ridge: Ridge | None,
    joint: Joint | None,
    lazy: Lazy | None,
) -> bool:
    """Store the staged arrival. False if the fit could not soundly follow by an update."""
    window, fit = regression.window, regression.fit
    # The ridge penalty grows with the window, which is no rank-one change.
    updated = fit.inside[0] > 0 and not (fit.ridge and length(window) < window.size)
    for row in range(window.height):
        slot = window.stored[0] % window.size * window.height + row
        if joint is not None and updated:
            admit_arrival(joint, fit, ranks)
        if lazy is not None and lazy.is_on[0] and updated:
            slot = before_slide(lazy, fit, window, slot)
        updated = updated and slide(fit, window, row, slot)
        if joint is not None and updated:
            slide_joint(joint, fit, slot)
        if lazy is not None and lazy.is_on[0] and updated:
            after_slide(lazy, fit, slot)
        elif joint is None and updated:
            sweep(fit.gram, fit.columns, fit.residuals, fit.steps, fit.gram.leverage)
        if ridge is not None and updated:
            slide_ridge(ridge, fit, slot)
    window.stored[0] += 1
    return updated


@kernel
def refit(regression: Regression, ridge: Ridge | None, joint: Joint | None) -> None:
    window, fit = regression.window, regression.fit
    forget(window)
    rebuild(fit, window)
    if ridge is not None:
        rebuild_ridge(ridge, fit, length(window))
    if joint is not None:
        rebuild_joint(joint, fit)


@kernel
def modify_costs(
    member: Member,
    ridge: Ridge | None,
    blocks: Blocks | None,
    separate: bool | None,
    joint: Joint | None,
    tilde: bool,
) -> None:
    fit, size = member.regressions[0].fit, length(member.regressions[0].window)
    if joint is not None:  # its modified costs depend on the arrival
        return
    member.ranks.is_sorted[0] = 0
    if blocks is not None:
        block_costs(blocks, fit, size, tilde, member.ranks.modified)
    elif ridge is not None:
        ridge_costs(ridge, fit, size, member.ranks.modified)
    elif separate is not None:
        separate_costs(member.regressions, tilde, member.ranks.modified)
    else:
        row_costs(fit, tilde, member.ranks.modified)
