"""`every` and `pivot`: a stream's records become one row for each span, or for each time."""

import math
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from streamcov.config.durations import seconds_in
from streamcov.config.model import Aggregate
from streamcov.config.settings import Settings
from streamcov.core.block import GAP, LATE, NO_RECORD, STRAY, Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.records.zones import HOUR, from_wall_clock, wall_clock

MEAN, LAST, SUM, MIN, MAX = range(len(get_args(Aggregate)))
UNSTARTED, OPEN, CLOSED = range(3)
LONGEST_HOLD = 30  # rows for which a label with no record keeps its last value
MICRO = 1_000_000
_SPAN = np.dtype(
    [
        ("standing", "i8"),
        ("start", "f8"),
        ("latest", "f8"),
        ("records", "i8"),
        ("row", "i8"),
        ("before", "f8"),  # the start of the span before
    ]
)
_CELL = np.dtype(
    [("count", "i8"), ("value", "f8"), ("time", "f8"), ("holds", "i8"), ("held", "f8")]
)


class State(NamedTuple):
    spans: NDArray[Any]  # each key's newest
    cells: NDArray[Any]  # [key, target or feature]


class Rules(NamedTuple):
    width: float  # of a span, in seconds; zero with no `every`
    aggregate: int
    is_pivot: bool
    marks_gaps: bool  # for the check missing


class Records(NamedTuple):
    key: Integers
    row: Integers
    time: Floats
    start: Floats  # of its span
    clock: Floats
    lacks: NDArray[np.int32]
    bad: Flags
    values: Floats


class Made(NamedTuple):
    """The output rows, with room for two from each record."""

    source: Integers  # the record that made it come
    row: Integers
    time: Floats
    lacks: NDArray[np.int32]
    is_span: Flags
    values: Floats


class Resample(ArrayState[State], Stage[Block, Block]):
    """A stage that emits a span's row at the first record of a later span, or at a `closing` one.

    A record that is bad or late passes through as a bad row. The block must have a `clock`.
    """

    name = "resample"

    def __init__(self, settings: Settings) -> None:
        model, source = settings.model, settings.source
        super().__init__(
            State(np.zeros(0, _SPAN), np.zeros((0, len(model.targets + model.features)), _CELL))
        )
        self._width = seconds_in("every", model.every) if model.every else 0.0
        self._zone, self._keeps_gaps = source.timezone, model.keeps_gaps
        aggregate = get_args(Aggregate).index(model.aggregate)
        self._rules = Rules(
            self._width, aggregate, source.pivot is not None, "missing" in settings.alerts.checks
        )

    def process(self, block: Block) -> Block:
        assert block.clock is not None and block.lacks is not None
        count, values = 2 * len(block), np.hstack([block.y, block.x])
        columns = (np.zeros(count, kind) for kind in (np.int64, np.int64, float, np.int32, bool))
        made = Made._make((*columns, np.full((count, values.shape[1]), np.nan)))
        times = block.time, self._starts(block.time), block.clock
        records = Records(block.key, block.row, *times, block.lacks, block.bad, values)
        made = _cut(made, _follow(self.state, self._rules, records, made))
        rows = Block.of(made.values, block.y.shape[1], block.key[made.source], made.row, made.time)
        return rows.replace(
            position=np.where(made.is_span, NO_RECORD, block.position[made.source]),
            ready=~rows.bad | (made.is_span & self._keeps_gaps),
            lacks=made.lacks,
            clock=np.where(made.is_span, made.time, block.clock[made.source]),
        )

    def seconds_left(self, keys: Integers) -> Floats:
        """Return the time from each key's latest record to the end of its open span, or NaN."""
        spans = self.state.spans[keys]
        left = np.maximum(spans["start"] + self._width - spans["latest"], 0)
        return np.where(spans["standing"] == OPEN, left, np.nan)

    def _starts(self, times: Floats) -> Floats:
        """Return each span's start, counted from local midnight. Short spans ignore DST changes."""
        if not self._width:
            return times.copy()
        known = np.where(np.abs(times) < 1e12, times, 0)
        wall = np.round(wall_clock(known, self._zone) * MICRO)
        since = wall % max(round(self._width * MICRO), 1)
        if self._width <= HOUR:
            return np.asarray((np.round(known * MICRO) - since) / MICRO)
        return from_wall_clock((wall - since) / MICRO, self._zone)


