"""The events that the clock causes: heartbeats, and streams that fall silent or resume."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

from streamcov.pipeline.events import DEFAULT_STREAM, HEARTBEAT, Event, status
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.stream import Stream

MAX_BEATS = 500  # a second, so that a large idle fleet costs little
_CATCH_UP = 0.2  # seconds' worth of heartbeats that may go at once

Item = TypeVar("Item")


class Rota(Generic[Item]):
    """Whose heartbeat is due. Times are in seconds, from a clock that never goes back."""

    def __init__(self, streams: Iterable[Item], now: float) -> None:
        self.told = OrderedDict.fromkeys(streams, now)  # when each last had one, oldest first
        self._next_beat = now

    def tell(self, stream: Item, now: float) -> None:
        _touch(self.told, stream, now)

    def due(self, now: float) -> Iterator[Item]:
        self._next_beat = max(self._next_beat, now - _CATCH_UP)
        while self._next_beat <= now and (stream := _overdue(self.told, now - HEARTBEAT)):
            self._next_beat += 1 / MAX_BEATS
            self.tell(stream, now)
            yield stream


class Pulse:
    def __init__(self, pipeline: Pipeline, now: float) -> None:
        self._pipeline = pipeline
        self._patience = pipeline.settings.source.silent_after
        # Until the first key arrives, an empty stream stands for the source.
        self._stand_in = Stream(DEFAULT_STREAM, pipeline.settings, publishing=True)
        streams = pipeline.streams.values() or [self._stand_in]
        self._rota = Rota(streams, now)
        # When each last had a record, oldest first.
        self._heard = OrderedDict.fromkeys((s for s in streams if not s.is_silent), now)

    def around(self, outcome: Outcome, now: float) -> list[Event]:
        """The outcome's events, with the clock's before and after them."""
        streams = self._pipeline.streams
        resumed = [*self._note_arrivals(outcome, now)]
        for event in outcome.events:
            if event.kind == "frequency":
                self._rota.tell(streams[event.stream], now)
        beats = (stream.frequency(*stream.latest) for stream in self._rota.due(now))
        return [*resumed, *outcome.events, *self._silences(now), *beats]

    def _note_arrivals(self, outcome: Outcome, now: float) -> Iterator[Event]:
        if outcome.streams and self._rota.told.pop(self._stand_in, None) is not None:
            self._heard.pop(self._stand_in, None)
            yield from _resumed(self._stand_in, outcome.rows[0])
        for name, positions in outcome.streams.items():
            stream = self._pipeline.streams[name]
            self._rota.told.setdefault(stream, now)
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


def _resumed(stream: Stream, row: int) -> Iterator[Event]:
    if stream.is_silent:
        stream.is_silent = False
        yield status(stream.name, row, "resumed", "records are coming again")


def _touch(times: OrderedDict[Item, float], stream: Item, now: float) -> None:
    times[stream] = now
    times.move_to_end(stream)


def _overdue(times: OrderedDict[Item, float], limit: float) -> Item | None:
    oldest = next(iter(times), None)
    return oldest if oldest is not None and times[oldest] <= limit else None
