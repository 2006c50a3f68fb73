"""Counts each stream's rows and its coverage at each level, and notes them every so often."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.engine.coverage import frequencies
from streamcov.engine.kernels.jit import compiled
from streamcov.engine.kernels.tally import Tally, count
from streamcov.engine.results import ALERT, SKIPPED, WARMUP
from streamcov.pipeline.results import Notes, VerdictBlock
from streamcov.pipeline.stream import StreamStatus, Summary, frequency_details
from streamcov.prepare.stage import ArrayState, Stage
from streamcov.records.block import Flags, Floats, Integers

TOTALS = np.dtype(
    [(name, "i8") for name in ("rows", "alerts", "blind", "skipped", "incidents")]
    + [("cost", "f8"), ("threshold", "f8"), ("in_incident", "?"), ("is_blind", "?")],
)


class State(NamedTuple):
    """The totals, and then the fields of a `Tally`."""

    totals: NDArray[Any]
    histogram: Integers
    lately: Integers
    recent: NDArray[np.uint16]
    judged: Integers


class Copies(NamedTuple):
    """Of some streams' counts, as they stood at some moment."""

    totals: NDArray[Any]
    histogram: Integers
    lately: Integers


class Counts(ArrayState[State], Stage[VerdictBlock, VerdictBlock]):
    name = "counts"

    def __init__(self, settings: Settings) -> None:
        tally = Tally.empty(0, len(settings.monitor.counted_levels))
        super().__init__(State(np.zeros(0, TOTALS), *tally))
        self._monitor, self._every = settings.monitor, min(settings.publish.frequency_every, 2**62)

    def process(self, block: VerdictBlock) -> VerdictBlock:
        most = min(len(block), len(block) // self._every + len(self.state.totals))
        at, copies = np.empty(most, np.int64), self._blank(most)
        verdicts = block.status, block.missed, block.cost, block.threshold
        states = block.incident, block.blind
        due = _count(self.state, block.key, *verdicts, *states, self._every, at, copies)
        notes = Notes("frequency", at[:due], self._details(copies, due))
        return block.replace(notes=(*block.notes, notes))

    def describe(self, keys: Integers, silent: Flags) -> list[tuple[Summary, StreamStatus]]:
        state = self.state
        return self._described(Copies(*(array[keys] for array in state[:3])), silent)

    def describe_none(self, silent: bool) -> tuple[Summary, StreamStatus]:
        """A stream that has had no row."""
        return self._described(self._blank(1), np.array([silent]))[0]

    def _blank(self, count: int) -> Copies:
        return Copies(*(np.zeros((count, *a.shape[1:]), a.dtype) for a in self.state[:3]))

    def _details(self, copies: Copies, count: int) -> Iterator[dict[str, Any]]:
        used = Copies(*(array[:count] for array in copies))
        for summary, status in self._described(used, np.zeros(count, bool)):
            yield frequency_details(summary, status)

    def _described(self, copies: Copies, silent: Flags) -> list[tuple[Summary, StreamStatus]]:
        by_level, found = frequencies(self._monitor, copies.histogram, copies.lately), []
        judged = copies.histogram.sum(axis=1).tolist()
        for totals, its_judged, levels, is_silent in zip(
            copies.totals.tolist(), judged, by_level, silent.tolist(), strict=True
        ):
            rows, alerts, blind, skipped, incidents, cost, threshold, in_incident, is_blind = totals
            if not its_judged:
                cost = threshold = math.nan
            summary = Summary(rows, its_judged, alerts, blind, skipped, incidents, levels)
            found.append((summary, StreamStatus(cost, threshold, in_incident, is_blind, is_silent)))
        return found


@compiled
def _count(
    state: State,
    keys: Integers,
    status: NDArray[np.int8],
    missed: NDArray[np.uint16],
    cost: Floats,
    threshold: Floats,
    incident: Flags,
    blind: Flags,
    every: int,
    at: Integers,
    copies: Copies,
) -> int:
    """After `every` verdicts of a stream, its counts are copied. Returns the number of copies."""
    tally, due = Tally(state.histogram, state.lately, state.recent, state.judged), 0
    for i, key in enumerate(keys):
        totals = state.totals[key]
        totals.rows += 1
        totals.skipped += status[i] == SKIPPED
        totals.incidents += incident[i] and not totals.in_incident
        totals.in_incident, totals.is_blind = incident[i], blind[i]
        if status[i] == WARMUP or status[i] == SKIPPED:
            continue
        totals.alerts += status[i] == ALERT
        totals.blind += threshold[i] == math.inf
        totals.cost, totals.threshold = cost[i], threshold[i]
        count(tally, key, missed[i])
        if tally.judged[key] % every == 0:
            at[due], copies.totals[due] = i, totals
            for level in range(tally.histogram.shape[1]):
                copies.histogram[due, level] = tally.histogram[key, level]
                copies.lately[due, level] = tally.lately[key, level]
            due += 1
    return due
