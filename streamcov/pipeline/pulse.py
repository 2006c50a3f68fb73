"""The events that the clock causes: heartbeats, and streams that fall silent or resume."""

from collections import OrderedDict
from collections.abc import Iterator

from streamcov.pipeline.events import DEFAULT_STREAM, HEARTBEAT, Event, status
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.router import Pipeline
from streamcov.pipeline.stream import Stream

MAX_BEATS = 500  # a second, so that a large idle fleet costs little
_CATCH_UP = 0.2  # seconds' worth of heartbeats that may go at once


class Pulse:
    """Times are in seconds, from a clock that never goes back."""

    def __init__(self, pipeline: Pipeline, now: float) -> None:
        self._pipeline, self._next_beat = pipeline, now
        self._patience = pipeline.settings.source.silent_after
        # Until the first key arrives, an empty stream stands for the source.
        self._stand_in = Stream(DEFAULT_STREAM, pipeline.settings, publishing=True)
        streams = pipeline.streams.values() or [self._stand_in]
        # When each last had a frequency message, and a record; the longest ago is first.
        self._told = OrderedDict.fromkeys(streams, now)
        self._heard = OrderedDict.fromkeys((s for s in streams if not s.is_silent), now)

    def around(self, outcome: Outcome, now: float) -> list[Event]:
        """The outcome's events, with the clock's before and after them."""
        streams = self._pipeline.streams
        resumed = [*self._note_arrivals(outcome, now)]
        for event in outcome.events:
            if event.kind == "frequency":
                _touch(self._told, streams[event.stream], now)
        return [*resumed, *outcome.events, *self._silences(now), *self._beats(now)]

    def _note_arrivals(self, outcome: Outcome, now: float) -> Iterator[Event]:
        if outcome.streams and self._told.pop(self._stand_in, None) is not None:
            self._heard.pop(self._stand_in, None)
            yield from _resumed(self._stand_in, outcome.rows[0])
        for name, positions in outcome.streams.items():
            stream = self._pipeline.streams[name]
            self._told.setdefault(stream, now)
            _touch(self._heard, stream, now)
            if stream.is_silent:
                yield from _resumed(stream, outcome.rows[positions[0]])

    def _silences(self, now: float) -> Iterator[Event]:
        while self._patience and (stream := _overdue(self._heard, now - self._patience)):
            del self._heard[stream]
            if not self._only_collects_strays(stream):
                stream.is_silent = True
                reason = f"no record has come for {self._patience:g} s"
                event = status(stream.name, None, "silent", reason, "check the sensor and its feed")
                event.row, event.time = stream.latest
                yield event

    def _only_collects_strays(self, stream: Stream) -> bool:
        """Records with no key are counted under the default stream, which is then no sensor."""
        if stream.name != DEFAULT_STREAM or len(self._pipeline.streams) <= 1:
            return False
        return (summary := stream.summary()).rows == summary.skipped

    def _beats(self, now: float) -> Iterator[Event]:
        self._next_beat = max(self._next_beat, now - _CATCH_UP)
        while self._next_beat <= now and (stream := _overdue(self._told, now - HEARTBEAT)):
            self._next_beat += 1 / MAX_BEATS
            _touch(self._told, stream, now)
            yield stream.frequency(*stream.latest)


def _resumed(stream: Stream, row: int) -> Iterator[Event]:
    if stream.is_silent:
        stream.is_silent = False
        yield status(stream.name, row, "resumed", "records are coming again")


def _touch(times: OrderedDict[Stream, float], stream: Stream, now: float) -> None:
    times[stream] = now
    times.move_to_end(stream)


def _overdue(times: OrderedDict[Stream, float], limit: float) -> Stream | None:
    oldest = next(iter(times), None)
    return oldest if oldest is not None and times[oldest] <= limit else None
