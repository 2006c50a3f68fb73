"""`level`: the mean of the last 12 readings is unusual."""

import math

from streamcov.checks.shapes.check import BandCheck
from streamcov.checks.shapes.recent import MEAN_OF, Recent, mean
from streamcov.engine.kernels.jit import kernel


@kernel
def statistic(recent: Recent) -> tuple[float, float]:
    return mean(recent.value, recent.earlier) if recent.seen + 1 >= MEAN_OF else math.nan, 0.0


CHECK = BandCheck(
    name="level",
    code=4,
    sentence="averaged {observed} over {overlap} rows, where about {expected} was expected",
    statistic=statistic,
    overlap=MEAN_OF,
)