def _cut(made: Made, count: int) -> Made:
    return Made._make(column[:count] for column in made)


@compiled
def _follow(state: State, rules: Rules, records: Records, made: Made) -> int:
    """Add the records to their spans, and return the number of rows made."""
    count = 0
    for i, key in enumerate(records.key):
        span = state.spans[key]
        cells = state.cells[key]
        values = records.values[i]
        start = records.start[i]
        is_closing, is_used = records.row[i] == NO_RECORD, not rules.is_pivot
        for value in values:
            is_used |= value != GAP
        if not (is_closing or is_used):  # a label that is not watched has no say in the time
            continue
        if span.standing != UNSTARTED and span.start > records.clock[i]:
            count = _put_back(span, cells, rules, records.clock[i], made, count, i)
        is_past = start < span.start or (start == span.start and span.standing == CLOSED)
        is_late = is_past and span.standing != UNSTARTED and not (is_closing or records.bad[i])
        if is_late or (records.bad[i] and not is_closing):
            lacks = LATE if is_late else records.lacks[i]
            count = _pass_on(made, count, i, records.row[i], records.time[i], lacks)
            continue
        if span.standing == OPEN and (is_closing or start > span.start):
            count = _end_span(span, cells, rules, made, count, i)
        if not is_closing:
            if span.standing != OPEN:
                span.before = -math.inf if span.standing == UNSTARTED else span.start
                span.standing, span.start, span.latest, span.records = OPEN, start, start, 0
            span.latest = max(span.latest, records.time[i])
            span.records, span.row = span.records + 1, records.row[i]
            _add(cells, rules.aggregate, values, records.time[i])
    return count


@kernel
def _put_back(
    span: Any, cells: Any, rules: Rules, now: float, made: Made, count: int, i: int
) -> int:
    """Follow a clock that has gone back. If it has undone a jump, the open span is given up."""
    undoes_jump = span.before <= now and span.start - span.before != rules.width
    if span.standing == OPEN and undoes_jump:
        count = _pass_on(made, count, i, span.row, span.start, STRAY)
    elif span.standing == OPEN:
        count = _end_span(span, cells, rules, made, count, i)
    for cell in cells:
        cell.count = 0
    span.standing, span.start = CLOSED if undoes_jump else UNSTARTED, span.before
    return count


@kernel
def _end_span(span: Any, cells: Any, rules: Rules, made: Made, count: int, i: int) -> int:
    span.standing, made.is_span[count] = CLOSED, True
    lacks = _close(cells, rules, made.values[count])
    return _pass_on(made, count, i, span.row, span.start, lacks)


@kernel
def _pass_on(made: Made, count: int, source: int, row: int, time: float, lacks: int) -> int:
    made.source[count], made.row[count] = source, row
    made.time[count], made.lacks[count] = time, lacks
    return count + 1


@kernel
def _add(cells: NDArray[Any], aggregate: int, values: Floats, time: float) -> None:
    for j in range(len(cells)):
        cell, value = cells[j], values[j]
        if value == GAP:
            continue
        if not cell.count or (aggregate == LAST and time >= cell.time):
            cell.value, cell.time = value, time
        elif aggregate in (MEAN, SUM):
            cell.value += value
        elif aggregate != LAST:
            cell.value = min(cell.value, value) if aggregate == MIN else max(cell.value, value)
        cell.count += 1


@kernel
def _close(cells: NDArray[Any], rules: Rules, row: Floats) -> int:
    """Write a span's row. Returns 1 + a column whose lack makes it bad, or else zero."""
    lacks = 0
    for j in range(len(cells)):
        cell = cells[j]
        if cell.count:
            cell.held = cell.value / cell.count if rules.aggregate == MEAN else cell.value
            row[j], cell.holds, cell.count = cell.held, LONGEST_HOLD, 0
        elif rules.is_pivot and rules.aggregate == SUM:
            row[j] = 0.0
        elif rules.marks_gaps:
            row[j] = GAP
        elif rules.is_pivot and cell.holds:
            row[j], cell.holds = cell.held, cell.holds - 1
        else:
            lacks = lacks or 1 + j
    if lacks:
        row[:] = math.nan
    return lacks
