"""Paging's clock, which follows the records of all streams together and never goes back.

A record moves it by a usual step at once, and further only if another record agrees. So one wrong
time moves nothing.
"""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Flags, Floats, Integers
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.records.labels import Label
from streamcov.records.zones import DAY, HOUR

log = logging.getLogger(__name__)

USUAL, FAR = 1.5, 10  # times the last gap
BEHIND = 200  # records in a row that are far behind, after which their time is followed
LONGEST_GAP = 7 * DAY  # that counts in full, so that wrong times cannot age the budget for long
CLOCK = np.dtype(
    [
        ("time", "f8"),  # seconds since the first record
        ("date", "f8"),  # the records' time that it last followed, or NaN
        ("offset", "f8"),  # what turns a date into a time
        ("last_gap", "f8"),  # by which the date last moved on
        *(("previous", "f8"), ("earlier", "f8")),  # the dates of the last two records
        ("judged_from", "f8"),  # the time of the first verdict, or NaN
        *(("row", "i8"), ("rows", "i8"), ("streams", "i8")),  # the last row; and counts so far
        *(("behind", "i8"), ("rewinds", "i8")),
    ]
)


class Moment(NamedTuple):
    """A time, and the row with which it came."""

    time: float
    date: float  # that time as the records give it, in seconds since 1970; NaN if they give none
    step: float  # the mean time between one stream's rows
    place: int  # of the row, in its block
    row: int | None
    label: Label


class Timeline(NamedTuple):
    """The clock at each row of a block."""

    times: Floats
    dates: Floats  # each row's own
    offsets: Floats
    steps: Floats
    rows: Integers
    label_at: Callable[[int], Label]
    judged_from: float

    def at(self, place: int) -> Moment:
        moment, own = self._moment(self.times.item(place), place), self.dates.item(place)
        is_wrong = not math.isfinite(own) or abs(own - moment.date) > 5 * LONGEST_GAP
        return moment if is_wrong else moment._replace(date=own)

    def passing(self, time: float) -> Moment:
        """Return the moment `time`, with the first row that is later, or else the last."""
        place = int(self.times.searchsorted(time, "right"))
        return self._moment(time, min(place, len(self.times) - 1))

    def _moment(self, time: float, place: int) -> Moment:
        date, step, row = time - self.offsets.item(place), self.steps.item(place), self.rows[place]
        return Moment(time, date, step, place, int(row) if row >= 0 else None, self.label_at(place))


class PagingClock:
    def __init__(self) -> None:
        self.state = np.zeros(1, CLOCK)
        self.label: Label = None  # the last row's time, as the source wrote it
        for name in ("date", "offset", "previous", "earlier", "judged_from"):
            self.state[name] = np.nan
        self.state["row"] = -1

    def follow(
        self,
        dates: Floats,
        keys: Integers,
        rows: Integers,
        is_judged: Flags,
        label_at: Callable[[int], Label],
    ) -> Timeline:
        """Move the clock by a block, which must have a row."""
        rewinds, (times, offsets, steps) = self.state["rewinds"].item(), np.empty((3, len(dates)))
        _follow(self.state, dates, keys, rows, is_judged, times, offsets, steps)
        if self.state["rewinds"].item() > rewinds == 0:  # only the first time
            log.warning(
                "the records' time has gone far back, so pages and their budget may be wrong; "
                "if a file has one stream after another, set late to sort"
            )
        self.label = label_at(len(dates) - 1)
        judged_from = self.state["judged_from"].item()
        return Timeline(times, dates, offsets, steps, rows, label_at, judged_from)

    def moved_on(self, seconds: float = 0.0) -> Timeline:
        """Move the clock with no record, and return a timeline that has only the last row."""
        clock, label = self.state, self.label
        clock["time"] += seconds
        steps = clock["time"] * clock["streams"] / np.maximum(clock["rows"], 1)
        now = clock.copy()
        columns = now["time"], np.full(1, np.nan), now["offset"], steps, now["row"]
        return Timeline(*columns, lambda _: label, clock["judged_from"].item())


@compiled
def _follow(
    state: NDArray[Any],
    dates: Floats,
    keys: Integers,
    rows: Integers,
    is_judged: Flags,
    times: Floats,
    offsets: Floats,
    steps: Floats,
) -> None:
    clock = state[0]
    for i, date in enumerate(dates):
        is_same_record = rows[i] == clock.row and date == clock.previous
        if math.isfinite(date) and not is_same_record:
            _tick(clock, date)
        clock.row, clock.rows = rows[i], clock.rows + 1
        clock.streams = max(clock.streams, keys[i] + 1)
        if is_judged[i] and math.isnan(clock.judged_from):
            clock.judged_from = clock.time
        times[i], offsets[i] = clock.time, clock.offset
        steps[i] = clock.time * clock.streams / clock.rows


@kernel
def _tick(clock: Any, date: float) -> None:
    low, high = np.minimum(clock.previous, clock.earlier), np.maximum(clock.previous, clock.earlier)
    agreed = np.minimum(np.maximum(date, low), high)  # the median of three, or NaN
    clock.earlier, clock.previous = clock.previous, date
    clock.behind = clock.behind + 1 if date < clock.date - max(HOUR, FAR * clock.last_gap) else 0
    if math.isnan(clock.date) or clock.behind > BEHIND:
        clock.rewinds += clock.behind > 0
        clock.date, clock.offset, clock.behind = agreed, clock.time - agreed, 0
    _move_on(clock, agreed)
    if date <= clock.date + USUAL * clock.last_gap:
        _move_on(clock, date)


@kernel
def _move_on(clock: Any, date: float) -> None:
    gap, far = date - clock.date, max(HOUR, FAR * clock.last_gap)
    if gap > 0:
        waited = clock.time - (clock.date + clock.offset)  # by the wall clock
        clock.offset -= max(gap - max(LONGEST_GAP, far, waited), 0.0)
        clock.date, clock.last_gap = date, min(gap, far) if clock.last_gap else gap
        clock.time = max(clock.time, date + clock.offset)
