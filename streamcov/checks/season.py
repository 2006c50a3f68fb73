"""`season`: the mean of the last 12 readings is unusually far from the season's baseline."""

import math

from streamcov.checks.shapes.check import BandCheck
from streamcov.checks.shapes.recent import MEAN_OF, Recent, mean
from streamcov.engine.kernels.jit import kernel


@kernel
def statistic(recent: Recent) -> tuple[float, float]:
    if recent.seen + 1 < MEAN_OF:
        return math.nan, 0.0
    baseline = mean(recent.baseline, recent.baselines)
    return mean(recent.value, recent.earlier) - baseline, baseline


CHECK = BandCheck(
    name="season",
    code=5,
    sentence="averaged {observed} over {overlap} rows, where {expected} was expected at this time",
    statistic=statistic,
    overlap=MEAN_OF,
    includes_zero=True,  # a baseline that catches up with a shift is no new fault
)
