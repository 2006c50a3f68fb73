"""`noise`: the mean size of the last 48 steps is unusual."""

import math

from streamcov.checks.shapes.check import BandCheck
from streamcov.checks.shapes.recent import KEPT, Recent
from streamcov.engine.kernels.jit import kernel


@kernel
def statistic(recent: Recent) -> tuple[float, float]:
    if recent.seen < KEPT:
        return math.nan, 0.0
    total = abs(recent.value - recent.earlier[0])
    for at in range(KEPT - 1):
        total += abs(recent.earlier[at] - recent.earlier[at + 1])
    return math.log(total / KEPT) if total else math.nan, 0.0  # no step at all is for `stuck`


CHECK = BandCheck(
    name="noise",
    code=6,
    sentence="moved by {observed} a row, where about {expected} was expected",
    statistic=statistic,
    overlap=KEPT,
    is_log_of_size=True,
)
