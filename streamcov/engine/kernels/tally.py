"""What the verdicts so far add up to: coverage at each level, and the alpha now in force."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel

RECENT = 1000


class Tally(NamedTuple):
    levels: Floats  # ascending, so a verdict is summed up by how many of them it missed
    histogram: Integers  # verdicts by levels missed
    recent: NDArray[np.uint16]  # levels missed by the last verdicts, as a ring
    alpha: float
    adapt: float
    in_force: Floats  # alpha as `adapt` has moved it
    judged: Integers

    @classmethod
    def empty(cls, levels: tuple[float, ...], alpha: float, adapt: float) -> Self:
        counts = np.zeros(len(levels) + 1, np.int64), np.zeros(RECENT, np.uint16)
        return cls(np.array(levels), *counts, alpha, adapt, cell(alpha), cell(0))


@kernel
def record(tally: Tally, standing: float, alerted: bool) -> None:
    """Count a verdict. `standing` is the number of modified costs below its cost, over N + 1."""
    missed = 0
    for level in tally.levels:
        missed += standing >= level
    count(tally, missed)
    # Gibbs and Candès (2021). Their bound needs alpha to be free to leave [0, 1].
    tally.in_force[0] += tally.adapt * (tally.alpha - alerted)


@kernel
def count(tally: Tally, missed: int) -> None:
    tally.histogram[missed] += 1
    tally.recent[tally.judged[0] % RECENT] = missed
    tally.judged[0] += 1


def count_many(tally: Tally, missed: Integers) -> None:
    tally.histogram[:] += np.bincount(missed, minlength=len(tally.histogram))
    tally.judged[0] += len(missed)
    last = missed[-RECENT:]
    tally.recent[np.arange(tally.judged[0] - len(last), tally.judged[0]) % RECENT] = last


def coverage(tally: Tally) -> Iterator[tuple[float, int, float, float]]:
    """Each level, the arrivals that it covered, and their share of all and of the recent ones."""
    judged = int(tally.judged[0])
    recent = np.bincount(tally.recent[:judged], minlength=len(tally.histogram))
    covered = tally.histogram.cumsum().tolist(), recent.cumsum().tolist()
    for level, ever, lately in zip(tally.levels.tolist(), *covered, strict=False):
        shares = (ever / judged, lately / min(judged, RECENT)) if judged else (np.nan, np.nan)
        yield level, ever, *shares
