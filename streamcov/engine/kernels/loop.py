"""The monitor's loop: judge each arrival against the window, then let it in."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.kernels.blocks import Blocks, block_costs
from streamcov.engine.kernels.fit import WindowFit, measure, slide
from streamcov.engine.kernels.jit import Floats, kernel, release_gil, take_gil
from streamcov.engine.kernels.ranks import Ranks, alerting_ranks, count_at_least, largest
from streamcov.engine.kernels.rebuild import rebuild
from streamcov.engine.kernels.ridge import Ridge, rebuild_ridge, ridge_costs, slide_ridge
from streamcov.engine.kernels.rules import row_costs
from streamcov.engine.kernels.tally import Tally, record
from streamcov.engine.kernels.window import Window, forget, is_full, length, stage
from streamcov.engine.results import Status

STATUSES: tuple[Status, ...] = ("warmup", "ok", "alert", "blind", "skipped")
WARMUP, OK, ALERT, BLIND, SKIPPED = range(len(STATUSES))
TIE = 1 + 1e-12  # a tie is covered, whichever way it was rounded
LONG = 1000  # arrivals in a call, from which other threads may run meanwhile


class State(NamedTuple):
    window: Window
    fit: WindowFit
    ranks: Ranks
    tally: Tally
    tilde: bool
    frozen: bool
    early: bool


class Results(NamedTuple):
    status: NDArray[np.int8]
    cost: Floats
    threshold: Floats
    p_value: Floats
    prediction: Floats

    @classmethod
    def empty(cls, ys: Floats) -> Self:
        numbers = np.empty(len(ys)), np.empty(len(ys)), np.empty(len(ys))
        return cls(np.empty(len(ys), np.int8), *numbers, np.empty(ys.shape))


def advance(
    state: State,
    ridge: Ridge | None,
    blocks: Blocks | None,
    xs: Floats,
    ys: Floats,
    results: Results,
    wait: int,
    every: int,
) -> None:
    """Take arrivals indexed [arrival, row, column]. Code for a None argument is not compiled.

    All are judged. Of the usable ones, it lets `wait` pass, and then learns one in `every`.
    """
    window = state.window
    thread = release_gil() if len(ys) >= LONG else 0
    for i in range(len(ys)):
        if not stage(window, xs[i], ys[i]):
            leave_unjudged(results, i, SKIPPED)
            continue
        inside, learning = False, wait == 0
        wait = (every if learning else wait) - 1
        if window.rebuilt[0]:
            inside = judge(state, results, i, learning)
        else:
            leave_unjudged(results, i, WARMUP)
        if learning and not (state.frozen and length(window) == window.size):
            learn(state, ridge, blocks, inside)
    if thread:
        take_gil(thread)


@kernel
def leave_unjudged(results: Results, i: int, status: int) -> None:
    results.status[i] = status
    results.cost[i] = results.threshold[i] = results.p_value[i] = math.nan
    for row in range(results.prediction.shape[1]):
        for target in range(results.prediction.shape[2]):
            results.prediction[i, row, target] = math.nan


@kernel
def judge(state: State, results: Results, i: int, counting: bool) -> bool:
    """Write the staged arrival's verdict. Returns whether it lies in the span of the window."""
    ranks, size = state.ranks, length(state.window)
    cost, inside = measure(state.fit, state.window, results.prediction[i])
    rank = alerting_ranks(state.tally.in_force[0], size)
    if state.early:
        rank = max(rank, 1)
    if inside and not state.fit.swamped[0]:
        threshold = largest(ranks, size, rank)
        if threshold < cost <= threshold * TIE:
            cost = threshold
        at_least = count_at_least(ranks, size, cost)
    else:  # nothing can be said, so p is 1, which alerts only if `adapt` has raised alpha to 1
        cost, threshold, at_least = math.nan, math.inf if rank <= size else -math.inf, size
    alerted = at_least < rank
    results.status[i] = ALERT if alerted else BLIND if threshold == math.inf else OK
    results.cost[i], results.threshold[i] = cost, threshold
    results.p_value[i] = (1 + at_least) / (size + 1)
    if counting:
        record(state.tally, (size - at_least) / (size + 1), alerted)
    return inside


@kernel
def learn(state: State, ridge: Ridge | None, blocks: Blocks | None, inside: bool) -> None:
    """Let the staged arrival in, by an update if that is sound and else by a rebuild."""
    window, fit, modified = state.window, state.fit, state.ranks.modified
    # The ridge penalty grows with the window, which is no rank-one change.
    updated = inside and not (fit.ridge and length(window) < window.size)
    for row in range(window.height):
        slot = window.stored[0] % window.size * window.height + row
        updated = updated and slide(fit, window, row, slot)
        if ridge is not None and updated:
            slide_ridge(ridge, fit, slot)
    window.stored[0] += 1
    size = length(window)
    if size < window.needed[0]:
        return
    if not updated or is_full(window):
        forget(window)
        rebuild(fit, window)
        if ridge is not None:
            rebuild_ridge(ridge, fit, size)

    if blocks is not None:
        block_costs(blocks, fit, size, state.tilde, modified)
    elif ridge is not None:
        ridge_costs(ridge, fit, size, modified)
    else:
        row_costs(fit, state.tilde, modified)
