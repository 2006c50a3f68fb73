"""`spike`: a reading is unusually far from the median of the last 24."""

import math

from streamcov.checks.shapes.check import BandCheck
from streamcov.checks.shapes.recent import MEDIAN_OF, Recent
from streamcov.engine.kernels.jit import kernel


@kernel
def statistic(recent: Recent) -> tuple[float, float]:
    if recent.seen < MEDIAN_OF:
        return math.nan, 0.0
    median = (recent.ordered[MEDIAN_OF // 2 - 1] + recent.ordered[MEDIAN_OF // 2]) / 2
    return recent.value - median, median


CHECK = BandCheck(
    name="spike",
    code=3,
    sentence="jumped to {observed}, where about {expected} was expected",
    statistic=statistic,
    follows_shifts=True,
)
