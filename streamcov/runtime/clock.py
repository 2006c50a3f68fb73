"""The events of a live run that the clock causes: silences, heartbeats and the ends of spans."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcov.config.durations import seconds_in
from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import Event, of_the_source, status
from streamcov.core.keys import DEFAULT_STREAM, NO_KEYS
from streamcov.core.stage import grown
from streamcov.incidents.state import OPENED
from streamcov.pipeline.pipeline import BatchPipeline, resumption
from streamcov.pipeline.reports import SkipLimit
from streamcov.pipeline.results import BatchResult
from streamcov.rate_limiter import RateLimiter
from streamcov.records.labels import Label
from streamcov.records.rests import paused
from streamcov.runtime.heartbeats import Heartbeats, source_frequency
from streamcov.runtime.readings import Readings
from streamcov.runtime.timers import Timers

_OF_INCIDENT = ("id", "first_row", "check", "cause", "severity", "text")  # in a heartbeat
GRACE = 5.0  # seconds that a live feed's span waits past its end for more records
SKIPPED_A_MINUTE = 1000


class Tick(NamedTuple):
    silences: list[Event]
    heartbeats: list[Event]
    silenced: Integers  # the keys whose state the clock has changed
    retired: Integers  # those that have been silent for `forget_after`


def skips_by_the_minute() -> SkipLimit:
    limiter = RateLimiter(SKIPPED_A_MINUTE)
    return SkipLimit(
        lambda keys: limiter.count(len(keys)) + np.arange(1 - len(keys), 1),
        SKIPPED_A_MINUTE + 1,
        "mend the feed; for a minute, more bad records are only counted",
    )


class SilenceWatch:
    """Finds the streams of one route that have had no record for `silent_after`."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._settings, self._patience = settings, settings.source.silent_after or math.inf
        self.timers, self.counts_from = Timers(), now

    def is_overdue(self, heard: float, now: float) -> bool:
        """Return whether `silent_after` has passed since `heard` and since any pause ended."""
        if paused(self._settings, np.array([time.time()])).item():
            self.counts_from = now
        return max(heard, self.counts_from) <= now - self._patience

    def expire(self, now: float) -> Integers:
        if not self.is_overdue(-math.inf, now):
            return NO_KEYS
        return self.timers.expire(now - self._patience)

    def event(self, stream: str, row: int | None, label: Label) -> Event:
        reason = f"no record has come for {self._patience:g} s"
        return status(stream, row, "silent", reason, "check the sensor and its feed", label)


