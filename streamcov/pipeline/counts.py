"""Counts each stream's rows and its coverage at each level, and notes them every so often."""

import math
from collections.abc import Iterator
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.core.statuses import ALERT, IDLE, SKIPPED, WARMUP
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.engine.coverage import frequencies
from streamcov.engine.kernels.jit import compiled
from streamcov.engine.kernels.tally import Tally, count
from streamcov.pipeline.stream import StreamStatus, Summary, frequency_details
from streamcov.records.zones import DAY, as_dates

TOTALS = np.dtype(
    [(name, "i8") for name in ("rows", "alerts", "blind", "skipped", "incidents")]
    + [("cost", "f8"), ("threshold", "f8"), ("in_incident", "?"), ("is_blind", "?")]
    + [("unlearnt", "i8"), ("unscored", "i8")]  # verdicts, less those of the cost rule
    # The times of the first verdict and the latest, or zero, and the incidents before the first.
    + [("since", "f8"), ("until", "f8"), ("earlier", "i8"), ("is_deaf", "?"), ("idle", "i8")]
    + [("is_warming_up", "?"), ("is_idle", "?")],
)


class State(NamedTuple):
    """The totals, and then the fields of a `Tally`."""

    totals: NDArray[Any]
    histogram: Integers
    lately: Integers
    recent: NDArray[np.uint16]
    judged: Integers


class Copies(NamedTuple):
    """Copies of some streams' counts, as they stood when a frequency was due."""

    totals: NDArray[Any]
    histogram: Integers
    lately: Integers
    at: Integers  # the row of its block at which each was made


class Columns(NamedTuple):
    """The columns of a `VerdictBlock` that are counted."""

    key: Integers
    status: NDArray[np.int8]
    missed: NDArray[np.uint16]
    cost: Floats
    threshold: Floats
    opened: NDArray[np.int8]
    incident: Flags
    blind: Flags
    deaf: Flags
    unlearnt: Flags
    time: Floats  # NaN if it is no date, and empty if the source has no times


_counted, _NO_TIMES = attrgetter(*Columns._fields[:-1]), np.zeros(0)


class Counts(ArrayState[State], Stage[VerdictBlock, VerdictBlock]):
    name = "counts"

    def __init__(self, settings: Settings) -> None:
        tally = Tally.empty(0, len(settings.monitor.counted_levels))
        super().__init__(State(np.zeros(0, TOTALS), *tally))
        self._monitor, self._every = settings.monitor, min(settings.publish.frequency_every, 2**62)
        self._uses_cost = "cost" in settings.alerts.checks
        self._has_times, self._room = bool(settings.source.time), self._blank(0)

    @property
    def bytes_per_key(self) -> int:
        """It includes room for two copies of a stream's counts."""
        return super().bytes_per_key + sum(array.nbytes for array in self._blank(2))

    def process(self, block: VerdictBlock) -> VerdictBlock:
        rows, times = len(block), as_dates(block.time) if self._has_times else _NO_TIMES
        if (most := min(rows, rows // self._every + len(self.state.totals))) > len(self._room.at):
            self._room = self._blank(2 * most)
        columns = Columns._make((*_counted(block), times))
        if not (due := _count(self.state, columns, self._uses_cost, self._every, self._room)):
            return block
        copies = Copies._make(array[:due].copy() for array in self._room)
        notes = Notes("frequency", copies.at, partial(self._details, copies))
        return block.replace(notes=(*block.notes, notes))

    def inherit(self, old: Self, keys: Integers) -> None:
        """At other levels the frequencies start again, and the totals go on."""
        if self._monitor.counted_levels == old._monitor.counted_levels:
            return super().inherit(old, keys)
        self.state.totals[keys] = old.state.totals[keys]
        self.state.totals["unscored"][keys] += old.state.judged[keys]

    def describe(self, keys: Integers, silent: Flags) -> list[tuple[Summary, StreamStatus]]:
        totals, histogram, lately, *_ = self.state
        return self._described(Copies(totals[keys], histogram[keys], lately[keys], keys), silent)

    def describe_none(self, silent: bool) -> tuple[Summary, StreamStatus]:
        """Describe a stream that has had no row."""
        return self._described(self._blank(1), np.array([silent]))[0]

    def _blank(self, count: int) -> Copies:
        shape = count, self.state.histogram.shape[1]
        histogram, lately = np.zeros((2, *shape), np.int64)
        return Copies(np.zeros(count, TOTALS), histogram, lately, np.zeros(count, np.int64))

    def _details(self, copies: Copies, streams: list[str]) -> Iterator[dict[str, Any]]:
        for summary, status in self._described(copies, np.zeros(len(streams), bool)):
            yield frequency_details(summary, status)

    def _described(self, copies: Copies, silent: Flags) -> list[tuple[Summary, StreamStatus]]:
        by_level, found = frequencies(self._monitor, copies.histogram, copies.lately), []
        sums = copies.histogram.sum(axis=1).tolist()
        for totals, scored, levels, is_silent in zip(
            copies.totals.tolist(), sums, by_level, silent.tolist(), strict=True
        ):
            rows, alerts, blind, skipped, incidents, *rest = totals
            cost, threshold, in_incident, is_blind, unlearnt, unscored, *rest = rest
            since, until, earlier, is_deaf, idle, is_warming_up, is_idle = rest
            daily = (incidents - earlier) * DAY / (until - since) if until > since else None
            if not scored:
                cost = threshold = math.nan
            judged = scored + unscored
            counts = rows, judged, alerts, blind, skipped, incidents
            summary = Summary(*counts, levels, unlearnt, daily, idle, since or None, until or None)
            states = in_incident, is_blind, is_silent, is_deaf, is_warming_up, is_idle
            found.append((summary, StreamStatus(cost, threshold, *states)))
        return found


@compiled
def _count(state: State, block: Columns, uses_cost: bool, every: int, copies: Copies) -> int:
    """After `every` verdicts of a stream, its counts are copied. Returns the number of copies."""
    tally, due = Tally(state.histogram, state.lately, state.recent, state.judged), 0
    for i, key in enumerate(block.key):
        totals, status = state.totals[key], block.status[i]
        is_scored = not math.isnan(block.threshold[i])
        totals.rows += 1
        totals.skipped += status == SKIPPED
        totals.alerts += status == ALERT
        totals.idle += status == IDLE
        is_judged = WARMUP < status < SKIPPED
        totals.unscored += int(is_judged) - int(is_scored)
        totals.unlearnt += block.unlearnt[i]
        if len(block.time) and block.time[i] > 0 and is_judged:
            if not totals.since:
                totals.since, totals.earlier = block.time[i], totals.incidents
            totals.until = max(totals.until, block.time[i])
        totals.incidents += block.opened[i]
        totals.in_incident, totals.is_blind = block.incident[i], block.blind[i]
        totals.is_deaf, totals.is_idle = block.deaf[i], status == IDLE
        totals.is_warming_up = status == WARMUP or (totals.is_warming_up and not is_judged)
        if not is_scored:
            continue
        totals.blind += uses_cost and block.threshold[i] == math.inf
        totals.cost, totals.threshold = block.cost[i], block.threshold[i]
        count(tally, key, block.missed[i])
        if tally.judged[key] % every == 0:
            copies.at[due], copies.totals[due] = i, totals
            for level in range(tally.histogram.shape[1]):
                copies.histogram[due, level] = tally.histogram[key, level]
                copies.lately[due, level] = tally.lately[key, level]
            due += 1
    return due
