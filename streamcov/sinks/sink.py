"""What a sink of events is, and how one that may be slow or fail is kept out of a run's way."""

import abc
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from operator import itemgetter
from typing import TypeAlias, cast

from streamcov.core.events import KINDS, EncodedEvent, Kind
from streamcov.rate_limiter import RateLimiter
from streamcov.state.events import PAGE

log = logging.getLogger(__name__)

FIRST_RETRY, LAST_RETRY = 1.0, 60.0  # seconds after a failure; the wait doubles in between
LONGEST_WAIT = 3600.0  # seconds, whatever a receiver asks for
SLOW = 5  # seconds
KEPT = 10_000  # events of a kind for slow sinks, if there is no store

Numbered: TypeAlias = list[tuple[int, EncodedEvent]]  # with their ids, ascending


class Sink(abc.ABC):
    name: str  # under which the store keeps its position
    kinds: tuple[Kind, ...] = KINDS  # of the events that it is given
    series = ""  # the id of the events' numbering, which is set before the first `send`
    delivered = refused = 0  # events, as it counts them for the metrics
    refusal = ""  # the receiver's words for the last that it refused

    @abc.abstractmethod
    def send(self, events: Sequence[EncodedEvent]) -> None:
        """Deliver the events. If this raises, it is given them again, and perhaps more."""

    def pause(self) -> float:
        """Return the seconds to wait before the next `send`. A run that is ending does not wait."""
        return 0

    def refresh_in(self) -> float | None:
        """Return the seconds until `refresh` is due, or None if it is not."""
        return None

    def refresh(self) -> None:  # noqa: B027
        """Do what is due with no new event. It is retried as `send` is."""

    def saved(self) -> bytes | None:
        """Return what a store must keep with the sink's position, for `restore`."""
        return None

    def restore(self, data: bytes) -> None:  # noqa: B027
        """Take what an earlier run had saved."""

    def __str__(self) -> str:
        return self.name


class Follower:
    """Gives a sink the committed events after its `position`, from a thread of its own.

    `after` returns the next few events of some kinds after an id.
    """

    def __init__(
        self, sink: Sink, after: Callable[[int, Sequence[Kind]], Numbered], position: int
    ) -> None:
        self.sink, self._after = sink, after
        self.progress = position, sink.saved()  # replaced whole, since a commit reads it
        self.failures, self.busy_since = 0, cast(float | None, None)
        self._news, self._closing, self._abandoned = (threading.Event() for _ in range(3))
        self._news.set()  # an earlier run may have left some
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Tell the thread that more events have been committed."""
        self._news.set()

    def hurry(self) -> None:
        """Tell the thread that no more events will come, so that it finishes without pausing."""
        self._closing.set()
        self._news.set()

    def close(self, seconds: float) -> None:
        """Wait this long at most for the sink to take what is left."""
        self._thread.join(max(seconds, 0))
        self._abandoned.set()
        if self._thread.is_alive():
            log.warning("%s has not taken every event", self.sink)

    def _follow(self) -> None:
        while not self._abandoned.is_set():
            wait = self.sink.refresh_in()
            self._news.wait(wait and max(wait, 0))
            self._news.clear()
            is_last = self._closing.is_set()
            self._catch_up()
            if is_last:
                return

    def _catch_up(self) -> None:
        delay = FIRST_RETRY
        while not self._abandoned.is_set():
            self._closing.wait(self.sink.pause())
            began = time.monotonic()
            try:
                position = self.progress[0]
                page, wait = self._after(position, self.sink.kinds), self.sink.refresh_in()
                if not page and (wait is None or wait > 0):
                    return
                self.busy_since = self.busy_since or began
                if page:
                    self.sink.send([event for _, event in page])
                else:
                    self.sink.refresh()
            except Exception as error:
                self.failures += 1
                asked = min(getattr(error, "retry_after", 0), LONGEST_WAIT)
                wait = max(asked, delay)
                log.warning("%s failed: %s; trying again in %g s", self.sink, error, wait)
                self._abandoned.wait(asked)
                if asked < delay and self._closing.wait(delay - asked):
                    self._abandoned.wait(FIRST_RETRY)
                delay = FIRST_RETRY if self._closing.is_set() else min(2 * delay, LAST_RETRY)
            else:
                if (seconds := time.monotonic() - began) > SLOW:
                    log.warning("%s is slow: it took %.0f s", self.sink, seconds)
                self.progress = page[-1][0] if page else position, self.sink.saved()
                self.busy_since, delay = None, FIRST_RETRY


class RecentEvents:
    """Stands in for the store's events in a run that has none. Each kind has its own queue."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self._lock, self._count, self._warnings = threading.Lock(), 0, RateLimiter(1)
        self._events = {kind: deque[tuple[int, EncodedEvent]](maxlen=KEPT) for kind in kinds}
        self._lost = dict.fromkeys(self._events, 0)  # the id of the last that was pushed out

    def extend(self, events: Sequence[EncodedEvent]) -> None:
        with self._lock:
            for event in events:
                if (room := self._events.get(event.kind)) is not None:
                    if len(room) == KEPT:
                        self._lost[event.kind] = room[0][0]
                    self._count += 1
                    room.append((self._count, event))

    def after(self, position: int, kinds: Sequence[Kind]) -> Numbered:
        with self._lock:
            rooms = (reversed(self._events[kind]) for kind in kinds)
            new = [item for room in rooms for item in takewhile(lambda e: e[0] > position, room)]
        if max(map(self._lost.__getitem__, kinds)) > position and self._warnings.allows():
            log.warning("over %d events waited, and the oldest were dropped; set store", KEPT)
        return sorted(new, key=itemgetter(0))[:PAGE]
