"""A subscriber's record of how far it has come in each topic, from which it tells the gaps."""

import logging
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from msgspec import Struct

from streamcov.core.events import HEARTBEAT, UNCOUNTED, topic_of
from streamcov.rate_limiter import RateLimiter

log = logging.getLogger(__name__)

HEARTBEAT_WAIT = 2 * HEARTBEAT + 1  # seconds, within which a live run sends one


class Head(Struct, frozen=True):
    """What delivery needs of a message. A heartbeat is one that has a series."""

    v: int
    kind: str
    stream: str
    seq: int
    series: str | None = None
    replay: str | None = None
    repeats: bool = False
    seqs: dict[str, int] = {}


class Gap(NamedTuple):
    kind: str
    stream: str
    first: int
    last: int


class GapTracker:
    """The last seq of each topic. With `history`, messages from before joining are a gap too."""

    def __init__(self, topics: tuple[str, ...], history: bool) -> None:
        self.series: str | None = None
        self._repeats = False
        self._topics, self._history = topics, history
        self._last: dict[str, int] = {}
        self._begun: set[str] = set()  # since the last heartbeat, so perhaps in a new series
        self._discovered, self._warnings = math.inf, RateLimiter(1)  # when a topic was last new

    def accepts(self, head: Head) -> bool:
        """Return whether a message with no gap before it is wanted and new. If so, note it."""
        topic = topic_of(head.kind, head.stream)
        if not topic.startswith(self._topics):
            return False
        if head.seq != UNCOUNTED:
            if head.seq <= self._last[topic]:
                return False
            self.note(head.kind, head.stream, head.seq)
        return True

    def enter(self, heartbeat: Head) -> None:
        """Adopt a heartbeat's series. A run without the last one's store numbers from 1 again."""
        if self.series not in (None, heartbeat.series):
            self._last = {topic: self._last[topic] for topic in self._begun}
            self._history = True
        self.series, self._repeats = heartbeat.series, heartbeat.repeats
        self._begun.clear()

    def follows_on(self, head: Head) -> bool:
        return all(seen == sent for _, seen, sent in self._accounts(head))

    def gap_before(self, head: Head) -> Gap | None:
        for kind, seen, sent in self._accounts(head):
            if sent < seen and not self._repeats:
                self._last[topic_of(kind, head.stream)] = sent
                if self._warnings.allows():
                    log.warning("the run's seq has gone back, as it does when a backup is restored")
            if sent > seen:
                return Gap(kind, head.stream, seen + 1, sent)
        return None

    def note(self, kind: str, stream: str, seq: int) -> None:
        self._last[topic := topic_of(kind, stream)] = seq
        if seq == 1:
            self._begun.add(topic)

    def _accounts(self, head: Head) -> Iterator[tuple[str, int, int]]:
        """Yield (kind, last seq received, last seq sent) for each kind that a message counts."""
        own = {} if head.seq == UNCOUNTED else {head.kind: head.seq - 1}
        for kind, sent in (head.seqs | own).items():
            if (topic := topic_of(kind, head.stream)).startswith(self._topics):
                if topic not in self._last:
                    self._last[topic] = self._start(kind, sent)
                yield kind, self._last[topic], sent

    def _start(self, kind: str, sent: int) -> int:
        """Return the seq after which a new topic's messages are wanted."""
        # Once the heartbeats have been round every stream, any other stream is newer than us.
        self._history |= time.monotonic() - self._discovered > HEARTBEAT_WAIT
        self._discovered = time.monotonic()
        # A frequency sums up all before it, so their history adds nothing.
        return 0 if self._history and kind != "frequency" else sent