class RunClock:
    """Until the first key arrives, the source itself has heartbeats, and can be silent.

    With `sends_readings`, a stream's latest go in its heartbeat, for a run with no replay socket.
    """

    def __init__(
        self, pipeline: BatchPipeline, now: float, readings: Readings, sends_readings: bool
    ) -> None:
        self._sends_readings = sends_readings
        self._readings, self._limit = readings, pipeline.settings.limits.forget_after
        self._pipeline, self._started, self.source_is_silent = pipeline, now, False
        chains = (chain for chain in pipeline.router.chains if chain.settings.source.silent_after)
        self._watches = {chain: SilenceWatch(chain.settings, now) for chain in chains}
        self._heartbeats = Heartbeats(self._of_streams, self._of_source, now)
        self._last_heard = Timers()
        self._heartbeats.add(keys := pipeline.keys.all(), now)
        self._hear(keys[~pipeline.activity.state.silent[keys]], now)
        self._last_heard.start(keys, now)
        self._due = np.zeros(0)
        self.overdue_spans(keys, now)

    def overdue_spans(self, heard: Integers, now: float) -> Integers:
        """Return the streams whose open span must be over, if their time runs as the clock does.

        `heard` are those that have just had a record.
        """
        self._due = grown(self._due, len(self._pipeline.keys.names), np.nan)
        self._due[heard] = now + self._pipeline.seconds_left(heard) + GRACE
        keys, model = np.flatnonzero(self._due <= now), self._pipeline.settings.model
        # A count goes on through a quiet time, since its empty spans are zeros.
        every = model.every if model.aggregate == "count" else None
        self._due[keys] += seconds_in("every", every) if every else np.nan
        return self._pipeline.keys.existing(keys)

    def count_silences_from(self, now: float) -> None:
        for watch in self._watches.values():
            watch.counts_from = now

    def of_source(self, rows: Integers, now: float) -> list[Event]:
        """Return any event that tells that the source as a whole is silent, or no longer is.

        `rows` are those that have just come. With none, call it only if no stream can be silent.
        """
        if len(rows):
            was_silent, self.source_is_silent, self._started = self.source_is_silent, False, now
            return [of_the_source(resumption(DEFAULT_STREAM, rows.item(0)))] if was_silent else []
        watch = self._watches.get(self._pipeline.router.chains[-1])
        if self.source_is_silent or not (watch and watch.is_overdue(self._started, now)):
            return []
        self.source_is_silent = True
        return [of_the_source(watch.event(DEFAULT_STREAM, None, None))]

    def tick(self, result: BatchResult, now: float) -> Tick:
        """Note a batch, which may be empty, and return what has become due."""
        pipeline, silences, silenced, retired = self._pipeline, [], NO_KEYS, NO_KEYS
        self._heartbeats.add(result.records.key, now)
        counts = (event for event in result.events if event.kind == "frequency")
        # Only a heartbeat tells of the open incidents, so a stream that has one still gets them.
        if told := [event.stream for event in counts if not event.details["now"].incident]:
            self._heartbeats.postpone(pipeline.keys.find(told), now)
        if self._watches:
            self._hear(result.records.key, now)
        for watch in self._watches.values():
            if len(keys := self._worth_telling(watch.expire(now))):
                pipeline.activity.silence(keys)
                silenced = np.concatenate([silenced, keys])
                for key, (row, label) in zip(keys, pipeline.activity.latest(keys), strict=True):
                    event = watch.event(result.names[key], row, label)
                    silences.append(of_the_source(event) if row is None else event)
        if not result.names:
            silences += self.of_source(NO_KEYS, now)
        if self._limit:
            self._last_heard.restart(result.records.key, now)
            limit = now - seconds_in("forget_after", self._limit)
            retired = pipeline.keys.existing(self._last_heard.expire(limit))
        if not len(pipeline.keys):
            self._heartbeats.clear(now)
        return Tick(silences, self._heartbeats.due(now), silenced, retired)

    def _hear(self, keys: Integers, now: float) -> None:
        for chain, at, _ in self._pipeline.router.shares(keys):
            for other, watch in self._watches.items():  # a dropped stream's key may be another's
                watch.timers.restart(keys[at], now if other is chain else math.inf)

    def _worth_telling(self, keys: Integers) -> Integers:
        """Leave out dropped streams, and the default stream if it only counts keyless records."""
        pipeline, keys = self._pipeline, self._pipeline.keys.existing(keys)
        if len(keys) and len(pipeline.keys) > 1 and DEFAULT_STREAM in pipeline.keys:
            ((summary, _),) = pipeline.describe(default := pipeline.keys.find([DEFAULT_STREAM]))
            if summary.rows == summary.skipped:
                return keys[np.not_equal(keys, default)]
        return keys

    def _of_streams(self, keys: Integers) -> list[Event]:
        self._heartbeats.stop(np.setdiff1d(keys, existing := self._pipeline.keys.existing(keys)))
        more = {key: dict[str, Any]() for key in existing.tolist()}
        for key, told in self._pipeline.open_incidents(existing, OPENED):
            is_read = told["check"] != "coefficient"
            value = self._readings.value(key, told["cause"]) if is_read else told["observed"]
            own = {name: told[name] for name in _OF_INCIDENT} | {"value": value}
            more[key].setdefault("open", []).append(own)
        for key in more if self._sends_readings else ():
            more[key]["readings"] = self._readings.latest(key)
        both = zip(self._pipeline.frequencies(existing), more.values(), strict=True)
        return [replace(event, details={**event.details, **own}) for event, own in both]

    def _of_source(self) -> Event:
        return source_frequency(self._pipeline.settings, self.source_is_silent)
