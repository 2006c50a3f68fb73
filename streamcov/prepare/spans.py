"""The compiled loop of `resample`, which puts records into spans and ends those.

Each stream has one open span. A record for a later span ends it, and so does a closing record,
whose row is NO_RECORD. An ended span becomes a row, whose `lacks` says why it cannot be judged.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import (
    CUT_SHORT,
    GAP,
    INPUT_ENDS,
    LATE,
    NO_RECORD,
    NO_STATE,
    RESTING,
    STRAY,
    Flags,
    Floats,
    Integers,
)
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.prepare import aggregates
from streamcov.prepare.aggregates import COUNT, SHORTEST_HOLD, SUM, TIME_MEAN, Rules

UNSTARTED, OPEN, CLOSED = range(3)
# A time mean over less than these shares of a span, or of its stream's usual run in one, would rest
# on a few readings, or on a start alone.
LEAST_RUN, LEAST_OF_USUAL, MEMORY = 1 / 20, 1 / 3, 16
SLACK = 1.5  # usual steps between records, which may be left at the end of a whole span
SPAN = np.dtype(
    [
        # Stores know these first six by name. `standing` is UNSTARTED, OPEN or CLOSED.
        *(("standing", "i8"), ("start", "f8"), ("latest", "f8"), ("records", "i8"), ("row", "i8")),
        ("before", "f8"),  # the start of the span before
        ("first", "f8"),  # the time of its first record
        *(("times", "i8"), ("times_before", "i8")),  # distinct times in it, and in the span before
        ("seconds_run", "f8"),  # its seconds so far that were not at rest
        ("usual_run", "f8"),  # the same, smoothed over the spans that have run
        ("row_before", "i8"),  # the last row of the span before
        *(("has_run", "?"), ("has_rested", "?"), ("is_paused", "?")),  # paused at its latest record
        ("was_off", "?"),  # whether `when` did not hold as the span before ended
    ],
    align=True,
)


class State(NamedTuple):
    spans: NDArray[Any]  # each key's newest
    cells: NDArray[Any]  # [key, column]
    tags: NDArray[Any]  # the same


class Records(NamedTuple):
    key: Integers
    row: Integers
    time: Floats
    start: Floats  # of its span
    clock: Floats  # the time that its stream's records agree on
    lacks: NDArray[np.int32]
    bad: Flags
    is_paused: Flags
    starts_paused: Flags  # its span
    values: Floats


MADE = np.dtype(
    [
        ("source", "i8"),  # the record that made this row come
        *(("row", "i8"), ("time", "f8"), ("lacks", "i4"), ("is_span", "?")),
        *(("was_off", "?"), ("before", "f8"), ("row_before", "i8")),  # as in its span
    ],
    align=True,
)


class Made(NamedTuple):
    """The output, with room for two rows from each record."""

    rows: NDArray[Any]
    values: Floats
    used: Integers  # one number: the rows made so far


@compiled
def follow(state: State, rules: Rules, records: Records, made: Made) -> None:
    for i, key in enumerate(records.key):
        span, cells, tags = state.spans[key], state.cells[key], state.tags[key]
        start, is_used = records.start[i], not rules.is_pivot
        for value in records.values[i]:
            is_used |= value != GAP
        if records.row[i] == NO_RECORD:
            _close(span, cells, tags, rules, records.time[i], made, i)
            continue
        if not is_used:  # a label that is not watched has no say in the time
            continue
        if span.standing != UNSTARTED and span.start > records.clock[i]:
            _rewind(span, cells, tags, rules, records.clock[i], made, i)
        is_past = start < span.start or (start == span.start and span.standing == CLOSED)
        if records.bad[i] or (is_past and span.standing != UNSTARTED):
            lacks = records.lacks[i] if records.bad[i] else LATE
            _emit(made, i, records.row[i], records.time[i], lacks)
            continue
        if span.standing == OPEN and start > span.start:
            _end(span, cells, tags, rules, made, i, False)
        if span.standing != OPEN:
            _open(span, start, records.starts_paused[i])
        _add(span, cells, tags, rules, records, i)


@kernel
def _open(span: Any, start: float, is_paused: bool) -> None:
    span.before = -math.inf if span.standing == UNSTARTED else span.start
    span.row_before, span.times_before = span.row, span.times * (span.standing != UNSTARTED)
    span.standing, span.start, span.latest, span.is_paused = OPEN, start, start, is_paused
    span.records, span.times, span.seconds_run = 0, 0, 0.0
    span.has_run = span.has_rested = False


@kernel
def _add(span: Any, cells: Any, tags: Any, rules: Rules, records: Records, i: int) -> None:
    """Add a record. Under `pivot` a value waits, since `when` may yet change at the same time."""
    time = records.time[i]
    if time > span.latest or not span.records:
        _settle(span, cells, tags, rules, time)
        span.first, span.times = span.first if span.records else time, span.times + 1
    span.records, span.row, span.is_paused = span.records + 1, records.row[i], records.is_paused[i]
    for j, value in enumerate(records.values[i]):
        is_stale = rules.aggregate == TIME_MEAN and tags[j].is_heard and time < tags[j].at
        if value != GAP and not is_stale:
            _combine(cells[j], tags[j], rules, _is_running(span, tags, rules))
            aggregates.hear(tags[j], value, time)
    if not rules.is_pivot:
        _settle(span, cells, tags, rules, span.latest)


@kernel
def _settle(span: Any, cells: Any, tags: Any, rules: Rules, until: float) -> None:
    """Combine the waiting values, and weigh each latest one up to `until`, unless at rest."""
    is_running, seconds = _is_running(span, tags, rules), max(until - span.latest, 0.0)
    has_data = span.records > 0 or (rules.carries_on and seconds > 0)
    for j in range(len(cells)):
        _combine(cells[j], tags[j], rules, is_running)
        if is_running and has_data:
            aggregates.stand(cells[j], tags[j], rules.aggregate, seconds)
    span.has_run |= is_running and has_data
    span.has_rested |= has_data and not is_running
    span.seconds_run, span.latest = span.seconds_run + seconds * is_running, max(span.latest, until)


@kernel
def _combine(cell: Any, tag: Any, rules: Rules, is_running: bool) -> None:
    if tag.is_waiting and is_running:
        aggregates.combine(cell, rules.aggregate, tag.latest, tag.at)
    tag.is_waiting = False


@kernel
def _is_running(span: Any, tags: Any, rules: Rules) -> bool:
    return not (span.is_paused or (rules.has_when and tags[-1].latest == 0))


@kernel
def _close(span: Any, cells: Any, tags: Any, rules: Rules, time: float, made: Made, i: int) -> None:
    """Take a closing record. Under `count`, a stream with no open span gets a row of zeros."""
    if span.standing == CLOSED and rules.aggregate == COUNT and time != INPUT_ENDS:
        _open(span, time, False)
        span.has_run = _is_running(span, tags, rules)
    if span.standing == OPEN:
        _end(span, cells, tags, rules, made, i, time == INPUT_ENDS)


@kernel
def _rewind(span: Any, cells: Any, tags: Any, rules: Rules, now: float, made: Made, i: int) -> None:
    """Follow a clock that has gone back. A span that a wrong, later time opened is discarded."""
    undoes_jump = span.before <= now and span.start - span.before != rules.width
    if span.standing == OPEN and undoes_jump:
        _emit(made, i, span.row, span.start, STRAY)
    elif span.standing == OPEN:
        _end(span, cells, tags, rules, made, i, False)
    for j, tag in enumerate(tags):
        tag.latest = tag.previous if tag.is_heard and tag.records > 1 else tag.latest
        cells[j].count, tag.is_waiting, tag.is_heard = 0, False, False
    span.standing, span.start = CLOSED if undoes_jump else UNSTARTED, span.before


@kernel
def _end(span: Any, cells: Any, tags: Any, rules: Rules, made: Made, i: int, is_last: bool) -> None:
    is_cut = rules.aggregate in (SUM, COUNT) and _is_cut_short(span, rules.width, is_last)
    _settle(span, cells, tags, rules, span.start + rules.width)
    least = max(LEAST_RUN * rules.width, LEAST_OF_USUAL * span.usual_run)
    is_brief = rules.aggregate == TIME_MEAN and span.seconds_run < least
    if span.seconds_run > 0:
        span.usual_run += (span.seconds_run - span.usual_run) / (MEMORY if span.usual_run else 1)
    is_idle = not span.has_run or (is_brief and span.has_rested)
    lacks = _write(cells, tags, rules, is_idle, made.values[made.used[0]])
    row = _emit(made, i, span.row, span.start, lacks or CUT_SHORT * is_cut)
    row.is_span, row.was_off = True, span.was_off
    row.before, row.row_before = span.before, span.row_before
    span.standing, span.was_off = CLOSED, rules.has_when and tags[-1].latest == 0


@kernel
def _is_cut_short(span: Any, width: float, is_last: bool) -> bool:
    """Return whether the input starts or ends partway through the span, by its usual step."""
    if not (width and span.times):
        return False
    own_step = (span.latest - span.first) / max(span.times - 1, 1)
    if span.before == -math.inf and span.first - span.start >= max(own_step, 1e-6):
        return True
    step = width / span.times_before if span.times_before else own_step
    return bool(is_last and span.start + width - span.latest > SLACK * step)


@kernel
def _write(cells: Any, tags: Any, rules: Rules, is_idle: bool, row: Floats) -> int:
    """Write a span's values, and return its `lacks`: zero, a code, or 1 + an empty column."""
    lacks = RESTING * is_idle
    for j in range(len(row)):
        least = 0 if rules.marks_gaps else SHORTEST_HOLD
        is_alive = aggregates.end_span(cells[j], tags[j], least, not is_idle)
        row[j] = math.nan if is_idle else aggregates.result(cells[j], tags[j], rules, is_alive)
        if math.isnan(row[j]):
            row[j], lacks = GAP, lacks or (1 + j) * (not rules.marks_gaps)
    if rules.has_when and not aggregates.end_span(cells[-1], tags[-1], SHORTEST_HOLD, True):
        lacks = NO_STATE
    for cell in cells:
        cell.count = 0
    return lacks


@kernel
def _emit(made: Made, source: int, number: int, time: float, lacks: int) -> Any:
    row = made.rows[made.used[0]]
    row.source, row.row, row.time, row.lacks = source, number, time, lacks
    made.used[0] += 1
    return row
