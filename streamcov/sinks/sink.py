"""What a sink of events is, and how one that may be slow or fail is kept out of a run's way."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from streamcov.pipeline.events import EncodedEvent

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 1.0, 60.0  # seconds after a failure; the wait doubles in between
KEPT = 10_000  # events for slow sinks, if there is no store

Numbered: TypeAlias = list[tuple[int, EncodedEvent]]  # with their ids, ascending


class Sink(Protocol):
    name: str  # under which the store keeps its position

    def send(self, events: Sequence[EncodedEvent]) -> None:
        """If it raises, it is given the same events again."""


class Follower:
    """Gives a sink the committed events after its `position`, from a thread of its own.

    `after` returns the next few events after an id.
    """

    def __init__(self, sink: Sink, after: Callable[[int], Numbered], position: int) -> None:
        self.sink, self.position, self._after = sink, position, after
        self._news, self._closing, self._abandoned = (threading.Event() for _ in range(3))
        self._news.set()  # an earlier run may have left some
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """More has been committed."""
        self._news.set()

    def close(self, seconds: float) -> None:
        """Wait this long at most for the sink to take what is left."""
        self._closing.set()
        self._news.set()
        self._thread.join(max(seconds, 0))
        self._abandoned.set()
        if self._thread.is_alive():
            log.warning("%s has not taken every event", self.sink.name)

    def _follow(self) -> None:
        while not self._abandoned.is_set():
            self._news.wait()
            self._news.clear()
            is_last = self._closing.is_set()
            self._catch_up()
            if is_last:
                return

    def _catch_up(self) -> None:
        delay = FIRST_RETRY
        while not self._abandoned.is_set():
            try:
                if not (page := self._after(self.position)):
                    return
                self.sink.send([event for _, event in page])
            except Exception as error:
                log.warning("%s failed: %s; trying again in %g s", self.sink.name, error, delay)
                self._abandoned.wait(delay)
                delay = min(2 * delay, LAST_RETRY)
            else:
                self.position, delay = page[-1][0], FIRST_RETRY


class RecentEvents:
    """Stands in for the store's events in a run that has none."""

    def __init__(self) -> None:
        self.last_id, self._lock = 0, threading.Lock()
        self._events = deque[tuple[int, EncodedEvent]](maxlen=KEPT)

    def extend(self, events: Sequence[EncodedEvent]) -> None:
        with self._lock:
            self._events.extend(enumerate(events, self.last_id + 1))
            self.last_id += len(events)

    def after(self, position: int) -> Numbered:
        with self._lock:
            count = min(self.last_id - position, len(self._events))
            return [self._events[-back] for back in range(count, 0, -1)]
