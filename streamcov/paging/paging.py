"""A run's paging as a whole: verdicts go in, and page messages come out."""

import logging
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats
from streamcov.core.events import Event
from streamcov.core.keys import Keys
from streamcov.core.statuses import SKIPPED
from streamcov.core.verdicts import VerdictBlock
from streamcov.paging import signals
from streamcov.paging.clock import CLOCK, PagingClock, Timeline
from streamcov.paging.messages import Reason
from streamcov.paging.pager import Pager
from streamcov.paging.signals import Signal
from streamcov.paging.silences import Silences
from streamcov.paging.state import PagerState
from streamcov.records.labels import Cells, Label, labels_at
from streamcov.records.zones import DAY, from_compact_dates, in_seconds

log = logging.getLogger(__name__)

CLOCK_PART, PAGER_PART = "paging clock", "pager"
_ENDED = "it was ended by an operator or by new settings, and is not known to have recovered"


class BlockSignals(NamedTuple):
    """A block's times and signals. A backtest gives the same ones to pagers with other budgets."""

    timeline: Timeline
    signals: list[Signal]


class Paging:
    """Its state belongs to the run, and not to a stream, so it is saved with each commit."""

    def __init__(self, settings: Settings, keys: Keys, is_muted: Callable[[str], bool]) -> None:
        self._settings, self._keys, self._is_muted = settings, keys, is_muted
        self._clock, self.pager = PagingClock(), Pager(settings, PagerState(), is_muted)
        routes = settings.routes
        self._has_seconds = all(route.clock_settings for route in routes)
        self._silences = Silences(settings) if any(r.source.silent_after for r in routes) else None
        self._has_warned = self._has_warned_of_bar = False

    @property
    def time(self) -> float:
        return float(self._clock.state["time"].item())

    @property
    def is_young(self) -> bool:
        """Whether the budget has yet to earn its first page."""
        return self.pager.budget.bar(self.time) == math.inf

    def follow(
        self, block: VerdictBlock, cells: Cells | None, labelled: Flags | None, is_end: bool
    ) -> tuple[BlockSignals, list[tuple[int, Event]]]:
        """Take a block that has a row, and return the messages with the places of their rows.

        If it `is_end`, it has only the spans that the end of the input closed.
        """

        def label_at(place: int) -> Label:
            return labels_at(cells, np.array([place]))[0]

        names, dates = self._keys.names, self._dates(block)
        timeline = self._clock.follow(dates, block.key, block.row, block.is_judged, label_at)
        found: list[Signal] = []
        if self._silences and not is_end:
            found += self._silences.of_rows(block.key, block.status != SKIPPED, names, timeline)
            found += self._silences.lasting(names, timeline)
        found += signals.of_verdicts(block, names, labelled, timeline)
        heard = BlockSignals(timeline, sorted(found, key=_order))
        self._warn_at_first_verdict(timeline)
        return heard, self._run(*heard)

    def wait(self, seconds: float) -> list[Event]:
        """Move the clock on while the records do not."""
        timeline = self._clock.moved_on(seconds)
        found = self._silences.lasting(self._keys.names, timeline) if self._silences else ()
        return [event for _, event in self._run(timeline, sorted(found, key=_order))]

    def flush(self) -> list[Event]:
        """End the wait of every group, since no more records will come."""
        self.pager.settle_before(math.inf, self._clock.moved_on())
        return self.wait(0)

    def reconcile(
        self, incidents: Iterable[tuple[str, Mapping[str, Any]]], deaf: Iterable[str]
    ) -> list[Event]:
        """Catch up after a command or new settings, given the open incidents and deaf streams."""
        timeline, troubles = self._clock.moved_on(), self.pager.state.troubles
        at, names = timeline.at(0), self._keys.names
        now = [signals.of_incident(at, stream, details) for stream, details in incidents]
        now += (signals.of_state(at, "deaf", name, "it cannot alert.", False) for name in deaf)
        ids = {signal.id for signal in now}
        if self._silences:
            heard = self._silences.last_seen = self._silences.last_seen[: len(names)]
            heard[[not name for name in names[: len(heard)]]] = np.nan
            silent = (t for t in troubles.values() if t.kind == "silent")
            ids |= {t.id for t in silent if t.stream in self._keys}
        ended = [
            Signal(at, "ends", t.kind, t.stream, t.id, text=_ENDED, has_recovered=False)
            for t in troubles.values()
            if t.id not in ids
        ]
        started = [signal for signal in now if signal.id not in troubles]
        self.pager.follow(timeline, [*ended, *started])
        self.pager.release(at)
        return self.wait(0)

    def retell(self, untold: Mapping[str, Reason], gone: Collection[str]) -> list[Event]:
        """End a history, and open its `untold` pages again with just the troubles that last.

        Those of the streams that are `gone` are dropped.
        """
        if self._silences:
            self._silences.count_afresh(self._keys.find([*gone]))
        self.pager.retell(untold, gone, self._clock.moved_on().at(0))
        return self.wait(0)

    def saved(self, is_whole: bool = False) -> dict[str, bytes]:
        """Return the parts of the state by name: all, or those that may have changed since."""
        heard = self._silences.last_seen.tobytes() if self._silences else b""
        clock = self._clock.state.tobytes(), self._clock.label, heard
        parts = {CLOCK_PART: msgspec.msgpack.encode(clock)}
        if is_whole or self.pager.has_changed:
            parts[PAGER_PART] = msgspec.msgpack.encode(self.pager.state)
        self.pager.has_changed = False
        return parts

    def restore(self, parts: Mapping[str, bytes]) -> None:
        if data := parts.get(CLOCK_PART):
            clock, self._clock.label, heard = msgspec.msgpack.decode(data)
            self._clock.state = np.frombuffer(clock, CLOCK).copy()
            if self._silences:
                self._silences.last_seen = np.frombuffer(heard).copy()
        if data := parts.get(PAGER_PART):
            state = msgspec.msgpack.decode(data, type=PagerState)
            self.pager = Pager(self._settings, state, self._is_muted)

    def _run(self, timeline: Timeline, found: list[Signal]) -> list[tuple[int, Event]]:
        pager = self.pager
        pager.follow(timeline, found)
        told, pager.pages.outbox = pager.pages.outbox, []
        if told and not self._has_warned_of_bar:
            self._warn_if_budget_is_spent(timeline.times.item(-1))
        return told

    def _dates(self, block: VerdictBlock) -> Floats:
        if self._has_seconds:  # then the reader has made seconds of them
            return block.time
        if np.any((block.time > 18_000_000) & (block.time < 23_000_000)):  # such as 20240131
            return from_compact_dates(block.time, self._settings.source.timezone)
        return in_seconds(block.time)

    def _warn_if_budget_is_spent(self, now: float) -> None:
        if self._settings.paging.critical_severity <= self.pager.budget.bar(now) < math.inf:
            self._has_warned_of_bar = True
            log.warning(
                "critical incidents have filled the budget's history, so no others are paged for "
                "now; mark the real ones with streamcov control, or in a backtest with labels"
            )

    def _warn_at_first_verdict(self, timeline: Timeline) -> None:
        paging = self._settings.paging
        if self._has_warned or math.isnan(timeline.judged_from):
            return
        self._has_warned, start = True, self.pager.state.history.start
        if paging.clock_settings and math.isnan(timeline.offsets[-1]):
            names = " and ".join(paging.clock_settings)
            log.warning("the records' times cannot be read, and %s needs them", names)
        if not paging.rate:
            return
        age = 0.0 if math.isnan(start) else timeline.times.item(0) - start
        if (left := 1 / paging.rate - age) > 0:
            log.warning(
                "the budget of %s is too young: for the next %s of records, only silences, "
                "deafness and incidents of severity %g or more are paged",
                paging.budget,
                f"{left / DAY:.3g} days" if left >= DAY else f"{left / 3600:.2g} hours",
                paging.critical_severity,
                extra={"is_harmless": True},
            )


def _order(signal: Signal) -> tuple[int, float, bool, str]:
    """Sort by row and time, with the silences that start then first, by name."""
    is_start = signal.kind == "silent" and signal.change == "alerts"
    return signal.at.place, signal.at.time, not is_start, signal.stream if is_start else ""
