"""When something last happened to each stream, and for which streams that was too long ago."""

import math
from collections import deque

import numpy as np

from streamcov.core.block import Integers
from streamcov.core.stage import grown


class Timers:
    """Times are in seconds, from a clock that never goes back."""

    def __init__(self) -> None:
        self._times = np.zeros(0)  # infinite for a timer that is not running
        self._expired = deque[int]()  # as of the last scan, oldest first
        self._earliest = math.inf  # no other timer is older

    def restart(self, keys: Integers, now: float) -> None:
        if len(keys):
            self._reach(keys)
            self._times[keys], self._earliest = now, min(self._earliest, now)

    def start(self, keys: Integers, now: float) -> None:
        """Start those of these timers that are not running."""
        self._reach(keys)
        self.restart(keys[self._times[keys] == math.inf], now)

    def expire(self, limit: float, most: float = math.inf) -> Integers:
        """Stop the timers that were started by this time, oldest first, and return their keys."""
        if not self._expired and self._earliest <= limit:
            is_old = self._times <= limit
            old = np.flatnonzero(is_old)
            self._expired.extend(old[np.argsort(self._times[old], kind="stable")].tolist())
            self._earliest = self._times.min(where=~is_old, initial=math.inf)
        keys: list[int] = []
        while self._expired and len(keys) < most:
            if self._times[key := self._expired.popleft()] <= limit:
                self._times[key] = math.inf
                keys.append(key)
        return np.array(keys, np.int64)

    def _reach(self, keys: Integers) -> None:
        self._times = grown(self._times, keys.max(initial=-1) + 1, math.inf)
