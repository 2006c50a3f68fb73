"""The events of a live run that the clock causes: silences, heartbeats and the ends of spans."""

import time
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcov.config.durations import seconds_in
from streamcov.core.block import Integers
from streamcov.core.events import Event, status
from streamcov.core.keys import DEFAULT_STREAM, NO_KEYS
from streamcov.core.stage import grown
from streamcov.pipeline.pipeline import BatchPipeline, resumption
from streamcov.pipeline.reports import SkipLimit
from streamcov.pipeline.results import BatchResult
from streamcov.rate_limiter import RateLimiter
from streamcov.records.labels import Label
from streamcov.records.rests import paused
from streamcov.runtime.heartbeats import Heartbeats, source_frequency
from streamcov.runtime.readings import Readings
from streamcov.runtime.timers import Timers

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


class RunClock:
    """Until the first key arrives, the source itself has heartbeats, and can be silent.

    With `readings`, a stream's latest go in its heartbeat, for a run that serves none on request.
    """

    def __init__(self, pipeline: BatchPipeline, now: float, readings: Readings | None) -> None:
        self._readings, self._limit = readings, pipeline.settings.limits.forget_after
        self._pipeline, self._patience = pipeline, pipeline.settings.source.silent_after
        self._started, self._source_is_silent = now, False
        self._heartbeats = Heartbeats(self._of_streams, self._of_source, now)
        self._heard, self._last_heard = Timers(), Timers()
        self._heartbeats.add(keys := pipeline.keys.all(), now)
        self._heard.start(keys[~pipeline.activity.state.silent[keys]], now)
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

    def resumption(self, result: BatchResult) -> list[Event]:
        """Return the event that goes before a batch's own, if it ends the source's silence."""
        if not (self._source_is_silent and len(result.records)):
            return []
        self._source_is_silent = False
        return [resumption(DEFAULT_STREAM, result.records.row.item(0))]

    def tick(self, result: BatchResult, now: float) -> Tick:
        """Note a batch, which may be empty, and return what has become due."""
        pipeline, silences, silenced, retired = self._pipeline, [], NO_KEYS, NO_KEYS
        self._heartbeats.add(result.records.key, now)
        if told := [event.stream for event in result.events if event.kind == "frequency"]:
            self._heartbeats.postpone(pipeline.keys.find(told), now)
        if self._patience and paused(pipeline.settings, np.array([time.time()])).item():
            self._started = now  # so that a silence counts from the pause's end
        if self._patience:
            self._heard.restart(result.records.key, now)
        if self._patience and self._started <= now - self._patience:
            silenced = self._worth_telling(self._heard.expire(now - self._patience))
            pipeline.activity.silence(silenced)
            both = zip(silenced, pipeline.activity.latest(silenced), strict=True)
            silences = [self._silence(result.names[key], *latest) for key, latest in both]
            if not (self._source_is_silent or result.names):
                self._source_is_silent, silences = True, [self._silence(DEFAULT_STREAM, None, None)]
        if self._limit:
            self._last_heard.restart(result.records.key, now)
            limit = now - seconds_in("forget_after", self._limit)
            retired = pipeline.keys.existing(self._last_heard.expire(limit))
        if not len(pipeline.keys):
            self._heartbeats.clear(now)
        return Tick(silences, self._heartbeats.due(now), silenced, retired)

    def _worth_telling(self, keys: Integers) -> Integers:
        """Records with no key are counted under the default stream, which is then no sensor."""
        pipeline, keys = self._pipeline, self._pipeline.keys.existing(keys)
        if len(keys) and len(pipeline.keys) > 1 and DEFAULT_STREAM in pipeline.keys:
            ((summary, _),) = pipeline.describe(default := pipeline.keys.find([DEFAULT_STREAM]))
            if summary.rows == summary.skipped:
                return keys[np.not_equal(keys, default)]
        return keys

    def _silence(self, stream: str, row: int | None, time: Label) -> Event:
        reason = f"no record has come for {self._patience:g} s"
        return status(stream, row, "silent", reason, "check the sensor and its feed", time)

    def _of_streams(self, keys: Integers) -> list[Event]:
        self._heartbeats.stop(np.setdiff1d(keys, existing := self._pipeline.keys.existing(keys)))
        events = self._pipeline.frequencies(existing)
        if not self._readings:
            return events
        both = zip(events, map(self._readings.latest, existing.tolist()), strict=True)
        return [replace(e, details={**e.details, "readings": latest}) for e, latest in both]

    def _of_source(self) -> Event:
        return source_frequency(self._pipeline.settings, self._source_is_silent)
