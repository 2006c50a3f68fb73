"""`missing`: a column has had no value for far longer than it usually goes without."""

from typing import Any

from streamcov.checks.shapes.check import RawCheck
from streamcov.checks.shapes.runs import Reading, end_run
from streamcov.engine.kernels.jit import kernel


@kernel
def follow(run: Any, reading: Reading) -> bool:
    if reading.is_gap:
        run.rows += 1
    else:
        end_run(run)
    return reading.is_gap


CHECK = RawCheck(
    name="missing",
    code=8,
    sentence="had no value for {rows} rows, where {last} was expected",
    follow=follow,
    saved_as="empty",
)
