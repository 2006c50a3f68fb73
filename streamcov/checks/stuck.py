"""`stuck`: a target has kept one value for far longer than it usually does."""

from typing import Any

from streamcov.checks.shapes.check import RawCheck
from streamcov.checks.shapes.runs import Reading, end_run
from streamcov.engine.kernels.jit import kernel

LIVELY = 20  # changes, before which a value that stays put is taken for a setting or a state


@kernel
def follow(run: Any, reading: Reading) -> bool:
    if reading.is_new:
        end_run(run)
    run.rows += not reading.is_gap
    is_lively = reading.is_target and reading.changes > LIVELY
    return is_lively and not (reading.is_gap or reading.is_at_rest)


CHECK = RawCheck(
    name="stuck",
    code=7,
    sentence="stayed at {observed} for {rows} rows, where a change was expected within {longest}",
    follow=follow,
    saved_as="equal",
)
