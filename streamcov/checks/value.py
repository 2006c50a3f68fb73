"""`value`: a reading is outside the range of the earlier ones."""

from streamcov.checks.shapes.check import BandCheck
from streamcov.checks.shapes.recent import Recent
from streamcov.engine.kernels.jit import kernel


@kernel
def statistic(recent: Recent) -> tuple[float, float]:
    return recent.value, 0.0


CHECK = BandCheck(
    name="value",
    code=2,
    sentence="was {observed}, outside its usual range, where about {expected} was expected",
    statistic=statistic,
)
