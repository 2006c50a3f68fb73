"""A target's recent values, from which the band checks make their statistics."""

from typing import NamedTuple

from streamcov.core.block import Floats
from streamcov.engine.kernels.jit import kernel

KEPT, MEDIAN_OF, MEAN_OF = 48, 24, 12  # rows; stores keep these lengths


class Recent(NamedTuple):
    value: float  # this row's, or its residual if the model has features; NaN if it has none
    baseline: float  # the season's, or zero
    seen: int  # earlier values since the start, or since a gap
    earlier: Floats  # the last KEPT, newest first
    ordered: Floats  # the last MEDIAN_OF, ascending
    baselines: Floats  # the last MEAN_OF, newest first


@kernel
def mean(latest: float, earlier: Floats) -> float:
    """Return the mean of the latest MEAN_OF values."""
    for at in range(MEAN_OF - 1):
        latest += earlier[at]
    return latest / MEAN_OF


@kernel
def remember(recent: Recent) -> None:
    """Make this row's value the newest of the earlier ones."""
    count = min(recent.seen, MEDIAN_OF)
    replace_in_order(recent.ordered, count, recent.earlier[MEDIAN_OF - 1], recent.value)
    _push(recent.earlier, recent.value)
    _push(recent.baselines, recent.baseline)


@kernel
def _push(newest_first: Floats, value: float) -> None:
    for at in range(len(newest_first) - 1, 0, -1):
        newest_first[at] = newest_first[at - 1]
    newest_first[0] = value


@kernel
def replace_in_order(ordered: Floats, count: int, old: float, new: float) -> None:
    """Put `new` among the first `count` values, and take out `old` if there is no room."""
    at = 0 if count == len(ordered) else count
    while at < count - 1 and ordered[at] != old:
        at += 1
    while at < count - 1 and ordered[at + 1] < new:
        ordered[at], at = ordered[at + 1], at + 1
    while at and ordered[at - 1] > new:
        ordered[at], at = ordered[at - 1], at - 1
    ordered[at] = new
