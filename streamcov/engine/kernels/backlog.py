"""The judged rows that are not in the window: `delay`, `reject_above` and `relearn_after`."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.jit import Flags, Floats, Integers, cell, kernel
from streamcov.engine.kernels.member import Member, place, restart

# What becomes of a row. Only a gate discards one, and that is then not kept for relearning either.
LEARN, WITHHOLD, RELEARN, DISCARD = range(4)
PATIENCE = 10  # a threshold of zero rejects at most one in so many of a window's rows


class Ring(NamedTuple):
    """A ring buffer of the latest arrivals."""

    xs: Floats
    ys: Floats
    added: Integers  # so far

    @classmethod
    def empty(cls, size: int, x: tuple[int, ...], y: tuple[int, ...]) -> Self:
        return cls(np.zeros((size, *x)), np.zeros((size, *y)), cell())


class Backlog(NamedTuple):
    delayed: Ring  # one more than `delay`
    withheld: Ring  # the latest run of rows that were not learnt
    unlearnt: Integers  # all such rows so far
    against_zero: Integers  # rows rejected by a threshold of zero
    lenient: Integers  # arrivals to come, of which none is rejected
    prediction: Floats  # of a row as it enters, which nobody reads
    window: int
    reject_above: float
    relearn_after: int  # zero for never

    @property
    def rings(self) -> tuple[Ring, Ring]:
        return self.delayed, self.withheld

    @property
    def counters(self) -> tuple[Integers, ...]:
        return self.unlearnt, self.against_zero, self.lenient

    @classmethod
    def empty(
        cls,
        window: int,
        delay: int,
        reject_above: float | None,
        relearn_after: int | None,
        x: tuple[int, ...],
        y: tuple[int, ...],
    ) -> Self:
        return cls(
            Ring.empty(delay + 1, x, y),
            Ring.empty(min(relearn_after or 1, window), x, y),
            *(cell(), cell(), cell(), np.zeros(y)),
            *(window, reject_above or math.inf, min(relearn_after or 0, 2**62)),
        )


@kernel
def screen(backlog: Backlog | None, cost: float, threshold: float) -> int:
    """Propose what to do with a judged row, by `reject_above` and `relearn_after`.

    Every change is infinitely far above a threshold of zero, so a stream that was flat could never
    learn to move. Once it has moved often, a whole window of rows is let in. Under the joint rule,
    a column that was flat does the same by its infinite cost. A stream that has woken for good is
    left to `relearn_after`, which also drops its flat past.
    """
    if backlog is None:
        return LEARN
    if backlog.lenient[0]:
        backlog.lenient[0] -= 1
        return LEARN
    if not (threshold >= 0 and cost > backlog.reject_above * threshold):
        return LEARN
    backlog.against_zero[0] += threshold == 0 or cost == math.inf
    will_relearn = backlog.relearn_after and 2 * backlog.withheld.added[0] > backlog.against_zero[0]
    if PATIENCE * backlog.against_zero[0] > backlog.window and not will_relearn:
        backlog.against_zero[0], backlog.lenient[0] = 0, backlog.window
    return RELEARN if 0 < backlog.relearn_after <= backlog.withheld.added[0] + 1 else WITHHOLD


@kernel
def admit(
    backlog: Backlog | None,
    learner: Member,
    x: Floats,
    y: Floats,
    nothing: Flags,
    is_judged: bool,
    decision: int,
) -> bool:
    """Carry out the decision on an arrival. Returns whether a row is now staged to be learnt."""
    if backlog is None:
        return is_judged and decision == LEARN
    if is_judged:
        put(backlog.delayed if decision == LEARN else backlog.withheld, x, y)
        backlog.unlearnt[0] += decision != LEARN
    if decision == WITHHOLD:
        return False
    run, backlog.withheld.added[0] = backlog.withheld.added[0], 0
    if decision == LEARN:
        rows, first = backlog.delayed, backlog.delayed.added[0] - len(backlog.delayed.ys)
        due = 1 if first >= 0 else 0
    elif 2 * run >= backlog.relearn_after:
        rows, backlog.delayed.added[0], backlog.against_zero[0] = backlog.withheld, 0, 0
        due = min(run, len(rows.ys))
        first = run - due
        restart(learner, due)
    else:  # a gate also counts rows that it held back during the warm-up, and those were learnt
        return False
    for n in range(due):
        for j in range(len(learner.regressions) if n else 0):  # keep the row staged before
            learner.regressions[j].window.stored[0] += 1
        slot = (first + n) % len(rows.ys)
        place(learner, rows.xs[slot], rows.ys[slot], nothing, backlog.prediction)
    return due > 0


@kernel
def put(rows: Ring, x: Floats, y: Floats) -> None:
    slot = rows.added[0] % len(rows.ys)
    slot_x, slot_y = rows.xs[slot], rows.ys[slot]
    for at in range(x.size):
        slot_x.flat[at] = x.flat[at]
    for at in range(y.size):
        slot_y.flat[at] = y.flat[at]
    rows.added[0] += 1
