"""The events of a live run that the clock causes: silences, heartbeats and the ends of spans."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcov.config.durations import seconds_in
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.heartbeats import Heartbeats, source_frequency
from streamcov.pipeline.pipeline import Pipeline, resumption
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.timers import Timers
from streamcov.prepare.stage import grown
from streamcov.records.block import Integers
from streamcov.records.labels import Label
from streamcov.records.parsed import DEFAULT_STREAM

GRACE = 5.0  # seconds that a live feed's span waits past its end for more records
_NONE = np.zeros(0, np.int64)


class Tick(NamedTuple):
    events: list[Event]  # a batch's own, with the clock's before and after them
    heartbeats: list[Event]
    silenced: Integers  # the keys whose state the clock has changed
    retired: Integers  # those that have been silent for `forget_after`


class RunClock:
    """Until the first key arrives, the source itself has heartbeats, and can be silent.

    `with_readings` adds a stream's latest to its heartbeat, for a run that serves none on request.
    """

    def __init__(self, pipeline: Pipeline, now: float, with_readings: bool = False) -> None:
        self._with_readings, self._limit = with_readings, pipeline.settings.limits.forget_after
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
        """The streams whose open span must be over, if their time has run on as the clock has.

        `heard` are those that have just had a record.
        """
        self._due = grown(self._due, len(self._pipeline.keys.names), np.nan)
        self._due[heard] = now + self._pipeline.seconds_left(heard) + GRACE
        self._due[keys := np.flatnonzero(self._due <= now)] = np.nan
        return self._existing(keys)

    def tick(self, result: BatchResult, now: float) -> Tick:
        events, silenced = [*result.events], _NONE
        told = [event.stream for event in events if event.kind == "frequency"]
        self._heartbeats.add(result.records.key, now)
        if told:
            self._heartbeats.postpone(self._pipeline.keys.find(told), now)
        if self._patience:
            self._heard.restart(result.records.key, now)
            silenced = self._worth_telling(self._heard.expire(now - self._patience))
            self._pipeline.activity.silence(silenced)
            names, latest = result.names, self._pipeline.activity.latest(silenced)
            events = [
                *self._source_events(result, now - self._patience),
                *events,
                *(self._silence(names[k], *its) for k, its in zip(silenced, latest, strict=True)),
            ]
        retired = _NONE
        if self._limit:
            self._last_heard.restart(result.records.key, now)
            limit = now - seconds_in("forget_after", self._limit)
            retired = self._existing(self._last_heard.expire(limit))
        if not len(self._pipeline.keys):
            self._heartbeats.clear(now)
        return Tick(events, self._heartbeats.due(now), silenced, retired)

    def _source_events(self, result: BatchResult, limit: float) -> list[Event]:
        if self._source_is_silent and len(result.records):
            self._source_is_silent = False
            return [resumption(DEFAULT_STREAM, result.records.row.item(0))]
        if not (self._source_is_silent or result.names) and self._started <= limit:
            self._source_is_silent = True
            return [self._silence(DEFAULT_STREAM, None, None)]
        return []

    def _worth_telling(self, keys: Integers) -> Integers:
        """Records with no key are counted under the default stream, which is then no sensor."""
        pipeline, keys = self._pipeline, self._existing(keys)
        if len(keys) and len(pipeline.keys) > 1 and DEFAULT_STREAM in pipeline.keys:
            ((summary, _),) = pipeline.describe(default := pipeline.keys.find([DEFAULT_STREAM]))
            if summary.rows == summary.skipped:
                return keys[np.not_equal(keys, default)]
        return keys

    def _silence(self, stream: str, row: int | None, time: Label) -> Event:
        reason = f"no record has come for {self._patience:g} s"
        return status(stream, row, "silent", reason, "check the sensor and its feed", time)

    def _of_streams(self, keys: Integers) -> list[Event]:
        self._heartbeats.stop(np.setdiff1d(keys, existing := self._existing(keys)))
        keys, readings = existing, self._pipeline.readings
        events = self._pipeline.frequencies(keys)
        if not (readings and self._with_readings):
            return events
        both = zip(events, map(readings.latest, keys.tolist()), strict=True)
        return [replace(event, details={**event.details, "readings": its}) for event, its in both]

    def _of_source(self) -> Event:
        return source_frequency(self._pipeline.settings, self._source_is_silent)

    def _existing(self, keys: Integers) -> Integers:
        """A dropped stream's timers still run."""
        names = self._pipeline.keys.names
        return np.array([key for key in keys.tolist() if names[key]], np.int64)
