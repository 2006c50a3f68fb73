"""The recent records that a WebSocket server sends again whenever a client subscribes."""

import hashlib
import logging
import math
from collections import Counter, deque
from collections.abc import Iterable
from time import monotonic

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import SourceSettings
from streamcov.errors import quoted
from streamcov.rate_limiter import RateLimiter
from streamcov.records.composite import with_labels
from streamcov.records.objects import Objects
from streamcov.records.times import instants
from streamcov.state.receipts import REMEMBERED, Mark, Receipts

log = logging.getLogger(__name__)

SNAPSHOT_SECONDS = 5  # after a connection, in which a record too old to be known is a repeat


class Snapshots:
    """A record is known by a hash of all its fields, its time among them.

    Equal records can both be real, as two trades in one millisecond are. So one is dropped only
    if an earlier connection brought it, or if it also goes back in time.
    """

    def __init__(self, source: SourceSettings, receipts: Receipts) -> None:
        self._source, self._receipts = source, receipts
        self._recent = deque((mark, "", -math.inf) for mark in receipts.stored)
        self._seen, self._earlier = Counter(receipts.stored), Counter[Mark]()
        self._latest: dict[
            str, float
        ] = {}  # by stream; not the greatest, which one bad time would set
        self._forgotten: dict[str, float] = {}  # the last time that has left `_recent`
        self._horizon: dict[str, float] = {}  # that, as of this connection's start
        self._connected = monotonic()
        self._backs, self._drops = RateLimiter(1), RateLimiter(1)

    def reconnected(self) -> None:
        self._earlier, self._horizon = self._seen.copy(), self._forgotten.copy()
        self._connected = monotonic()

    def unseen(self, batch: Objects, starts: Iterable[int]) -> Objects:
        """With a message that is newest first turned round. Its records begin at its start."""
        source, batch = self._source, with_labels(batch, self._source)
        times = instants(batch, source.time or "", bool(source.day_first), source.timezone)
        names, stream = batch.factorize(source.key or "")
        parts = np.split(np.arange(len(batch)), [*starts][1:])
        order = np.concatenate([p[::-1] if _is_newest_first(times[p]) else p for p in parts])
        if monotonic() > self._connected + SNAPSHOT_SECONDS:
            self._horizon = {}
        kept = []
        for at, time in zip(order.tolist(), times[order].tolist(), strict=True):
            mark = None if math.isnan(time) else _mark(batch.records[at])
            if mark is None or self._is_new(mark, names[stream[at]], time):
                kept.append(at)
                self._receipts.add(mark, 1)
        if len(kept) < len(batch) and self._drops.allows():
            log.info("%d records came again, and are not judged twice", len(batch) - len(kept))
        unreadable = {
            n: batch.unreadable[at] for n, at in enumerate(kept) if at in batch.unreadable
        }
        records = [batch.records[at] for at in kept]
        return replace(batch, records=records, unreadable=unreadable, times=times[kept])

    def _is_new(self, mark: Mark, stream: str, time: float) -> bool:
        goes_back = time < self._latest.get(stream, time)
        if goes_back and self._backs.allows():
            log.warning(
                "times in %r go back%s; such records are judged as they come, unless they were "
                "seen before",
                *(self._source.time, stream and f" in {quoted(stream)}"),
            )
        if self._earlier[mark] > 0:
            self._earlier[mark] -= 1
            return False
        if (goes_back and mark in self._seen) or time <= self._horizon.get(stream, -math.inf):
            return False
        self._latest[stream] = time
        self._seen[mark] += 1
        self._recent.append((mark, stream, time))
        if len(self._recent) > REMEMBERED:
            mark, stream, time = self._recent.popleft()
            self._forgotten[stream] = time
            self._seen[mark] -= 1
            if not self._seen[mark]:
                del self._seen[mark]
        return True


def _is_newest_first(times: np.ndarray) -> bool:
    return len(times) > 1 and times[0] > times[-1] and bool(np.all(np.diff(times) <= 0))


def _mark(record: dict[str, object]) -> Mark:
    """Of its numbers and texts as they are, whatever their order."""
    digest = hashlib.blake2b(ascii(sorted(record.items())).encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4]), int.from_bytes(digest[4:])
