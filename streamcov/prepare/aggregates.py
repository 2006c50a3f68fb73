"""One column's part in a span: its values are combined, and one that has none may keep its last.

A label that is sent only when it changes keeps its value for as long as its silences usually last,
and then some. After that it has died.
"""

import math
from typing import Any, NamedTuple, get_args

import numpy as np

from streamcov.config.model import Aggregate
from streamcov.engine.kernels.jit import kernel

MEAN, LAST, SUM, MIN, MAX, COUNT, TIME_MEAN = range(len(get_args(Aggregate)))
SHORTEST_HOLD, PATIENCE = 30, 4  # rows; and times the label's second longest silence
FEWEST = 20  # rows with a record, before which a label's silences are not known
SPARSE = 0.1  # a label that is absent from a smaller share of the rows is due in every one
FOR_GOOD = 2**62

# A column's aggregate in the open span. `holds` counts down the rows for which `held`, its last
# aggregate, may still stand in. Stores keep these fields.
CELL = np.dtype([("count", "i8"), ("value", "f8"), ("time", "f8"), ("holds", "i8"), ("held", "f8")])
TAG = np.dtype(  # what is known of a column from span to span
    [
        *(("latest", "f8"), ("at", "f8")),  # its latest value, and the time of that
        ("last_running", "f8"),  # the latest value that it had while its stream was not at rest
        *(("origin", "f8"), ("seconds", "f8")),  # of a time mean: its first value, and its weight
        ("previous", "f8"),  # the value before the latest
        *(("records", "i8"), ("present", "i8"), ("absent", "i8")),  # the last two count rows
        *(("silence", "i8"), ("longest", "i8"), ("runner_up", "i8")),  # silences, in rows
        ("is_heard", "?"),  # in this span
        ("is_waiting", "?"),  # whether `latest` has yet to be combined, or left out
        ("is_reading", "?"),  # false for a switch, which has only ever gone between two values
    ],
    align=True,
)


class Rules(NamedTuple):
    width: float  # of a span, in seconds; zero with no `every`
    aggregate: int
    is_pivot: bool
    carries_on: bool  # whether a value stands until the next
    marks_gaps: bool  # for the check missing
    has_when: bool  # if so, that is the last column


@kernel
def hear(tag: Any, value: float, time: float) -> None:
    tag.is_reading |= tag.records > 0 and value == tag.latest
    tag.is_reading |= tag.records > 1 and value != tag.previous
    tag.previous, tag.latest, tag.at = tag.latest, value, time
    tag.records, tag.is_heard, tag.is_waiting = tag.records + 1, True, True


@kernel
def combine(cell: Any, aggregate: int, value: float, time: float) -> None:
    if aggregate == TIME_MEAN:
        return
    if not cell.count or (aggregate == LAST and time >= cell.time):
        cell.value, cell.time = value, time
    elif aggregate in (MEAN, SUM):
        cell.value += value
    elif aggregate in (MIN, MAX):
        cell.value = min(cell.value, value) if aggregate == MIN else max(cell.value, value)
    cell.count += 1


@kernel
def stand(cell: Any, tag: Any, aggregate: int, seconds: float) -> None:
    """Weigh the latest value by these seconds. It sums offsets, so a constant stays exact."""
    tag.last_running = tag.latest
    if aggregate == TIME_MEAN and tag.records and seconds > 0:
        if not cell.count:
            tag.origin, tag.seconds, cell.value = tag.latest, 0.0, 0.0
        cell.value += (tag.latest - tag.origin) * seconds
        cell.count, tag.seconds = cell.count + 1, tag.seconds + seconds


@kernel
def end_span(cell: Any, tag: Any, least: int, is_due: bool) -> bool:
    """Note whether the column had a record in the span, and return whether it is still alive.

    It lives for at least `least` silent rows. A row is not counted unless a value `is_due` in it.
    """
    if tag.is_heard or (cell.count and not tag.records):  # a store of version 0.2 has only cells
        if tag.silence > tag.runner_up:
            tag.runner_up = min(tag.silence, tag.longest)
            tag.longest = max(tag.silence, tag.longest)
        tag.present, tag.silence, tag.is_heard = tag.present + 1, 0, False
        cell.holds = _hold(tag, least)
        return True
    if not is_due:
        return bool(cell.holds > 0)
    tag.absent, tag.silence = tag.absent + (tag.records > 0), tag.silence + (tag.records > 0)
    cell.holds -= 1
    return bool(cell.holds >= 0)


@kernel
def _hold(tag: Any, least: int) -> int:
    if tag.present < FEWEST or (tag.records and not tag.is_reading):
        return FOR_GOOD
    is_sparse = tag.absent >= SPARSE * (tag.absent + tag.present)
    return int(max(least, PATIENCE * tag.runner_up * (is_sparse or least > 0)))


@kernel
def result(cell: Any, tag: Any, rules: Rules, is_alive: bool) -> float:
    """Return the column's value for the span that ends, or NaN if it has none."""
    aggregate, count = rules.aggregate, cell.count
    if aggregate == COUNT:
        return float(count)
    if count and (is_alive or aggregate != TIME_MEAN):
        cell.held = cell.value / count if aggregate == MEAN else cell.value
        return float(tag.origin + cell.value / tag.seconds if aggregate == TIME_MEAN else cell.held)
    if aggregate == SUM and rules.is_pivot:
        return 0.0
    if not (rules.carries_on and is_alive):
        return math.nan
    return float(tag.last_running if rules.has_when or aggregate == TIME_MEAN else cell.held)
