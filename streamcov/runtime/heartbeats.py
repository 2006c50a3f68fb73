"""A frequency for each stream that has had none lately, so that subscribers know the run lives."""

import math
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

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


class Heartbeats(Generic[Message]):
    """Makes the heartbeats that are due. Streams take turns, if there are too many for the rate.

    `of_streams` makes them for some keys. Until there is a stream, `of_source` makes one.
    """

    def __init__(
        self,
        of_streams: Callable[[Integers], Iterable[Message]],
        of_source: Callable[[], Message],
        now: float,
    ) -> None:
        self._of_streams, self._of_source = of_streams, of_source
        self._timers, self._next_beat = Timers(), now
        self._source_beat: float | None = now  # the time of its last; None while there are streams

    def clear(self, now: float) -> None:
        """Go back to the source's heartbeat, because no stream is left."""
        if self._source_beat is None:
            self._timers, self._next_beat, self._source_beat = Timers(), now, now

    def add(self, keys: Integers, now: float) -> None:
        """Start the heartbeats of any of these streams that are new."""
        if len(keys):
            self._source_beat = None
            self._timers.start(keys, now)

    def stop(self, keys: Integers) -> None:
        self._timers.restart(keys, math.inf)

    def postpone(self, keys: Integers, now: float) -> None:
        """Put off the heartbeats of streams that have just had a frequency."""
        self._timers.restart(keys, now)

    def due(self, now: float) -> list[Message]:
        if self._source_beat is not None:
            if self._source_beat > now - HEARTBEAT:
                return []
            self._source_beat = now
            return [self._of_source()]
        self._next_beat = max(self._next_beat, now - _CATCH_UP)
        keys = self._timers.expire(now - HEARTBEAT, (now - self._next_beat) * MAX_BEATS // 1 + 1)
        self._next_beat += len(keys) / MAX_BEATS
        self._timers.restart(keys, now)
        return [*self._of_streams(keys)] if len(keys) else []


def source_frequency(settings: Settings, silent: bool = False) -> Event:
    """Return the source's heartbeat, which is the frequency of a stream with no rows."""
    details = frequency_details(*Counts(settings).describe_none(silent))
    return Event("frequency", DEFAULT_STREAM, None, details)
