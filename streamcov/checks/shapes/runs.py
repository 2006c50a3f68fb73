"""A run of rows, which is what a raw check counts.

A run is an outage once it is far longer than the runs before it. So a coarse sensor is not stuck,
and one that reports seldom is not dead.
"""

from typing import Any, NamedTuple

import numpy as np

from streamcov.engine.kernels.jit import kernel

FACTOR, SHORTEST = 4, 10  # an outage is over 4 times the second longest run, and over 10 rows
RUN = np.dtype([("rows", "i8"), ("longest", "i8"), ("second", "i8"), ("alerts", "i8")])


class Reading(NamedTuple):
    """One column of one record, before any transform."""

    is_gap: bool
    is_new: bool  # whether its value differs from the last
    changes: int  # of the column's value so far
    is_target: bool
    is_at_rest: bool  # it once kept this value, with no alert, for more rows than it has moved


@kernel
def limit_of(run: Any) -> int:
    """Return the length past which a run is an outage."""
    return int(max(FACTOR * run.second, SHORTEST))


@kernel
def end_run(run: Any) -> None:
    """An outage only doubles the usual length, so the next is found, and a habit is learnt."""
    run.second = (
        max(2 * run.second, 2) if run.alerts else max(run.second, min(run.longest, run.rows))
    )
    run.longest = max(run.longest, run.second if run.alerts else run.rows)
    run.rows = run.alerts = 0
