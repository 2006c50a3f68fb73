"""The recent records that a WebSocket server sends again whenever a client subscribes."""

import hashlib
import logging
import math
from collections import Counter, deque
from collections.abc import Iterable
from time import monotonic

import numpy as np
from msgspec.structs import replace

from streamcov.config.source import SourceSettings
from streamcov.errors import quoted
from streamcov.rate_limiter import RateLimiter
from streamcov.records.composite import with_labels
from streamcov.records.objects import Objects
from streamcov.records.times import instants
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.source import Stored
from streamcov.state.change import REMEMBERED, Receipt

log = logging.getLogger(__name__)

RESENDING = 5  # seconds after a connection, in which a record too old to be known is a repeat


class Resent:
    """A filter of repeated records, which knows each by a hash of all its fields and its time.

    Equal records can both be real, as two trades in one millisecond are. So one is dropped only
    if an earlier connection brought it, or if it also goes back in time.
    """

    def __init__(self, source: SourceSettings, receipts: Receipts, stored: Stored) -> None:
        self._source, self._receipts = source, receipts
        self._recent = deque((receipt, "", -math.inf) for receipt in stored.receipts)
        self._seen, self._earlier = Counter(stored.receipts), Counter[Receipt]()
        self._latest: dict[str, float] = {}  # not the greatest, which one bad time would set
        self._forgotten: dict[str, float] = {}  # the last time that has left `_recent`
        self._horizon: dict[str, float] = {}  # that, as of this connection's start
        self._connected = monotonic()
        self._backs, self._drops = RateLimiter(1), RateLimiter(1)

    def reconnected(self) -> None:
        self._earlier, self._horizon = self._seen.copy(), self._forgotten.copy()
        self._connected = monotonic()

    def unseen(self, batch: Objects, starts: Iterable[int]) -> Objects:
        """Return the new records, oldest first. `starts` has the first of each message."""
        source, batch = self._source, with_labels(batch, self._source)
        times = instants(batch, source.time or "", bool(source.day_first), source.timezone)
        names, stream = batch.factorize(source.key or "")
        parts = np.split(np.arange(len(batch)), [*starts][1:])
        order = np.concatenate([p[::-1] if _is_newest_first(times[p]) else p for p in parts])
        if monotonic() > self._connected + RESENDING:
            self._horizon = {}
        kept = []
        for at, time in zip(order.tolist(), times[order].tolist(), strict=True):
            receipt = None if math.isnan(time) else _receipt(batch.records[at])
            if receipt is None or self._is_new(receipt, names[stream[at]], time):
                kept.append(at)
                self._receipts.add(receipt, 1)
        if len(kept) < len(batch) and self._drops.allows():
            log.info("%d records came again, and are not judged twice", len(batch) - len(kept))
        faults = batch.unreadable
        unreadable = {place: faults[at] for place, at in enumerate(kept) if at in faults}
        records = [batch.records[at] for at in kept]
        return replace(batch, records=records, unreadable=unreadable, times=times[kept])

    def _is_new(self, receipt: Receipt, stream: str, time: float) -> bool:
        goes_back = time < self._latest.get(stream, time)
        if goes_back and self._backs.allows():
            log.warning(
                "times in %r go back%s; such records are judged as they come, unless they were "
                "seen before",
                *(self._source.time, stream and f" in {quoted(stream)}"),
            )
        if self._earlier[receipt] > 0:
            self._earlier[receipt] -= 1
            return False
        if (goes_back and receipt in self._seen) or time <= self._horizon.get(stream, -math.inf):
            return False
        self._latest[stream] = time
        self._seen[receipt] += 1
        self._recent.append((receipt, stream, time))
        if len(self._recent) > REMEMBERED:
            receipt, stream, time = self._recent.popleft()
            self._forgotten[stream] = time
            self._seen[receipt] -= 1
            if not self._seen[receipt]:
                del self._seen[receipt]
        return True


def _is_newest_first(times: np.ndarray) -> bool:
    return len(times) > 1 and times[0] > times[-1] and bool(np.all(np.diff(times) <= 0))


def _receipt(record: dict[str, object]) -> Receipt:
    """Hash a record's fields as they are, whatever their order."""
    digest = hashlib.blake2b(ascii(sorted(record.items())).encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4]), int.from_bytes(digest[4:])
