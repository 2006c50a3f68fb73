"""A frequency for each stream that has had none lately, so that subscribers know the run lives."""

import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import HEARTBEAT, Event
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.pipeline.counts import Counts
from streamcov.pipeline.stream import frequency_details
from streamcov.runtime.timers import Timers

MAX_BEATS = 500  # a second, so that a large idle fleet costs little
_CATCH_UP = 0.2  # seconds' worth of heartbeats that may go at once

Message = TypeVar("Message")


class HeartbeatSchedule:
    """Whose heartbeat is due. Streams take turns, if there are too many for the rate."""

    def __init__(self, now: float) -> None:
        self.timers, self._next_beat = Timers(), now

    def due(self, now: float) -> Integers:
        self._next_beat = max(self._next_beat, now - _CATCH_UP)
        keys = self.timers.expire(now - HEARTBEAT, (now - self._next_beat) * MAX_BEATS // 1 + 1)
        self._next_beat += len(keys) / MAX_BEATS
        self.timers.restart(keys, now)
        return keys


class Heartbeats(Generic[Message]):
    """`of_streams` makes them for some keys. Until there is a stream, `of_source` makes one."""

    def __init__(
        self,
        of_streams: Callable[[Integers], Iterable[Message]],
        of_source: Callable[[], Message],
        now: float,
    ) -> None:
        self._of_streams, self._of_source = of_streams, of_source
        self._source: HeartbeatSchedule | None = None
        self.clear(now)

    def clear(self, now: float) -> None:
        """There is no stream."""
        if not self._source:
            self._streams, self._source = HeartbeatSchedule(now), HeartbeatSchedule(now)
            self._source.timers.start(np.zeros(1, np.int64), now)

    def add(self, keys: Integers, now: float) -> None:
        """These streams exist, and some may be new."""
        if len(keys):
            self._source = None
            self._streams.timers.start(keys, now)

    def stop(self, keys: Integers) -> None:
        """These streams no longer exist."""
        self._streams.timers.restart(keys, math.inf)

    def postpone(self, keys: Integers, now: float) -> None:
        """These streams have just had a frequency."""
        self._streams.timers.restart(keys, now)

    def due(self, now: float) -> list[Message]:
        if self._source:
            return [self._of_source() for _ in self._source.due(now)]
        return [*self._of_streams(keys)] if len(keys := self._streams.due(now)) else []


def source_frequency(settings: Settings, silent: bool = False) -> Event:
    """Of a stream with no rows, which stands for the source."""
    details = frequency_details(*Counts(settings).describe_none(silent))
    return Event("frequency", DEFAULT_STREAM, None, details)
